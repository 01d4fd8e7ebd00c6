// Graphite's plaintext protocol over TCP. It has no replies, so the only way to hold a sender back
// is not to read, and the only way to tell of a refusal is the log.
#include <utility>  // Asio 1.81 needs it, and does not include it.

#include <boost/asio/as_tuple.hpp>
#include <boost/asio/co_spawn.hpp>
#include <boost/asio/detached.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/use_awaitable.hpp>
#include <future>
#include <set>

#include "silverback/base/logging.h"
#include "silverback/server/config/limits.h"
#include "silverback/server/front_end.h"
#include "silverback/server/ingest/graphite.h"

namespace silverback::server {
namespace {

namespace asio = boost::asio;
using asio::awaitable;
using asio::ip::tcp;

constexpr auto kAsTuple = asio::as_tuple(asio::use_awaitable);

// One thread reads, parses and writes for all connections.
class GraphiteServer final : public FrontEnd {
 public:
  // Throws boost::system::system_error.
  GraphiteServer(const ListenAddress& address, const FrontEndEnv& env, IngestService& ingest)
      : env_(env),
        ingest_(ingest),
        acceptor_(
            context_,
            *tcp::resolver(context_).resolve(address.host, std::to_string(address.port)).begin()),
        address_{address.host, acceptor_.local_endpoint().port()} {
    asio::co_spawn(context_, Accept(), asio::detached);
    finished_ = std::async(std::launch::async, [this] { context_.run(); });
  }

  ListenAddress address() const override { return address_; }

  // Each connection still reads what has arrived, and then sees the end of its input.
  void Stop(Deadline deadline) override {
    asio::post(context_, [this] {
      acceptor_.close();
      boost::system::error_code ignored;
      for (tcp::socket* socket : sockets_)
        std::ignore = socket->shutdown(tcp::socket::shutdown_receive, ignored);
    });
    if (finished_.wait_until(deadline) == std::future_status::timeout) context_.stop();
    finished_.wait();
  }

 private:
  awaitable<void> Accept() {
    while (acceptor_.is_open()) {
      auto [error, socket] = co_await acceptor_.async_accept(kAsTuple);
      if (!error) {
        std::ignore = socket.set_option(tcp::socket::keep_alive(true), error);
        asio::co_spawn(context_, Serve(std::move(socket)), asio::detached);
      } else if (acceptor_.is_open()) {
        Warn(fmt::format("cannot accept a connection: {}", error.message()));
        co_await Pause();
      }
    }
  }

  awaitable<void> Serve(tcp::socket socket) {
    QuotaReservation slot(env_.quotas.graphite_connections);
    if (!slot.GrowTo(1)) {
      Warn("closed a connection, as there are as many as --max-connections allows");
      co_return;
    }
    sockets_.insert(&socket);
    // The buffer is not initialised, so that a quiet connection touches few of its pages.
    const auto memory = std::make_unique_for_overwrite<char[]>(kMaxGraphiteLineBytes);
    const std::span buffer(memory.get(), kMaxGraphiteLineBytes);
    size_t filled = 0;
    for (bool is_skipping = false, is_first_line = true;;) {
      const auto [error, count] = co_await socket.async_read_some(
          asio::buffer(buffer.data(), buffer.size()) + filled, kAsTuple);
      std::string_view text(buffer.data(), filled + count);
      // Any web page can make a browser send a POST here, with lines of its choice as the body.
      if (is_first_line && text.starts_with("POST /")) {
        Warn("closed a connection that speaks HTTP");
        break;
      }
      is_first_line = is_first_line && text.find('\n') == std::string_view::npos;
      if (error) {
        if (!text.empty() && !is_skipping)
          co_await Store(text, /*is_whole=*/error == asio::error::eof && HasWholeTime(text));
        break;
      }
      const size_t whole = text.rfind('\n') + 1;
      const size_t start = is_skipping ? text.find('\n') + 1 : 0;
      if (whole > 0) co_await Store(text.substr(start, whole - start), /*is_whole=*/true);
      is_skipping &= whole == 0;
      text.remove_prefix(whole);
      if (text.size() == buffer.size() && !std::exchange(is_skipping, true))
        co_await Store(text, /*is_whole=*/false);
      filled = is_skipping ? 0 : text.size();
      std::memmove(buffer.data(), text.data(), filled);
    }
    sockets_.erase(&socket);
  }

  // A last line without a newline may have been cut anywhere. It is whole only if it ends in a time
  // of full length, or in -1.
  static bool HasWholeTime(std::string_view line) {
    constexpr size_t kTimeDigits = 10;
    const size_t blank = line.rfind(' ');
    return blank != line.find(' ') && (line.ends_with(" -1") || line.size() - blank > kTimeDigits);
  }

  // Waits while the server is starting or cannot write.
  awaitable<void> Store(std::string_view lines, bool is_whole) {
    const int64_t arrived = ingest_.NowMs();
    Status status = TryStore(lines, is_whole, arrived);
    while (absl::IsUnavailable(status) && !env_.lifecycle.stopping()) {
      co_await Pause();
      status = TryStore(lines, is_whole, arrived);
    }
    if (!status.ok()) Warn(fmt::format("lost some lines: {}", MessageOf(status)));
  }

  Status TryStore(std::string_view lines, bool is_whole, int64_t arrived) {
    ingest_.Prepare(parsed_);
    if (is_whole) {
      SB_RETURN_IF_ERROR(ParseGraphiteLines(lines, arrived, parsed_));
    } else {
      parsed_.batch.refusals.Add(storage::RefusalReason::kMalformed, 1, [] {
        return fmt::format("a line was cut off, or has over {} bytes", kMaxGraphiteLineBytes);
      });
    }
    return ingest_.Write(RequestContext(), parsed_).status();
  }

  awaitable<void> Pause() {
    asio::steady_timer timer(context_, std::chrono::milliseconds(200));
    co_await timer.async_wait(kAsTuple);
  }

  // Logs at most one warning in 10 seconds.
  void Warn(const std::string& text) {
    const auto now = std::chrono::steady_clock::now();
    if (now < next_warning_) return;
    next_warning_ = now + std::chrono::seconds(10);
    Log(Severity::kWarning, "Graphite: {}", text);
  }

  const FrontEndEnv env_;
  IngestService& ingest_;
  asio::io_context context_{1};
  tcp::acceptor acceptor_;
  const ListenAddress address_;
  std::set<tcp::socket*> sockets_;
  ParsedRequest parsed_;
  std::chrono::steady_clock::time_point next_warning_;
  std::future<void> finished_;
};

}  // namespace

StatusOr<std::unique_ptr<FrontEnd>> ListenGraphite(const ListenAddress& address,
                                                   const FrontEndEnv& env, IngestService& ingest) {
  try {
    return std::make_unique<GraphiteServer>(address, env, ingest);
  } catch (const boost::system::system_error& error) {
    return Error(StatusCode::kUnavailable, "cannot listen for Graphite on {}: {}",
                 address.ToString(), error.code().message());
  }
}

}  // namespace silverback::server
