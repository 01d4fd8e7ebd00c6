#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <stop_token>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/status.h"
#include "silverback/server/outbound/http_client_config.h"

namespace silverback::server {

// Runs many HTTP and HTTPS requests at once on one thread of its own, and keeps their connections
// alive. Thread-safe. All callbacks run on that thread, never inside a call of a method, and they
// may call the methods. While one runs, the client's other requests wait.
class HttpClient {
 public:
  // Names a request or a task. It is never 0.
  using Id = uint64_t;

  struct Request {
    std::string url = {};
    // Null stands for the defaults.
    std::shared_ptr<const HttpClientConfig> config = {};
    // Each is like "Accept: text/plain". The client adds User-Agent and those of `config`.
    std::vector<std::string> headers = {};
    // A request with a body is a POST, and any other a GET.
    std::string body = {};
    // This covers everything from looking up the host to the body's last byte.
    int64_t timeout_ms = 10'000;
    // Whether to ask for gzip. The callbacks get the body decompressed.
    bool accepts_gzip = false;
  };

  struct Head {
    int status = 0;
    std::string content_type = {};
  };

  // An error from `on_head` or `on_body` ends the request, and is passed to `on_done`.
  struct Callbacks {
    // Called once before the body, for the response that redirects lead to. May be null.
    std::function<Status(const Head&)> on_head = {};
    // Called for each piece of the body, which may end anywhere. May be null.
    std::function<Status(std::string_view)> on_body = {};
    // Called exactly once, and last. OK means that a whole response came, with any status. Other
    // outcomes are DeadlineExceeded, Cancelled, and Unavailable with the cause.
    std::function<void(Status)> on_done = {};
  };

  // Starts the thread.
  static std::unique_ptr<HttpClient> Create();
  // Ends the open requests with Cancelled, and drops the tasks that wait. No callback runs after it
  // returns. REQUIRES: it is not called from a callback.
  virtual ~HttpClient() = default;

  virtual Id Start(Request request, Callbacks callbacks) = 0;
  // Runs a task on the client's thread, once `delay_ms` have passed on a monotonic clock.
  virtual Id Schedule(int64_t delay_ms, std::function<void()> task) = 0;
  // Ends a request soon with Cancelled, unless it ends first, or drops a task that has not begun.
  // An id that is over is ignored.
  virtual void Cancel(Id id) = 0;
};

struct FetchedResponse {
  HttpClient::Head head;
  std::string body;
};

// Like HttpClient::Start, but collects the body. One of over `max_body_bytes` is an error.
HttpClient::Id StartFetch(HttpClient& client, HttpClient::Request request, size_t max_body_bytes,
                          std::function<void(StatusOr<FetchedResponse>)> on_done);
// Like StartFetch, but waits. REQUIRES: it is not called on the client's thread.
StatusOr<FetchedResponse> Fetch(HttpClient& client, HttpClient::Request request,
                                size_t max_body_bytes, const std::stop_token& stop = {});

// Escapes a name or a value for a URL's query, as Go's url.QueryEscape does.
std::string EscapeQueryComponent(std::string_view text);

}  // namespace silverback::server
