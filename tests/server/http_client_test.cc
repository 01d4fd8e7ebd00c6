#include "silverback/server/outbound/http_client.h"

#include <arpa/inet.h>
#include <sys/socket.h>
#include <unistd.h>

#include <future>
#include <thread>

#include "silverback/base/clock.h"
#include "tests/support/checks.h"

namespace silverback::server {
namespace {

using testing::HasSubstr;

// Takes connections, and answers only when it is told to.
class ScriptedPort {
 public:
  ScriptedPort() {
    sockaddr_in address{};
    address.sin_family = AF_INET;
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    socklen_t size = sizeof address;
    auto* const generic = reinterpret_cast<sockaddr*>(&address);
    EXPECT_EQ(::bind(listener_, generic, size), 0);
    EXPECT_EQ(::listen(listener_, 8), 0);
    EXPECT_EQ(::getsockname(listener_, generic, &size), 0);
    url_ = fmt::format("http://127.0.0.1:{}/", ntohs(address.sin_port));
  }
  ~ScriptedPort() { ::close(listener_); }

  const std::string& url() const { return url_; }

  // Waits for a request, and returns its head.
  std::string Accept() {
    connection_ = ::accept(listener_, nullptr, nullptr);
    std::string head;
    for (char c = 0; !head.ends_with("\r\n\r\n") && ::read(connection_, &c, 1) == 1;) head += c;
    return head;
  }

  void Answer(std::string_view status) const {
    const std::string text =
        fmt::format("HTTP/1.1 {}\r\nConnection: close\r\nContent-Length: 1\r\n\r\nx", status);
    EXPECT_EQ(::send(connection_, text.data(), text.size(), MSG_NOSIGNAL), std::ssize(text));
    ::close(connection_);
  }

 private:
  const int listener_ = ::socket(AF_INET, SOCK_STREAM, 0);
  int connection_ = -1;
  std::string url_;
};

class HttpClientTest : public testing::Test {
 protected:
  std::future<Status> Start(HttpClient::Request request,
                            std::function<Status(std::string_view)> on_body = {}) {
    const auto done = std::make_shared<std::promise<Status>>();
    std::future<Status> outcome = done->get_future();
    client->Start(std::move(request),
                  {.on_body = std::move(on_body),
                   .on_done = [done](const Status& status) { done->set_value(status); }});
    return outcome;
  }

  ScriptedPort port;
  ScriptedPort other_port;
  const std::string url = port.url();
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

TEST_F(HttpClientTest, ARedirectToAnotherOriginGetsNoSecret) {
  const HttpClientConfig config{.authorization = Authorization{.credentials = {.text = "hush"}},
                                .headers = {{"X-Key", {Secret{.text = "hush"}}}}};
  std::future<Status> outcome = Start(
      {.url = url, .config = std::make_shared<HttpClientConfig>(config), .headers = {"A: b"}});
  for (const std::string& next : {url + "moved", other_port.url()}) {
    EXPECT_THAT(port.Accept(), testing::AllOf(HasSubstr("X-Key: hush"), HasSubstr("Bearer hush")));
    port.Answer("302 Found\r\nLocation: " + next);
  }
  EXPECT_THAT(other_port.Accept(), testing::AllOf(HasSubstr("A: b"), Not(HasSubstr("hush"))));
  other_port.Answer("200 OK");
  EXPECT_EQ(outcome.get(), OkStatus());
}

TEST_F(HttpClientTest, ARequestDoesNotTimeOutWhileAnotherHoldsTheThread) {
  static constexpr int64_t kTimeoutMs = 1000;
  std::future<Status> slow = Start({.url = url}, [&](std::string_view /*piece*/) {
    other_port.Answer("200 OK");
    std::this_thread::sleep_for(std::chrono::milliseconds(kTimeoutMs + 1));
    return OkStatus();
  });
  port.Accept();
  std::future<Status> quick = Start({.url = other_port.url(), .timeout_ms = kTimeoutMs});
  other_port.Accept();
  port.Answer("200 OK");
  EXPECT_EQ(slow.get(), OkStatus());
  EXPECT_EQ(quick.get(), OkStatus());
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
