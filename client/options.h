#pragma once

#include <chrono>
#include <string>

namespace silverback::client {

inline constexpr const char* kDefaultServer = "127.0.0.1:9481";

struct Options {
  // The server's gRPC address.
  std::string server = kDefaultServer;

  // How long one attempt may take. On a stream, how long one message may.
  std::chrono::milliseconds timeout = std::chrono::minutes(1);

  // A call that finds the server unavailable is tried again until this much time has passed. The
  // pause between attempts doubles from the first to the longest, with jitter.
  std::chrono::milliseconds retry_for = std::chrono::seconds(30);
  std::chrono::milliseconds first_pause = std::chrono::milliseconds(50);
  std::chrono::milliseconds longest_pause = std::chrono::seconds(2);
};

}  // namespace silverback::client
