#pragma once

#include <chrono>
#include <memory>

#include "silverback/server/access/access_control.h"
#include "silverback/server/config/listen_address.h"
#include "silverback/server/request_quotas.h"
#include "silverback/server/services/services.h"
#include "silverback/server/workloads.h"

namespace silverback::server {

// What the front ends share, apart from the services.
struct FrontEndEnv {
  const Lifecycle& lifecycle;
  const AccessControl& access;
  RequestQuotas& quotas;
  WorkloadExecutors& executors;
};

// Listens on a port, and turns one protocol into calls of the services. Stop it before destroying
// it.
class FrontEnd {
 public:
  using Deadline = std::chrono::system_clock::time_point;

  virtual ~FrontEnd() = default;

  // Returns the address with the port that was bound, even if 0 was asked for.
  virtual ListenAddress address() const = 0;

  // The server calls this once it is ready.
  virtual void OnReady() {}

  // Takes no new requests, and lets those in progress finish until `deadline`. When it returns, no
  // handler is running.
  virtual void Stop(Deadline deadline) = 0;
};

StatusOr<std::unique_ptr<FrontEnd>> ListenHttp(const ListenAddress& address, const FrontEndEnv& env,
                                               const Services& services);
StatusOr<std::unique_ptr<FrontEnd>> ListenGrpc(const ListenAddress& address, const FrontEndEnv& env,
                                               const Services& services);
StatusOr<std::unique_ptr<FrontEnd>> ListenGraphite(const ListenAddress& address,
                                                   const FrontEndEnv& env, IngestService& ingest);

}  // namespace silverback::server
