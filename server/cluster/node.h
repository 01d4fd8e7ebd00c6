#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <string>

#include "silverback/base/mutex.h"
#include "silverback/server/cluster/auxiliary_exchange.h"
#include "silverback/server/cluster/membership/leader_tasks.h"
#include "silverback/server/cluster/replication/replica_reconciler.h"
#include "silverback/server/cluster/replication/writer.h"
#include "silverback/server/cluster_control.h"
#include "silverback/server/data_store.h"

namespace silverback::server::cluster {

// One node of a cluster. docs/architecture.md tells how its parts work together.
class Node final : public DataStore, public ClusterControl {
 public:
  Node(const Settings& settings, const std::string& address, const Clock& clock,
       std::unique_ptr<NodeFolder> folder, std::unique_ptr<Peers> peers);
  ~Node() override { Stop(); }

  // This must succeed before any other method is called.
  Status Start(const std::optional<std::string>& file_policies, const Interrupt& interrupt);

  StatusOr<uint64_t> Write(storage::WriteBatch& batch) override;
  StatusOr<storage::Deletion> Delete(const storage::Selector& selector, TimeRange range) override;
  std::shared_ptr<const Querier> Read(Interrupt interrupt, query::Budget& budget,
                                      bool allows_partial) override;
  AuxiliaryStore& auxiliary() override { return auxiliary_; }
  StatusOr<ExemplarResult> FindExemplars(const ExemplarSelection& selection, query::Budget& budget,
                                         query::MemoryReservation& memory) override {
    return exchange_.FindExemplars(selection, budget, memory);
  }
  std::shared_ptr<const storage::Policies> policies() const override {
    return replicas_.policies();
  }
  Status Close() override;
  StoreReport Report() override;
  const storage::Activity& activity() const override { return replicas_.maintenance().activity(); }
  uint32_t shard_count() const override { return membership_.view()->shard_count(); }
  Status readiness() override;
  ClusterControl* cluster() override { return this; }

  v1::GetClusterStatusResponse Describe() override;
  void AnnouncePrometheusConfig(uint64_t hash) override;
  bool IsAssignedHere(std::string_view name) const override;
  StatusOr<wire::AskResponse> Answer(const wire::AskRequest& request, const Interrupt& interrupt,
                                     ReplyMemory* reply_memory) override {
    return router_.Answer(request, interrupt, reply_memory);
  }
  StatusOr<wire::AskNodeResponse> Answer(const wire::AskNodeRequest& request,
                                         const Interrupt& interrupt,
                                         ReplyMemory* reply_memory) override {
    return exchange_.Answer(request, interrupt, reply_memory);
  }
  void ServeListing(const std::string& name, Lister lister) override {
    exchange_.ServeListing(name, std::move(lister));
  }
  StatusOr<Listings> AskForListing(const std::string& name, const std::string& request,
                                   const Interrupt& interrupt) override {
    return exchange_.AskForListing(name, request, interrupt);
  }
  StatusOr<Pieces> SendCopy(const wire::CopyShardRequest& request) override;

  // These are defined in node_admin.cc.
  Status SetPolicies(const SettingsFile& file, ReloadScope scope) override;
  StatusOr<std::vector<storage::PolicyEffect>> Preview(const SettingsFile& file, size_t max_keys,
                                                       const Interrupt& interrupt) override;
  Status Compact() override;
  StatusOr<std::string> CreateSnapshot(std::string name) override;
  Status Drain(const v1::DrainNodeRequest& request) override;
  StatusOr<v1::ResumeShardsResponse> Resume(const v1::ResumeShardsRequest& request) override;

 private:
  Status AwaitFirstHeartbeat(const Interrupt& interrupt);
  void Stop();
  Status FillSnapshot(const std::string& scratch);

  const Clock& clock_;
  const std::unique_ptr<NodeFolder> folder_;
  const std::unique_ptr<Peers> peers_;
  BrokerConnector connector_;
  Membership membership_;
  ReplicaSet replicas_;
  ConfigSyncer config_syncer_;
  Router router_;
  AuxiliaryStore auxiliary_;
  AuxiliaryExchange exchange_;
  // Start creates these, because they need the shard count, which a new node learns from the
  // brokers.
  std::optional<Publisher> publisher_;
  std::optional<Writer> writer_;
  std::optional<ReplicaReconciler> reconciler_;
  std::optional<LeaderTasks> leader_tasks_;

  std::atomic<bool> has_been_ready_ = false;
  std::atomic<uint64_t> prometheus_config_hash_ = 0;
  // Lets one CreateSnapshot run at a time.
  Mutex snapshot_mutex_;
};

}  // namespace silverback::server::cluster
