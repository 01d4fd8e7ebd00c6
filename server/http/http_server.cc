// HTTP/1.1 on Beast. This is the only file that includes it, as it is slow to compile.
#include <absl/strings/ascii.h>
#include <poll.h>

#include <utility>  // Asio 1.81 needs it, and does not include it.

#include <boost/asio/as_tuple.hpp>
#include <boost/asio/co_spawn.hpp>
#include <boost/asio/detached.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/use_awaitable.hpp>
#include <boost/asio/use_future.hpp>
#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/core/tcp_stream.hpp>
#include <boost/beast/http.hpp>
#include <future>
#include <set>

#include "silverback/server/front_end.h"
#include "silverback/server/http/compression.h"
#include "silverback/server/http/routes.h"
#include "silverback/server/limits.h"
#include "silverback/storage/logging.h"
#include "silverback/storage/parallel.h"

namespace silverback::server {
namespace {

namespace asio = boost::asio;
namespace beast = boost::beast;
namespace http = beast::http;
using asio::awaitable;
using asio::ip::tcp;

constexpr auto kAwait = asio::as_tuple(asio::use_awaitable);
constexpr size_t kReadBufferBytes = size_t{64} * 1024;

// How often a connection that waits for its answer looks whether the client still does.
constexpr std::chrono::milliseconds kWatchPeriod{100};

using Parser = http::request_parser<http::string_body>;

HttpRequest ToRequest(http::request<http::string_body>& message) {
  const std::string target = message.target();
  const size_t mark = std::min(target.find('?'), target.size());
  HttpRequest request{message.method_string(),
                      target.substr(0, mark),
                      target.substr(std::min(mark + 1, target.size())),
                      {},
                      std::move(message.body())};
  for (const auto& field : message) {
    request.headers.emplace_back(absl::AsciiStrToLower(std::string(field.name_string())),
                                 field.value());
  }
  return request;
}

// The answer to a request that could not be read; nothing if the client is simply gone.
std::optional<HttpResponse> Explain(const beast::error_code& error) {
  if (error == http::error::body_limit) {
    return HttpResponse::Text(413, fmt::format("the body is over {} bytes", kMaxRequestBytes));
  }
  if (error == http::error::header_limit) {
    return HttpResponse::Text(431, fmt::format("the header is over {} bytes", kMaxHttpHeaderBytes));
  }
  if (error == http::error::end_of_stream ||
      error.category() != http::make_error_code(http::error::bad_method).category()) {
    return std::nullopt;
  }
  return HttpResponse::Text(400, fmt::format("this is not HTTP/1.1: {}", error.message()));
}

bool HasHungUp(tcp::socket& socket) {
  pollfd watched{socket.native_handle(), POLLRDHUP, 0};
  return poll(&watched, 1, 0) > 0;
}

HttpResponse Run(const HttpRoute& route, Backend& backend, const HttpRequest& request) {
  StatusOr<HttpResponse> response = route.handle(backend, request);
  if (response.ok()) {
    CompressIfAccepted(request, *response);
    return *std::move(response);
  }
  Log(Severity::kDebug, "{} {}: {}", request.method, request.path, MessageOf(response.status()));
  return HttpResponse::FromError(response.status());
}

// One client. All its methods run on its loop's thread.
class Connection {
 public:
  Connection(tcp::socket socket, Backend& backend)
      : stream_(std::move(socket)), backend_(backend) {}

  awaitable<void> Serve() {
    buffer_.reserve(kReadBufferBytes);
    for (bool keep_alive = true; keep_alive && !backend_.stopping();) {
      Parser parser;
      if (const beast::error_code error = co_await Read(parser)) {
        if (std::optional<HttpResponse> refusal = Explain(error)) {
          co_await Write(*std::move(refusal), parser.get(), /*keep_alive=*/false);
          co_await DiscardInput();
        }
        break;
      }
      HttpRequest request = ToRequest(parser.get());
      HttpResponse response = co_await Answer(request);
      keep_alive = parser.keep_alive() && !backend_.stopping();
      keep_alive &= co_await Write(std::move(response), parser.get(), keep_alive);
    }
  }

  void CloseIfIdle() {
    if (idle_) Close();
  }
  void Close() {
    abandoned_ = true;
    stream_.close();
  }

 private:
  awaitable<beast::error_code> Read(Parser& parser) {
    parser.header_limit(kMaxHttpHeaderBytes);
    parser.body_limit(kMaxRequestBytes);
    stream_.expires_after(kHttpIdleTimeout);
    idle_ = true;
    beast::error_code error =
        std::get<0>(co_await http::async_read_header(stream_, buffer_, parser, kAwait));
    idle_ = false;
    stream_.expires_after(kHttpTransferTimeout);
    if (!error && beast::iequals(parser.get()[http::field::expect], "100-continue")) {
      constexpr std::string_view kContinue = "HTTP/1.1 100 Continue\r\n\r\n";
      error = std::get<0>(co_await asio::async_write(stream_, asio::buffer(kContinue), kAwait));
    }
    if (!error && !parser.is_done()) {
      error = std::get<0>(co_await http::async_read(stream_, buffer_, parser, kAwait));
    }
    co_return error;
  }

  awaitable<HttpResponse> Answer(HttpRequest& request) {
    auto found = FindRoute(request);
    if (auto* refusal = std::get_if<HttpResponse>(&found)) co_return std::move(*refusal);
    const HttpRoute& route = *std::get<const HttpRoute*>(found);

    request.interrupt = [this] {
      return abandoned_ ? absl::CancelledError("the client has gone") : OkStatus();
    };
    HttpResponse response;
    bool answered = false;
    // The worker cancels it, on this thread, when it has the response.
    asio::steady_timer watch(stream_.get_executor());
    backend_.pool(route.lane).Post([&, executor = stream_.get_executor()] {
      response = Run(route, backend_, request);
      asio::post(executor, [&] {
        answered = true;
        watch.cancel();
      });
    });
    while (!answered) {
      watch.expires_after(kWatchPeriod);
      co_await watch.async_wait(kAwait);
      if (!answered && HasHungUp(stream_.socket())) abandoned_ = true;
    }
    co_return response;
  }

