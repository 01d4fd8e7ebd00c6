#include "silverback/server/server.h"

#include <thread>

#include "silverback/base/logging.h"
#include "silverback/server/cluster/join.h"
#include "silverback/server/config/limits.h"
#include "silverback/server/local_store.h"
#include "silverback/server/self_monitor.h"

namespace silverback::server {

StatusOr<std::unique_ptr<Server>> Server::Start(const Settings& settings,
                                                const Interrupt& interrupt) {
  SB_ASSIGN_OR_RETURN(const ListenAddress http, ListenAddress::Parse(settings.http_listen));
  SB_ASSIGN_OR_RETURN(const ListenAddress grpc, ListenAddress::Parse(settings.grpc_listen));
  std::unique_ptr<Server> server(new Server(settings));
  SB_RETURN_IF_ERROR(server->backend_.gate().Load(settings));
  SB_ASSIGN_OR_RETURN(server->http_, ListenHttp(http, server->backend_));
  SB_ASSIGN_OR_RETURN(server->grpc_, ListenGrpc(grpc, server->backend_));

  if (!settings.graphite_listen.empty()) {
    SB_ASSIGN_OR_RETURN(const ListenAddress graphite,
                        ListenAddress::Parse(settings.graphite_listen));
    SB_ASSIGN_OR_RETURN(server->graphite_, ListenGraphite(graphite, server->backend_));
    Log(Severity::kInfo, "Graphite on {}", server->graphite_->address().ToString());
  }

  Backend& backend = server->backend_;
  const int64_t began = backend.clock().NowMs();
  SB_ASSIGN_OR_RETURN(std::unique_ptr<DataStore> store,
                      settings.cluster.enabled()
                          ? cluster::Join(settings, server->grpc_->address(), backend.gate().tls(),
                                          backend.clock(), interrupt)
                          : OpenLocalStore(settings.storage, backend.clock()));
  const storage::StorageStats stats = store->Report().stats;
  Log(Severity::kInfo, "opened {} in {} ms: {} series, {} samples, {} shards; memory limit {} MiB",
      settings.storage.data_dir, backend.clock().NowMs() - began, stats.series,
      stats.open_samples + stats.sealed_samples, store->shard_count(),
      settings.storage.memory.limit >> 20);
  backend.Attach(std::move(store));
  if (settings.self_monitor)
    server->self_monitor_ = MonitorSelf(
        backend, settings.cluster.enabled() ? settings.cluster.node_id : server->http_address());
  server->CheckReady().IgnoreError();
  return server;
}

Status Server::CheckReady() {
  SB_RETURN_IF_ERROR(backend_.readiness());
  grpc_->OnReady();
  return OkStatus();
}

void Server::Reload() {
  if (backend_.has_settings_file() || !backend_.gate().has_tokens())
    backend_.ReloadPolicies(server::ReloadScope::kAll).IgnoreError();
  if (const Status tokens = backend_.gate().ReloadTokens(); !tokens.ok())
    Log(Severity::kError, "the old tokens stay: {}", MessageOf(tokens));
}

Server::~Server() { StopFrontEnds(); }

Status Server::Stop() {
  StopFrontEnds();
  SB_ASSIGN_OR_RETURN(DataStore* const store, backend_.store());
  return store->Close();
}

void Server::StopFrontEnds() {
  if (backend_.stopping()) return;
  backend_.BeginStop();
  self_monitor_ = {};
  const FrontEnd::Deadline deadline = std::chrono::system_clock::now() + kDrainTimeout;
  std::vector<std::jthread> stopping;
  for (FrontEnd* front_end : {http_.get(), grpc_.get(), graphite_.get()}) {
    if (front_end != nullptr) stopping.emplace_back([=] { front_end->Stop(deadline); });
  }
}

}  // namespace silverback::server
