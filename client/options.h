#pragma once

#include <chrono>
#include <optional>
#include <string>

namespace silverback::client {

inline constexpr const char* kDefaultServer = "127.0.0.1:9481";

// PEM text. Each may be empty.
struct TlsOptions {
  std::string authority = {};  // By default the system's.
  std::string certificate = {};
  std::string key = {};
};

struct Options {
  // The server's gRPC address.
  std::string server = kDefaultServer;

  // Sent with every call, unless it is empty.
  std::string token = {};
  std::optional<TlsOptions> tls = {};

  // How long one attempt may take. On a stream, how long one message may.
  std::chrono::milliseconds timeout = std::chrono::minutes(1);

  // A call that finds the server unavailable is tried again until this much time has passed. The
  // pause between attempts doubles from the first to the longest, with jitter.
  std::chrono::milliseconds retry_for = std::chrono::seconds(30);
  std::chrono::milliseconds first_pause = std::chrono::milliseconds(50);
  std::chrono::milliseconds longest_pause = std::chrono::seconds(2);
};

}  // namespace silverback::client
