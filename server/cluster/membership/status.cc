#include "silverback/server/cluster/membership/status.h"

#include <algorithm>

namespace silverback::server::cluster {
namespace {

v1::ClusterNode::State StateOf(const Member& member) {
  if (member.record.has_lapsed()) return v1::ClusterNode::STATE_LAPSED;
  if (member.record.has_stopped()) return v1::ClusterNode::STATE_STOPPED;
  return member.is_live() ? v1::ClusterNode::STATE_LIVE : v1::ClusterNode::STATE_SILENT;
}

v1::ClusterShard::Health HealthOf(const View& view, uint32_t shard) {
  if (!view.CheckWritable(shard).ok()) return v1::ClusterShard::HEALTH_DOWN;
  return view.IsServedByOwners(shard) && view.OwnersOf(shard).size() == view.replication_factor()
             ? v1::ClusterShard::HEALTH_WHOLE
             : v1::ClusterShard::HEALTH_DEGRADED;
}

// A replica that is behind may not know how long its stream is, so lag is measured from the highest
// head that any replica reports.
int64_t LagOf(const View& view, const ReplicaReport& report) {
  uint64_t head = 0;
  for (const Member& member : view.members()) {
    const ReplicaReport* const other = member.ReplicaOf(report.shard());
    if (other != nullptr && other->position().epoch() == report.position().epoch())
      head = std::max(head, other->head());
  }
  return static_cast<int64_t>(head - std::min(head, report.position().sequence()));
}

void AddShard(const View& view, uint32_t shard, v1::GetClusterStatusResponse& status) {
  v1::ClusterShard& out = *status.add_shards();
  out.set_shard(static_cast<int32_t>(shard));
  out.set_health(HealthOf(view, shard));
  out.mutable_owners()->Add(view.OwnersOf(shard).begin(), view.OwnersOf(shard).end());
  std::pair<storage::Position, int64_t> furthest;
  for (int i = 0; const Member& member : view.members()) {
    v1::ClusterNode& node = *status.mutable_nodes(i++);
    const ReplicaReport* const report = member.ReportOn(shard);
    if (report == nullptr && !view.Owns(member.id(), shard)) continue;
    v1::ShardCopy& copy = *out.add_copies();
    copy.set_node_id(member.id());
    copy.set_state(report == nullptr ? v1::ShardCopy::STATE_COPYING : report->state());
    if (report != nullptr) copy.set_problem(report->problem());
    if (member.ReplicaOf(shard) == nullptr) continue;
    if (report->has_losses() && copy.problem().empty())
      copy.set_problem("damage has cost it samples");
    copy.set_sequence(static_cast<int64_t>(report->position().sequence()));
    copy.set_lag(LagOf(view, *report));
    copy.set_series_count(static_cast<int64_t>(report->series()));
    furthest = std::max(furthest, {FromWire(report->position()), copy.series_count()});
    node.set_shard_count(node.shard_count() + 1);
    node.set_series_count(node.series_count() + copy.series_count());
    node.set_lag(std::max(node.lag(), copy.lag()));
  }
  status.set_series_count(status.series_count() + furthest.second);
  if (!view.IsServedByOwners(shard) || out.copies_size() != out.owners_size())
    status.set_settled(false);
}

}  // namespace

v1::GetClusterStatusResponse DescribeCluster(const View& view) {
  v1::GetClusterStatusResponse status;
  status.set_replicas(static_cast<int32_t>(view.replication_factor()));
  status.set_settled(std::ranges::all_of(view.members(), &Member::is_live));
  for (const Member& member : view.members()) {
    v1::ClusterNode& node = *status.add_nodes();
    node.set_node_id(member.id());
    node.set_address(member.record.address());
    node.set_state(StateOf(member));
    node.set_drained(view.IsDrained(member.id()));
  }
  for (uint32_t shard = 0; shard < view.shard_count(); ++shard) AddShard(view, shard, status);
  for (int i = 0; const Member& member : view.members()) {
    v1::ClusterNode& node = *status.mutable_nodes(i++);
    node.set_live_series_count(member.record.has_live_series()
                                   ? static_cast<int64_t>(member.record.live_series())
                                   : node.series_count());
  }
  return status;
}

}  // namespace silverback::server::cluster
