// Reads and writes a connection's bytes, with or without TLS.
#pragma once

#include <utility>  // Asio 1.81 needs it, and does not include it.

#include <boost/asio/as_tuple.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/ssl.hpp>
#include <boost/asio/use_awaitable.hpp>
#include <boost/asio/write.hpp>
#include <boost/beast/core/flat_buffer.hpp>

#include <optional>

#include "silverback/server/access/access_control.h"

namespace silverback::server {

inline constexpr auto kAwait = boost::asio::as_tuple(boost::asio::use_awaitable);

// Throws boost::system::system_error.
inline boost::asio::ssl::context MakeTlsContext(const TlsFiles& files) {
  namespace ssl = boost::asio::ssl;
  ssl::context context(ssl::context::tls_server);
  context.set_options(ssl::context::no_tlsv1 | ssl::context::no_tlsv1_1 | SSL_OP_NO_RENEGOTIATION |
                      SSL_OP_NO_TICKET);
  SSL_CTX_set_session_cache_mode(context.native_handle(), SSL_SESS_CACHE_OFF);
  SSL_CTX_set_num_tickets(context.native_handle(), 0);
  context.use_certificate_chain(boost::asio::buffer(files.certificate));
  context.use_private_key(boost::asio::buffer(files.key), ssl::context::pem);
  if (!files.client_authority.empty()) {
    context.add_certificate_authority(boost::asio::buffer(files.client_authority));
    context.set_verify_mode(ssl::verify_peer | ssl::verify_fail_if_no_peer_cert);
  }
  return context;
}

class Transport {
 public:
  using AsyncResult = boost::asio::awaitable<boost::system::error_code>;

  // `tls` may be null.
  Transport(boost::asio::ip::tcp::socket socket, boost::asio::ssl::context* tls)
      : socket_(std::move(socket)) {
    if (tls != nullptr) secure_.emplace(socket_, *tls);
  }

  boost::asio::ip::tcp::socket& socket() { return socket_; }

  AsyncResult Handshake() {
    if (!secure_) co_return boost::system::error_code();
    co_return std::get<0>(
        co_await secure_->async_handshake(boost::asio::ssl::stream_base::server, kAwait));
  }

  AsyncResult ReadSome(boost::beast::flat_buffer& buffer, size_t max_bytes) {
    std::tuple<boost::system::error_code, size_t> result;
    if (secure_) {
      result = co_await secure_->async_read_some(buffer.prepare(max_bytes), kAwait);
    } else {
      result = co_await socket_.async_read_some(buffer.prepare(max_bytes), kAwait);
    }
    buffer.commit(std::get<1>(result));
    co_return std::get<0>(result);
  }

  AsyncResult Write(std::string_view head, std::string_view body) {
    const std::array parts{boost::asio::buffer(head), boost::asio::buffer(body)};
    if (secure_) co_return std::get<0>(co_await boost::asio::async_write(*secure_, parts, kAwait));
    co_return std::get<0>(co_await boost::asio::async_write(socket_, parts, kAwait));
  }

 private:
  boost::asio::ip::tcp::socket socket_;
  std::optional<boost::asio::ssl::stream<boost::asio::ip::tcp::socket&>> secure_;
};

}  // namespace silverback::server
