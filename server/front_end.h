#pragma once

#include <chrono>
#include <memory>

#include "silverback/server/backend.h"
#include "silverback/server/config/listen_address.h"

namespace silverback::server {

// Something that listens on a port and serves the backend. Stop it before destroying it.
class FrontEnd {
 public:
  using Deadline = std::chrono::system_clock::time_point;

  virtual ~FrontEnd() = default;

  // With the real port, if 0 was asked for.
  virtual ListenAddress address() const = 0;

  // Tells it that the backend is ready.
  virtual void OnReady() {}

  // Takes no new requests, and lets those in progress finish until `deadline`. When it returns, no
  // handler is running.
  virtual void Stop(Deadline deadline) = 0;
};

StatusOr<std::unique_ptr<FrontEnd>> ListenHttp(const ListenAddress& address, Backend& backend);
StatusOr<std::unique_ptr<FrontEnd>> ListenGrpc(const ListenAddress& address, Backend& backend);
StatusOr<std::unique_ptr<FrontEnd>> ListenGraphite(const ListenAddress& address, Backend& backend);

}  // namespace silverback::server