  awaitable<bool> Write(HttpResponse response, const http::request_header<>& request,
                        bool keep_alive) {
    http::response<http::string_body> message;
    message.version(request.version());
    message.result(response.status);
    for (const auto& [name, value] : response.headers) message.set(name, value);
    message.set("X-Content-Type-Options", "nosniff");
    message.keep_alive(keep_alive);
    if (response.status != 204) message.content_length(response.body.size());
    if (request.method() != http::verb::head) message.body() = std::move(response.body);
    stream_.expires_after(kHttpTransferTimeout);
    co_return !std::get<0>(co_await http::async_write(stream_, message, kAwait));
  }

  // Closing with input unread resets the connection, and the client would never see the refusal.
  awaitable<void> DiscardInput() {
    beast::error_code error;
    std::ignore = stream_.socket().shutdown(tcp::socket::shutdown_send, error);
    stream_.expires_after(std::chrono::seconds(2));
    buffer_.clear();
    while (!error) {
      error =
          std::get<0>(co_await stream_.async_read_some(buffer_.prepare(kReadBufferBytes), kAwait));
    }
  }

  beast::tcp_stream stream_;
  Backend& backend_;
  beast::flat_buffer buffer_;
  bool idle_ = true;
  std::atomic<bool> abandoned_ = false;
};

// A thread and the connections that it serves.
class Loop {
 public:
  Loop() {
    finished_ = std::async(std::launch::async, [this] { context_.run(); });
  }

  asio::io_context& context() { return context_; }

  void Adopt(tcp::socket socket, Backend& backend) {
    asio::co_spawn(context_, Serve(std::move(socket), backend), asio::detached);
  }

  void BeginStop() {
    ForEachConnection(&Connection::CloseIfIdle);
    keep_running_.reset();
  }

  void FinishStop(FrontEnd::Deadline deadline) {
    if (finished_.wait_until(deadline) == std::future_status::timeout) {
      ForEachConnection(&Connection::Close);
    }
    finished_.wait();
  }

 private:
  awaitable<void> Serve(tcp::socket socket, Backend& backend) {
    Connection connection(std::move(socket), backend);
    connections_.insert(&connection);
    try {
      co_await connection.Serve();
    } catch (const std::exception& error) {
      Log(Severity::kWarning, "dropped an HTTP connection: {}", error.what());
    }
    connections_.erase(&connection);
  }

  void ForEachConnection(void (Connection::*action)()) {
    asio::post(context_, [this, action] {
      for (Connection* connection : connections_) (connection->*action)();
    });
  }

  asio::io_context context_{1};
  asio::executor_work_guard<asio::io_context::executor_type> keep_running_{context_.get_executor()};
  std::set<Connection*> connections_;
  std::future<void> finished_;
};

class HttpServer final : public FrontEnd {
 public:
  // The loops only move bytes, so a few are enough.
  explicit HttpServer(Backend& backend)
      : backend_(backend), loops_((storage::CoreCount() + 3) / 4), acceptor_(loops_[0].context()) {}

  // Throws boost::system::system_error.
  void Listen(const ListenAddress& address) {
    const tcp::endpoint endpoint = *tcp::resolver(loops_[0].context())
                                        .resolve(address.host, std::to_string(address.port))
                                        .begin();
    acceptor_ = tcp::acceptor(loops_[0].context(), endpoint);
    address_ = {address.host, acceptor_.local_endpoint().port()};
    accepting_ = asio::co_spawn(loops_[0].context(), Accept(), asio::use_future);
  }

  ListenAddress address() const override { return address_; }

  void Stop(Deadline deadline) override {
    if (accepting_.valid()) {
      asio::post(loops_[0].context(), [this] { acceptor_.close(); });
      accepting_.wait();
    }
    for (Loop& loop : loops_) loop.BeginStop();
    for (Loop& loop : loops_) loop.FinishStop(deadline);
  }

 private:
  awaitable<void> Accept() {
    for (size_t turn = 0; acceptor_.is_open(); ++turn) {
      Loop& loop = loops_[turn % loops_.size()];
      auto [error, socket] = co_await acceptor_.async_accept(loop.context(), kAwait);
      if (!error) {
        std::ignore = socket.set_option(tcp::no_delay(true), error);
        loop.Adopt(std::move(socket), backend_);
      } else if (acceptor_.is_open()) {
        // Most likely the process is out of descriptors, which trying again at once cannot mend.
        Log(Severity::kWarning, "cannot accept an HTTP connection: {}", error.message());
        asio::steady_timer pause(acceptor_.get_executor(), std::chrono::milliseconds(200));
        co_await pause.async_wait(kAwait);
      }
    }
  }

  Backend& backend_;
  std::vector<Loop> loops_;
  tcp::acceptor acceptor_;
  std::future<void> accepting_;
  ListenAddress address_;
};

}  // namespace

StatusOr<std::unique_ptr<FrontEnd>> ListenHttp(const ListenAddress& address, Backend& backend) {
  auto server = std::make_unique<HttpServer>(backend);
  try {
    server->Listen(address);
  } catch (const boost::system::system_error& error) {
    server->Stop({});
    return Error(StatusCode::kUnavailable, "cannot listen for HTTP on {}: {}", address.ToString(),
                 error.code().message());
  }
  return server;
}

}  // namespace silverback::server
