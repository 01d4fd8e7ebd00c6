#include "silverback/server/cluster/node.h"

#include "silverback/base/logging.h"
#include "silverback/server/cluster/membership/placement.h"
#include "silverback/server/cluster/membership/status.h"
#include "silverback/server/cluster/read/cluster_querier.h"
#include "silverback/server/cluster/replication/transfer.h"

namespace silverback::server::cluster {
namespace {

BrokerOptions BrokerOptionsOf(const Settings& settings) {
  return {"silverback " + settings.cluster.node_id,
          ReceiptSubject(settings.cluster.name, RandomId()), settings.cluster.authority_file,
          settings.access.certificate_file, settings.access.key_file};
}

}  // namespace

Node::Node(const Settings& settings, const std::string& address, const Clock& clock,
           std::unique_ptr<NodeFolder> folder, std::unique_ptr<Peers> peers)
    : clock_(clock),
      folder_(std::move(folder)),
      peers_(std::move(peers)),
      connector_(settings.cluster.brokers, BrokerOptionsOf(settings)),
      membership_(connector_, settings.cluster, address, folder_->saved(),
                  settings.storage.shard_count),
      replicas_(settings.storage, clock, *folder_, membership_),
      config_syncer_(membership_, replicas_),
      router_(membership_, replicas_, config_syncer_, *peers_),
      auxiliary_(settings.storage, settings.max_exemplars, storage::PosixFileSystem(), clock),
      exchange_(auxiliary_, membership_, router_, *peers_, clock) {}

Status Node::Start(const std::optional<std::string>& file_policies, const Interrupt& interrupt) {
  SB_RETURN_IF_ERROR(replicas_.Open());
  SB_RETURN_IF_ERROR(auxiliary_.Load());
  membership_.Start([this](wire::Member& record) {
    replicas_.Report(record);
    exchange_.Report(record);
    // A node that cannot write or read yet must not draw targets and rules from the others.
    if (has_been_ready_) record.set_prometheus_config_hash(prometheus_config_hash_);
  });
  SB_RETURN_IF_ERROR(AwaitFirstHeartbeat(interrupt));
  if (membership_.has_had_heartbeat()) SB_RETURN_IF_ERROR(config_syncer_.Sync());
  writer_.emplace(membership_, publisher_.emplace(membership_), router_);
  reconciler_.emplace(membership_, replicas_, config_syncer_, *peers_, file_policies);
  leader_tasks_.emplace(membership_, *publisher_, router_);
  auxiliary_.Start();
  exchange_.Start();
  return OkStatus();
}

Status Node::AwaitFirstHeartbeat(const Interrupt& interrupt) {
  constexpr Milliseconds kWarningInterval{5000};
  const bool can_start_offline = shard_count() > 0;
  for (SteadyClock::time_point next_warning = SteadyClock::now() + kWarningInterval;
       !membership_.has_had_heartbeat();) {
    SB_RETURN_IF_ERROR(interrupt());
    const Status heartbeat = membership_.heartbeat_status();
    if (absl::IsFailedPrecondition(heartbeat) || absl::IsPermissionDenied(heartbeat))
      return heartbeat;
    if (SteadyClock::now() >= next_warning && !heartbeat.ok()) {
      Log(Severity::kWarning, "{}: {}",
          can_start_offline ? "starting out of touch with the cluster"
                            : "waiting to join the cluster",
          MessageOf(heartbeat));
      if (can_start_offline) break;
      next_warning += kWarningInterval;
    }
    std::this_thread::sleep_for(Milliseconds(10));
  }
  return OkStatus();
}

void Node::Stop() {
  exchange_.Stop();
  reconciler_.reset();
  membership_.Stop();
  connector_.Close();
  leader_tasks_.reset();
}

Status Node::Close() {
  Stop();
  const Status saved = auxiliary_.Close();
  SB_RETURN_IF_ERROR(replicas_.Close());
  return saved;
}

StatusOr<uint64_t> Node::Write(storage::WriteBatch& batch) {
  SB_ASSIGN_OR_RETURN(
      const uint64_t stored,
      writer_->Write(batch, replicas_.options().LatestTime(clock_), replicas_.retention()));
  replicas_.maintenance().activity().CountWrite(stored, batch.refusals);
  return stored;
}

StatusOr<storage::Deletion> Node::Delete(const storage::Selector& selector, TimeRange range) {
  SB_ASSIGN_OR_RETURN(const storage::Deletion deletion, writer_->Delete(selector, range));
  SB_RETURN_IF_ERROR(exchange_.DeleteExemplars(selector, range));
  return deletion;
}

std::shared_ptr<const Querier> Node::Read(Interrupt interrupt, query::Budget& budget,
                                          bool allows_partial) {
  return std::make_shared<ClusterQuerier>(membership_, *publisher_, router_, std::move(interrupt),
                                          budget, allows_partial);
}

StoreReport Node::Report() {
  StoreReport report;
  for (const ReplicaSet::Ptr& replica : replicas_.All())
    report.Add(replica->database(), fmt::format("{:03}/", replica->shard()));
  auxiliary_.AddTo(report);
  return report;
}

// A node is not ready until it has caught up on its shards, so a rolling restart that waits for
// readiness never takes down a shard's only serving replica.
Status Node::readiness() {
  if (has_been_ready_) return OkStatus();
  const auto not_yet = [](std::string_view why) {
    return Error(StatusCode::kUnavailable, "the node is not ready yet: {}", why);
  };
  if (const Status heartbeat = membership_.heartbeat_status(); !heartbeat.ok())
    return not_yet(MessageOf(heartbeat));
  const Membership::ViewPtr view = membership_.view();
  const Member& self = *view->Find(membership_.self());
  for (uint32_t shard = 0; shard < view->shard_count(); ++shard) {
    if (const Status writable = view->CheckWritable(shard); !writable.ok())
      return not_yet(MessageOf(writable));
    if (view->Owns(self.id(), shard) && !view->Serves(self, shard))
      return not_yet(fmt::format("it has yet to catch up on shard {}", shard));
  }
  has_been_ready_ = true;
  return OkStatus();
}

v1::GetClusterStatusResponse Node::Describe() {
  const Status heartbeat = membership_.heartbeat_status();
  v1::GetClusterStatusResponse status = DescribeCluster(*membership_.view());
  status.set_name(membership_.cluster());
  status.set_node_id(membership_.self());
  status.set_problem(Printable(MessageOf(heartbeat)));
  status.set_settled(status.settled() && heartbeat.ok());
  return status;
}

void Node::AnnouncePrometheusConfig(uint64_t hash) {
  prometheus_config_hash_ = hash;
  membership_.RequestHeartbeat();
}

bool Node::IsAssignedHere(std::string_view name) const {
  return has_been_ready_ && membership_.is_live() &&
         IsAssignedTo(*membership_.view(), membership_.self(), prometheus_config_hash_, name);
}

StatusOr<ClusterControl::Pieces> Node::SendCopy(const wire::CopyShardRequest& request) {
  SB_ASSIGN_OR_RETURN(ReplicaSet::Ptr replica,
                      router_.LocalReplica(request.cluster_id(), request.shard()));
  if (replica->state() != v1::ShardCopy::STATE_SERVING)
    return absl::UnavailableError("its copy is not serving");
  return SendFiles(std::move(replica));
}

}  // namespace silverback::server::cluster
