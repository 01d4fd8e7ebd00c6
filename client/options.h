#pragma once

#include <chrono>
#include <optional>
#include <string>

namespace silverback::client {

inline constexpr const char* kDefaultServer = "127.0.0.1:9481";

// Each field is PEM text, and may be empty.
struct TlsOptions {
  std::string authority = {};  // The CA certificates. If empty, the system's are used.
  std::string certificate = {};
  std::string key = {};
};

struct Options {
  // The server's gRPC address.
  std::string server = kDefaultServer;

  // The bearer token that is sent with every call. If it is empty, none is sent.
  std::string token = {};
  std::optional<TlsOptions> tls = {};

  // The timeout of one attempt. On a stream, it applies to each message.
  std::chrono::milliseconds timeout = std::chrono::minutes(1);

  // A call that finds the server unavailable is retried until `retry_for` has passed. The backoff
  // between attempts doubles from `first_pause` up to `longest_pause`, with jitter.
  std::chrono::milliseconds retry_for = std::chrono::seconds(30);
  std::chrono::milliseconds first_pause = std::chrono::milliseconds(50);
  std::chrono::milliseconds longest_pause = std::chrono::seconds(2);
};

}  // namespace silverback::client
