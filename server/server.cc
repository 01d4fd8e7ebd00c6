#include "silverback/server/server.h"

#include <thread>

#include "silverback/base/logging.h"
#include "silverback/base/periodic.h"
#include "silverback/server/cluster/join.h"
#include "silverback/server/config/limits.h"
#include "silverback/server/event_log.h"
#include "silverback/server/local_store.h"
#include "silverback/server/self_monitor.h"

namespace silverback::server {

Server::Server(const Settings& settings)
    : access_(settings.access),
      quotas_(settings),
      lifecycle_(settings.cluster.enabled()),
      ingest_(settings.storage.memory.limit, settings.query.lookback_ms, lifecycle_, clock_),
      query_(settings, lifecycle_, clock_),
      admin_(settings, lifecycle_, clock_),
      rules_(settings, admin_),
      scrapes_(settings.storage.memory.limit, ingest_, admin_, clock_),
      executors_(settings),
      event_log_flusher_(RunPeriodically(std::chrono::seconds(5), FlushEventLogIfDue)) {}

StatusOr<std::unique_ptr<Server>> Server::Start(const Settings& settings,
                                                const Interrupt& interrupt) {
  std::unique_ptr<Server> server(new Server(settings));
  SB_RETURN_IF_ERROR(server->Listen(settings));
  ConfigReloader& prometheus_config = server->admin_.prometheus_config();
  server->rules_.Subscribe(settings, server->http_address(), server->ingest_, server->lifecycle_,
                           server->clock_);
  SB_RETURN_IF_ERROR(prometheus_config.Load());
  SB_RETURN_IF_ERROR(server->OpenStore(settings, interrupt));
  prometheus_config.Start();
  if (settings.self_monitor) {
    const bool is_in_cluster = settings.cluster.enabled();
    // A new node cannot write until it has its shards.
    server->self_monitor_ = MonitorSelf(
        server->services(), is_in_cluster ? settings.cluster.node_id : server->http_address(),
        /*starts_at_once=*/!is_in_cluster);
  }
  server->CheckReady().IgnoreError();
  return server;
}

Status Server::Listen(const Settings& settings) {
  SB_ASSIGN_OR_RETURN(const ListenAddress http, ListenAddress::Parse(settings.http_listen));
  SB_ASSIGN_OR_RETURN(const ListenAddress grpc, ListenAddress::Parse(settings.grpc_listen));
  SB_RETURN_IF_ERROR(access_.Load(settings));
  const FrontEndEnv env{lifecycle_, access_, quotas_, executors_};
  SB_ASSIGN_OR_RETURN(http_, ListenHttp(http, env, services()));
  SB_ASSIGN_OR_RETURN(grpc_, ListenGrpc(grpc, env, services()));
  if (settings.graphite_listen.empty()) return OkStatus();
  SB_ASSIGN_OR_RETURN(const ListenAddress graphite, ListenAddress::Parse(settings.graphite_listen));
  SB_ASSIGN_OR_RETURN(graphite_, ListenGraphite(graphite, env, ingest_));
  Log(Severity::kInfo, "Graphite on {}", graphite_->address().ToString());
  return OkStatus();
}

Status Server::OpenStore(const Settings& settings, const Interrupt& interrupt) {
  const int64_t began = clock_.NowMs();
  SB_ASSIGN_OR_RETURN(std::unique_ptr<DataStore> store,
                      settings.cluster.enabled() ? cluster::Join(settings, grpc_->address(),
                                                                 access_.tls(), clock_, interrupt)
                                                 : OpenLocalStore(settings, clock_));
  const int64_t took_ms = clock_.NowMs() - began;
  DataStore& data = *store;
  store_ = &data;
  lifecycle_.FinishStart(std::move(store));

  // Counting walks every live series, so requests do not wait for it.
  const storage::StorageStats stats = data.Report().stats;
  Log(Severity::kInfo,
      "opened {} in {} ms: {} series ({} live), {} samples, {} shards; memory limit {} MiB",
      settings.storage.data_dir, took_ms, stats.series, stats.live_series,
      stats.open_samples + stats.sealed_samples, data.shard_count(),
      settings.storage.memory.limit >> 20);
  return OkStatus();
}

Status Server::CheckReady() {
  SB_RETURN_IF_ERROR(lifecycle_.CheckReady());
  grpc_->OnReady();
  return OkStatus();
}

void Server::Reload() {
  ConfigReloader& prometheus_config = admin_.prometheus_config();
  if (prometheus_config.has_file()) prometheus_config.Reload().IgnoreError();
  if (admin_.has_settings_file() || (!access_.has_tokens() && !prometheus_config.has_file()))
    admin_.ReloadPolicies(ReloadScope::kAll).IgnoreError();
  if (const Status tokens = access_.ReloadTokens(); !tokens.ok())
    Log(Severity::kError, "the old tokens stay: {}", MessageOf(tokens));
}

Server::~Server() { StopFrontEnds(); }

Status Server::Stop() {
  StopFrontEnds();
  FlushEventLog();
  return store_->Close();
}

void Server::StopFrontEnds() {
  if (lifecycle_.stopping()) return;
  admin_.prometheus_config().Stop();
  rules_.Stop();
  scrapes_.Stop();
  lifecycle_.BeginStop();
  self_monitor_ = {};
  const FrontEnd::Deadline deadline = std::chrono::system_clock::now() + kDrainTimeout;
  std::vector<std::jthread> stopping;
  for (FrontEnd* front_end : {http_.get(), grpc_.get(), graphite_.get()}) {
    if (front_end != nullptr) stopping.emplace_back([=] { front_end->Stop(deadline); });
  }
}

}  // namespace silverback::server
