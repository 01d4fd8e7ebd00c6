// Writes three readings to the server at the given address, and reads them back.
#include <silverback/client/writer.h>

#include <iostream>

namespace {

silverback::Status WriteAndRead(const char* address) {
  const silverback::client::Client client({.server = address});
  silverback::client::Writer writer(client);
  SB_ASSIGN_OR_RETURN(const auto lab, writer.Define({"temperature", {{"room", "lab"}}}));
  constexpr int64_t kNoon = 1'714'564'800'000;
  for (int minute = 0; minute < 3; ++minute)
    SB_RETURN_IF_ERROR(writer.Add(lab, kNoon + minute * int64_t{60'000}, 20 + minute / 4.0));
  SB_RETURN_IF_ERROR(writer.Flush());

  silverback::v1::QueryRequest request;
  request.set_selector(R"(temperature{room="lab"})");
  return client.Query(request, [](const silverback::v1::TimeSeries& part) {
    for (int i = 0; i < part.values_size(); ++i)
      std::cout << part.times_ms(i) << ' ' << part.values(i) << '\n';
    return silverback::OkStatus();
  });
}

}  // namespace

int main(int argc, char** argv) {
  const silverback::Status status = WriteAndRead(argc > 1 ? argv[1] : "127.0.0.1:9481");
  if (!status.ok()) std::cerr << status << '\n';
  return status.ok() ? 0 : 1;
}
