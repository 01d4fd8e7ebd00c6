#include "silverback/server/outbound/http_client.h"

#include <arpa/inet.h>
#include <sys/socket.h>
#include <unistd.h>

#include <future>

#include "silverback/base/clock.h"
#include "tests/support/checks.h"

namespace silverback::server {
namespace {

// Its port takes connections, and never answers.
class HttpClientTest : public testing::Test {
 protected:
  void SetUp() override {
    sockaddr_in address{};
    address.sin_family = AF_INET;
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    socklen_t size = sizeof address;
    auto* const generic = reinterpret_cast<sockaddr*>(&address);
    ASSERT_EQ(::bind(listener, generic, size), 0);
    ASSERT_EQ(::listen(listener, 8), 0);
    ASSERT_EQ(::getsockname(listener, generic, &size), 0);
    url = fmt::format("http://127.0.0.1:{}/", ntohs(address.sin_port));
  }
  void TearDown() override { ::close(listener); }

  const int listener = ::socket(AF_INET, SOCK_STREAM, 0);
  std::string url;
  std::unique_ptr<HttpClient> client = HttpClient::Create();
};

TEST_F(HttpClientTest, EveryRequestEndsOnce) {
  std::vector<StatusCode> codes;
  const auto start = [&] {
    return client->Start(
        {.url = url, .timeout_ms = kHourMs},
        {.on_done = [&](const Status& status) { codes.push_back(status.code()); }});
  };
  start();
  const HttpClient::Id cancelled = start();
  client->Cancel(cancelled);
  client->Cancel(cancelled);
  EXPECT_TRUE(test::Fails(Fetch(*client, {.url = url, .timeout_ms = 20}, 100),
                          StatusCode::kDeadlineExceeded, "after 20ms"));
  EXPECT_THAT(codes, testing::ElementsAre(StatusCode::kCancelled));
  client.reset();
  EXPECT_THAT(codes, testing::ElementsAre(StatusCode::kCancelled, StatusCode::kCancelled));
}

TEST_F(HttpClientTest, RefusesOtherSchemesAndLineBreaksInHeaders) {
  EXPECT_TRUE(test::Fails(Fetch(*client, {.url = "ftp" + url.substr(4)}, 100),
                          StatusCode::kUnavailable, "must be http or https"));
  EXPECT_TRUE(test::Fails(Fetch(*client, {.url = url, .headers = {"A: b\r\nC: d"}}, 100),
                          StatusCode::kUnavailable, "the header A has a line break"));
}

TEST_F(HttpClientTest, RunsTasksInOrderUnlessTheyAreCancelled) {
  std::string order;
  std::promise<void> done;
  client->Schedule(0, [&] {
    client->Schedule(0, [&] { order += 'a'; });
    client->Cancel(client->Schedule(0, [&] { order += 'b'; }));
    client->Schedule(kHourMs, [&] { order += 'c'; });
    client->Schedule(1, [&] { done.set_value(); });
  });
  done.get_future().wait();
  client.reset();
  EXPECT_EQ(order, "a");
}

}  // namespace
}  // namespace silverback::server
