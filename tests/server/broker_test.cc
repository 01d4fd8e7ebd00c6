// Tests the NATS client against a scripted broker, for replies that only newer releases give.
#include "silverback/server/cluster/broker.h"

#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include <sstream>
#include <thread>

#include "tests/support/checks.h"

namespace silverback::server::cluster {
namespace {

// Serves one connection, and answers each compare-and-swap with the JetStream error whose code is
// the value that it would store.
void ServeScriptedBroker(int listener) {
  const int connection = accept(listener, nullptr, nullptr);
  const auto reply = [&](const std::string& text) {
    send(connection, text.data(), text.size(), MSG_NOSIGNAL);
  };
  reply(R"(INFO {"version":"2.11.0","proto":1,"headers":true,"max_payload":1048576})"
        "\r\n");
  std::string line;
  std::string inbox;
  std::string subscription;
  for (char c = 0; read(connection, &c, 1) == 1;) {
    line += c;
    if (c != '\n') continue;
    std::string verb;
    std::string subject;
    std::string third;
    std::istringstream(line) >> verb >> subject >> third;
    line.clear();
    if (verb == "PING") reply("PONG\r\n");
    if (verb == "SUB") subscription = third;
    if (verb == "HPUB") inbox = third;
    if (!verb.starts_with("10")) continue;
    const std::string error =
        fmt::format(R"({{"error":{{"code":400,"err_code":{},"description":"no"}}}})", verb);
    reply(fmt::format("MSG {} {} {}\r\n{}\r\n", inbox, subscription, error.size(), error));
  }
  close(connection);
}

TEST(Broker, ReportsBothCodesOfALostCompareAndSwapAsAborted) {
  const int listener = socket(AF_INET, SOCK_STREAM, 0);
  sockaddr_in address{};
  address.sin_family = AF_INET;
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  socklen_t size = sizeof address;
  ASSERT_EQ(bind(listener, reinterpret_cast<sockaddr*>(&address), size), 0);
  ASSERT_EQ(getsockname(listener, reinterpret_cast<sockaddr*>(&address), &size), 0);
  ASSERT_EQ(listen(listener, 1), 0);
  const std::jthread script(ServeScriptedBroker, listener);

  const auto broker = test::Must(Broker::Connect(
      fmt::format("nats://127.0.0.1:{}", ntohs(address.sin_port)), {"n", "receipts", "", "", ""}));
  EXPECT_EQ(broker->Put("b", "k", "10071", 1).code(), StatusCode::kAborted);
  EXPECT_EQ(broker->Put("b", "k", "10164", 1).code(), StatusCode::kAborted);
  EXPECT_EQ(broker->Put("b", "k", "10077", 1).code(), StatusCode::kUnavailable);
  close(listener);
}

}  // namespace
}  // namespace silverback::server::cluster
