#include "silverback/server/cluster/replication/writer.h"

#include <algorithm>

#include "silverback/server/cluster/replication/sample_packing.h"
#include "silverback/storage/admission.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server::cluster {
namespace {

// Returns the positions of the admitted runs, by shard.
std::vector<std::vector<uint32_t>> Admit(storage::WriteBatch& batch,
                                         const storage::AdmissionRules& rules) {
  std::vector<std::vector<uint32_t>> by_shard(rules.shard_count);
  for (storage::Admission admission(batch, rules); admission.NextSlice();) {
    for (uint32_t shard = 0; shard < rules.shard_count; ++shard)
      std::ranges::copy(admission.RunsOf(shard), std::back_inserter(by_shard[shard]));
  }
  return by_shard;
}

// The refusal is final. A 503 would have the sender hold back its floats until the upgrade is over.
void RefuseHistogramsUnlessKnown(const View& view, storage::WriteBatch& batch) {
  const Status known = view.CheckAllKnow(FeatureLevel::kHistograms);
  if (known.ok()) return;
  for (storage::WriteBatch::Run& run : batch.runs) {
    if (!run.has_histograms) continue;
    batch.RefuseAll(run, storage::RefusalReason::kUnsupportedType, [&] {
      return fmt::format("{} has native histograms, which the cluster cannot store yet: {}",
                         storage::DescribeKey(run.key), MessageOf(known));
    });
  }
}

// A newer release may have reasons that this one lacks.
storage::RefusalReason ReasonNumbered(uint64_t number) {
  return number < storage::kRefusalReasonCount ? static_cast<storage::RefusalReason>(number)
                                               : storage::RefusalReason::kMalformed;
}

}  // namespace

StatusOr<uint64_t> Writer::Write(storage::WriteBatch& batch, int64_t latest_time,
                                 const storage::Retention& retention) {
  const Membership::ViewPtr view = membership_.view();
  if (!batch.histograms.empty()) RefuseHistogramsUnlessKnown(*view, batch);
  std::vector<std::vector<uint32_t>> by_shard =
      Admit(batch, {latest_time, retention, view->shard_count()});

  Status shortage;
  // Only nodes that report being full are asked. One that does not answer is skipped, so that it
  // cannot stop writes that other owners can take.
  for (const Member& node : view->members()) {
    bool is_worth_asking = node.record.is_full() || publisher_.WasFull(node.id());
    for (uint32_t shard = 0; shard < by_shard.size() && is_worth_asking; ++shard)
      is_worth_asking = !view->Serves(node, shard) ||
                        CheckSeriesLimits(node, shard, batch, by_shard[shard], shortage).ok();
  }

  std::vector<Publisher::ShardChange> changes;
  for (uint32_t shard = 0; shard < by_shard.size(); ++shard) {
    std::erase_if(by_shard[shard], [&](uint32_t run) { return batch.runs[run].empty(); });
    SB_ASSIGN_OR_RETURN(std::vector<wire::Change> pieces, PackSamples(batch, by_shard[shard]));
    for (wire::Change& piece : pieces) changes.push_back({shard, std::move(piece)});
  }
  SB_ASSIGN_OR_RETURN(const std::vector<wire::Outcome> outcomes,
                      publisher_.Publish(std::move(changes), kWriteTimeout));
  // The series that exist have taken their samples, and the retry will bring the others.
  SB_RETURN_IF_ERROR(shortage);
  uint64_t stored = 0;
  for (const wire::Outcome& outcome : outcomes) {
    stored += outcome.written().accepted_samples();
    for (const v1::Refusal& refusal : outcome.written().refusals())
      batch.refusals.Add(ReasonNumbered(refusal.reason() - 1), refusal.sample_count(),
                         [&] { return refusal.example(); });
  }
  return stored;
}

Status Writer::CheckSeriesLimits(const Member& node, uint32_t shard, storage::WriteBatch& batch,
                                 std::span<const uint32_t> picked, Status& shortage) {
  constexpr size_t kMaxKeyBytes = size_t{512} << 10;

  for (size_t begin = 0, end = 0; begin < picked.size(); begin = end) {
    wire::AskRequest request;
    request.set_shard(shard);
    for (size_t bytes = 0; end < picked.size() && bytes < kMaxKeyBytes; ++end) {
      request.mutable_check_series_limits()->add_keys()->assign(batch.runs[picked[end]].key);
      bytes += batch.runs[picked[end]].key.size();
    }

    const StatusOr<wire::AskResponse> response =
        router_.AskNode(node, std::move(request), NeverInterrupt);
    SB_RETURN_IF_ERROR(response.status());
    for (const wire::AskResponse::Refused& refused : response->refused()) {
      if (refused.index() >= end - begin) continue;
      if (refused.is_passing() && shortage.ok()) {
        shortage = Error(StatusCode::kUnavailable,
                         "--memory-limit or a series limit leaves the node {} no room for new "
                         "series just now; try again",
                         node.id());
      }
      storage::WriteBatch::Run& run = batch.runs[picked[begin + refused.index()]];
      batch.RefuseAll(run, ReasonNumbered(refused.reason()), [&] {
        return fmt::format("on the node {}, {}", node.id(), refused.example());
      });
    }
  }
  return OkStatus();
}

StatusOr<storage::Deletion> Writer::Delete(const storage::Selector& selector, TimeRange range) {
  SB_RETURN_IF_ERROR(storage::Database::CheckDeletable(selector));
  wire::Change change;
  *change.mutable_deletion()->mutable_selector() = ToWire(selector);
  *change.mutable_deletion()->mutable_range() = ToWire(range);
  // An entry that no replica can apply would stop every shard.
  SB_RETURN_IF_ERROR(FromWire(change.deletion().selector()).status());
  if (change.ByteSizeLong() > kMaxEntryBytes)
    return Invalid("the selector has over {} bytes", kMaxEntryBytes);
  std::vector<Publisher::ShardChange> changes(membership_.view()->shard_count());
  for (uint32_t shard = 0; shard < changes.size(); ++shard) changes[shard] = {shard, change};
  SB_ASSIGN_OR_RETURN(const std::vector<wire::Outcome> outcomes,
                      publisher_.Publish(std::move(changes), kDeletionTimeout));
  storage::Deletion deletion;
  for (const wire::Outcome& outcome : outcomes) {
    deletion.series += outcome.deleted_series();
    deletion.widened_to_ms = std::max(deletion.widened_to_ms, outcome.widened_to_ms());
  }
  return deletion;
}

}  // namespace silverback::server::cluster
