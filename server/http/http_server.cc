// HTTP/1.1 on Beast. This is the only file that includes it, as it is slow to compile.
#include <absl/strings/ascii.h>
#include <poll.h>

#include <utility>  // Asio 1.81 needs it, and does not include it.

#include <boost/asio/co_spawn.hpp>
#include <boost/asio/detached.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/use_future.hpp>
#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/string_body.hpp>

#include <set>

#include "silverback/base/logging.h"
#include "silverback/server/config/limits.h"
#include "silverback/server/front_end.h"
#include "silverback/server/http/compression.h"
#include "silverback/server/http/event_loop.h"
#include "silverback/server/http/routes.h"
#include "silverback/server/http/transport.h"

namespace silverback::server {
namespace {

namespace asio = boost::asio;
namespace beast = boost::beast;
namespace http = beast::http;
using asio::awaitable;
using asio::ip::tcp;

constexpr size_t kHeaderBufferBytes = 4096;
constexpr size_t kUsualHeaderBytes = size_t{16} * 1024;
constexpr size_t kReadBufferBytes = size_t{64} * 1024;

// How often a loop looks for clients that are too slow, or have gone. A timer for each read and
// write would cost system calls.
constexpr std::chrono::milliseconds kWatchPeriod{100};
// A connection's next request may run on the event loop if its last took less than this.
constexpr std::chrono::milliseconds kMaxInlineTime{3};
constexpr std::chrono::milliseconds kLingerTime{2000};

using SteadyClock = std::chrono::steady_clock;
using Parser = http::request_parser<http::string_body>;

HttpRequest ToRequest(const http::request_header<>& message) {
  const std::string target = message.target();
  const size_t mark = std::min(target.find('?'), target.size());
  HttpRequest request{message.method_string(),
                      target.substr(0, mark),
                      target.substr(std::min(mark + 1, target.size())),
                      {},
                      {}};
  for (const auto& field : message) {
    request.headers.emplace_back(absl::AsciiStrToLower(std::string(field.name_string())),
                                 field.value());
  }
  return request;
}

// Returns the response to a request that could not be read, or nothing if the client has gone.
std::optional<HttpResponse> ResponseToReadError(const beast::error_code& error,
                                                const RequestQuotas& quotas) {
  if (error == http::error::buffer_overflow)
    return HttpResponse::FromError(RequestQuotas::RefuseForMemory());
  if (error == http::error::body_limit) {
    return HttpResponse::Text(413,
                              fmt::format("the body is over {} bytes", quotas.max_request_bytes));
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

HttpResponse RunHandler(const HttpRoute& route, RequestQuotas& quotas, HttpRequest& request) {
  DecodeMemory memory(quotas);
  request.reserve_memory = [&](size_t bytes) { return memory.ReserveForBody(bytes); };
  request.context.decode_memory = &memory;
  StatusOr<HttpResponse> response = route.handle(request);
  memory.Clear();
  if (response.ok()) {
    CompressIfAccepted(request, *response);
    if (ReplyMemory& held = *request.context.reply_memory) held->ShrinkTo(response->body.size());
    return *std::move(response);
  }
  Log(Severity::kDebug, "{} {}: {}", request.method, request.path, MessageOf(response.status()));
  return HttpResponse::FromError(response.status());
}

// Returns the route, or the response to a request that has no route or may not use it. It needs
// only the headers, so the body of such a request is never read.
std::variant<const HttpRoute*, HttpResponse> RouteAndAuthorize(const HttpRequest& request,
                                                               const HttpRouter& router,
                                                               const AccessControl& access) {
  auto found = router.Find(request);
  const auto* route = std::get_if<const HttpRoute*>(&found);
  if (route == nullptr || (*route)->role == Role::kNone) return found;
  Status status = access.CheckBrowser(
      {request.Header("host"), request.Header("origin"), request.Header("sec-fetch-site"),
       request.Header("user-agent"), request.Header("accept-language").data() != nullptr});
  status.Update(access.Check(request.Header("authorization"), (*route)->role));
  if (status.ok()) return found;
  return HttpResponse::FromError(status);
}

// What all the connections of a server use.
struct SharedState {
  FrontEndEnv env;
  HttpRouter router;
  QueryService& queries;
  std::optional<asio::ssl::context> tls;
};

// One client's connection. All its methods run on its loop's thread.
class Connection {
 public:
  Connection(tcp::socket socket, EventLoop& loop, SharedState& shared)
      : transport_(std::move(socket), shared.tls ? &*shared.tls : nullptr),
        socket_(transport_.socket()),
        loop_(loop),
        shared_(shared),
        quotas_(shared.env.quotas) {}

  awaitable<void> Serve() {
    QuotaReservation slot(quotas_.http_connections);
    const bool has_slot = slot.GrowTo(1);
    ExpireAfter(has_slot ? quotas_.limits.transfer_timeout : kLingerTime);
    if (co_await transport_.Handshake()) co_return;
    if (!has_slot) {
      const Parser unread;
      HttpResponse refusal =
          HttpResponse::Text(503, "there are as many connections as --max-connections allows");
      co_await Refuse(std::move(refusal), unread);
      co_return;
    }
    for (bool keep_alive = true; keep_alive && !shared_.env.lifecycle.stopping();)
      keep_alive = co_await ServeOne();
  }

  void CloseIfIdle() {
    if (idle_) Close();
  }
  void Close() {
    abandoned_ = true;
    beast::error_code ignored;
    std::ignore = socket_.close(ignored);
  }
  void Watch(SteadyClock::time_point now) {
    if (answering_) {
      if (HasHungUp(socket_)) abandoned_ = true;
    } else if (now >= deadline_) {
      Close();
    }
  }

 private:
  void ExpireAfter(SteadyClock::duration time) { deadline_ = SteadyClock::now() + time; }

  // Serves one request, and returns whether the connection stays open.
  awaitable<bool> ServeOne() {
    Parser parser;
    parser.header_limit(kMaxHttpHeaderBytes);
    parser.body_limit(quotas_.max_request_bytes);
    QuotaReservation header_bytes(quotas_.header_bytes);
    QuotaReservation bytes(quotas_.body_bytes);
    beast::error_code error = co_await ReadHeader(parser, header_bytes);
    HttpRequest request;
    std::variant<const HttpRoute*, HttpResponse> found;
    if (!error) {
      request = ToRequest(parser.get());
      found = RouteAndAuthorize(request, shared_.router, shared_.env.access);
      if (found.index() == 0) error = co_await ReadBody(parser, bytes);
    }
    if (error || !parser.is_done()) {
      std::optional<HttpResponse> refusal =
          error ? ResponseToReadError(error, quotas_) : std::get<HttpResponse>(found);
      if (refusal) co_await Refuse(*std::move(refusal), parser);
      co_return false;
    }
    request.body = std::move(parser.get().body());
    request.context.start = std::chrono::steady_clock::now();
    // A query keeps its slot, and the memory of its response, until that has been sent.
    ReplyMemory reply_memory;
    request.context.reply_memory = &reply_memory;
    const auto* route = std::get_if<const HttpRoute*>(&found);
    const bool is_query = route != nullptr && (*route)->workload == Workload::kQuery;
    std::optional<StatusOr<QuotaReservation>> query_slot;
    if (is_query && !query_slot.emplace(shared_.queries.AcquireSlot()).ok()) {
      found = HttpResponse::FromError(query_slot->status());
    } else if (route != nullptr) {
      found = co_await Answer(**route, request);
    }
    const bool keep_alive = parser.keep_alive() && !shared_.env.lifecycle.stopping();
    const bool is_sent =
        co_await Write(std::get<HttpResponse>(std::move(found)), parser, keep_alive);
    co_return is_sent&& keep_alive;
  }

  awaitable<beast::error_code> ReadHeader(Parser& parser, QuotaReservation& bytes) {
    idle_ = true;
    if (buffer_.size() == 0) {
      if (buffer_.capacity() > 2 * kReadBufferBytes) buffer_.shrink_to_fit();
      ExpireAfter(quotas_.limits.idle_timeout);
      if (const beast::error_code error = co_await transport_.ReadSome(buffer_, kHeaderBufferBytes))
        co_return error;
    }
    ExpireAfter(quotas_.limits.transfer_timeout);
    const beast::error_code error = co_await Feed(parser, bytes, &Parser::is_header_done);
    idle_ = false;
    co_return error;
  }

  awaitable<beast::error_code> ReadBody(Parser& parser, QuotaReservation& bytes) {
    if (beast::iequals(parser.get()[http::field::expect], "100-continue")) {
      if (const beast::error_code error =
              co_await transport_.Write("HTTP/1.1 100 Continue\r\n\r\n", ""))
        co_return error;
    }
    parser.eager(true);
    co_return co_await Feed(parser, bytes, &Parser::is_done);
  }

  // Reads until `is_enough` holds. Bytes count against the quota as they arrive, so a declared
  // length takes nothing from other requests. The few bytes of a probe do not count at all.
  awaitable<beast::error_code> Feed(Parser& parser, QuotaReservation& bytes,
                                    bool (Parser::*is_enough)() const) {
    while (!(parser.*is_enough)()) {
      beast::error_code error = http::error::need_more;
      if (buffer_.size() > 0) buffer_.consume(parser.put(buffer_.data(), error));
      if (error == http::error::need_more) {
        const size_t held = buffer_.size() + parser.get().body().size();
        if (buffer_.size() > kMaxHttpHeaderBytes) co_return http::error::header_limit;
        if (held > (parser.is_header_done() ? kHeaderBufferBytes : kUsualHeaderBytes) &&
            !bytes.GrowTo(held))
          co_return http::error::buffer_overflow;
        error = co_await transport_.ReadSome(buffer_, kReadBufferBytes);
      }
      if (error) co_return error;
    }
    co_return beast::error_code();
  }

  awaitable<HttpResponse> Answer(const HttpRoute& route, HttpRequest& request) {
    request.context.interrupt = [this] {
      return abandoned_ ? absl::CancelledError("the client has gone") : OkStatus();
    };
    HttpResponse response;
    answering_ = true;
    // The worker has the loop cancel this timer when the response is ready.
    asio::steady_timer answered(loop_.context(), SteadyClock::time_point::max());
    const auto work = [&] {
      response = RunHandler(route, quotas_, request);
      asio::post(loop_.context(), [&] { answered.cancel(); });
    };
    WorkloadExecutors& executors = shared_.env.executors;
    loop_.Run(executors[route.workload], work,
              was_quick_ && executors.MayRunInline(route.workload));
    co_await answered.async_wait(kAwait);
    answering_ = false;
    was_quick_ = SteadyClock::now() - request.context.start < kMaxInlineTime;
    co_return response;
  }

  awaitable<bool> Write(HttpResponse response, const Parser& parser, bool keep_alive) {
    std::string head =
        fmt::format("HTTP/1.1 {} {}\r\nX-Content-Type-Options: nosniff\r\n", response.status,
                    std::string(http::obsolete_reason(http::int_to_status(response.status))));
    for (const auto& [name, value] : response.headers)
      head += fmt::format("{}: {}\r\n", name, value);
    if (response.status != 204 && response.status != 304)
      head += fmt::format("Content-Length: {}\r\n", response.body.size());
    head += keep_alive ? "Connection: keep-alive\r\n\r\n" : "Connection: close\r\n\r\n";
    if (parser.get().method() == http::verb::head) response.body.clear();
    ExpireAfter(quotas_.limits.transfer_timeout);
    co_return !co_await transport_.Write(head, response.body);
  }

  // Sends a response and drains the input. Closing with input unread would reset the connection,
  // and the client would never see the response.
  awaitable<void> Refuse(HttpResponse response, const Parser& parser) {
    co_await Write(std::move(response), parser, /*keep_alive=*/false);
    beast::error_code error;
    std::ignore = socket_.shutdown(tcp::socket::shutdown_send, error);
    ExpireAfter(kLingerTime);
    while (!error) {
      buffer_.clear();
      error = co_await transport_.ReadSome(buffer_, kReadBufferBytes);
    }
  }

  Transport transport_;
  tcp::socket& socket_;
  EventLoop& loop_;
  const SharedState& shared_;
  RequestQuotas& quotas_;
  beast::flat_buffer buffer_;
  SteadyClock::time_point deadline_ = SteadyClock::time_point::max();
  bool idle_ = true;
  bool answering_ = false;
  bool was_quick_ = false;
  std::atomic<bool> abandoned_ = false;
};

// An event loop and the connections that it serves.
class Loop {
 public:
  asio::io_context& context() { return events_.context(); }

  void Adopt(tcp::socket socket, SharedState& shared) {
    asio::co_spawn(context(), Serve(std::move(socket), shared), asio::detached);
  }

  void BeginStop() {
    ForEachConnection(&Connection::CloseIfIdle);
    events_.Release();
  }

  void FinishStop(FrontEnd::Deadline deadline) {
    if (events_.finished().wait_until(deadline) == std::future_status::timeout) {
      ForEachConnection(&Connection::Close);
    }
    events_.finished().wait();
  }

 private:
  awaitable<void> Serve(tcp::socket socket, SharedState& shared) {
    Connection connection(std::move(socket), events_, shared);
    connections_.insert(&connection);
    if (!std::exchange(is_watching_, true)) asio::co_spawn(context(), Watch(), asio::detached);
    try {
      co_await connection.Serve();
    } catch (const std::exception& error) {
      Log(Severity::kWarning, "dropped an HTTP connection: {}", error.what());
    }
    connections_.erase(&connection);
  }

  awaitable<void> Watch() {
    asio::steady_timer timer(context());
    while (!connections_.empty()) {
      timer.expires_after(kWatchPeriod);
      co_await timer.async_wait(kAwait);
      const SteadyClock::time_point now = SteadyClock::now();
      for (Connection* connection : connections_) connection->Watch(now);
    }
    is_watching_ = false;
  }

  void ForEachConnection(void (Connection::*action)()) {
    asio::post(context(), [this, action] {
      for (Connection* connection : connections_) (connection->*action)();
    });
  }

  std::set<Connection*> connections_;
  bool is_watching_ = false;
  EventLoop events_;
};

class HttpServer final : public FrontEnd {
 public:
  HttpServer(const FrontEndEnv& env, const Services& services,
             std::optional<asio::ssl::context> tls)
      : shared_{env, HttpRouter(env.lifecycle, services), services.query, std::move(tls)},
        loops_(env.executors.event_loop_count()),
        acceptor_(loops_[0].context()) {}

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
        loop.Adopt(std::move(socket), shared_);
      } else if (acceptor_.is_open()) {
        // Most likely the process is out of descriptors, which trying again at once cannot mend.
        Log(Severity::kWarning, "cannot accept an HTTP connection: {}", error.message());
        asio::steady_timer pause(acceptor_.get_executor(), std::chrono::milliseconds(200));
        co_await pause.async_wait(kAwait);
      }
    }
  }

  SharedState shared_;
  std::vector<Loop> loops_;
  tcp::acceptor acceptor_;
  std::future<void> accepting_;
  ListenAddress address_;
};

}  // namespace

StatusOr<std::unique_ptr<FrontEnd>> ListenHttp(const ListenAddress& address, const FrontEndEnv& env,
                                               const Services& services) {
  std::optional<asio::ssl::context> tls;
  try {
    if (env.access.tls()) tls = MakeTlsContext(*env.access.tls());
  } catch (const boost::system::system_error& error) {
    return Invalid("cannot use --tls-cert, --tls-key or --tls-client-ca: {}", error.what());
  }
  auto server = std::make_unique<HttpServer>(env, services, std::move(tls));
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
