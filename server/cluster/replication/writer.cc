#include "silverback/server/cluster/replication/writer.h"

#include <algorithm>

#include "silverback/server/cluster/replication/sample_packing.h"
#include "silverback/storage/rollup/screening.h"
#include "silverback/storage/series/series_key.h"
#include "silverback/storage/write_path.h"

namespace silverback::server::cluster {
namespace {

// The positions of the runs with valid keys, which it makes canonical.
std::vector<std::vector<uint32_t>> SplitByShard(storage::WriteBatch& batch, uint32_t shard_count) {
  std::vector<std::vector<uint32_t>> by_shard(shard_count);
  std::string canonical;
  for (uint32_t i = 0; i < batch.runs.size(); ++i) {
    storage::WriteBatch::Run& run = batch.runs[i];
    if (run.begin == run.end) continue;
    if (run.handle.id == 0) {
      if (const std::optional<storage::KeyFault> fault =
              storage::Canonicalize(run.key, canonical)) {
        batch.refusals.Add(fault->reason, run.end - run.begin, [&] { return fault->message; });
        continue;
      }
      // Here a handle says only that the key is canonical as it was sent, and which shard it has.
      const bool was_canonical = canonical == run.key;
      if (!was_canonical) run.key = batch.Own(canonical);
      run.handle = {.id = was_canonical ? 1U : 0U,
                    .shard = storage::ShardOf(storage::HashKey(run.key), shard_count)};
      batch.has_new_handles = true;
    }
    by_shard[run.handle.shard].push_back(i);
  }
  return by_shard;
}

void RefuseExpired(const storage::Retention& retention, storage::WriteBatch& batch,
                   const std::vector<std::vector<uint32_t>>& by_shard) {
  const int64_t horizon = retention.Horizon();
  const auto is_old = [&](int64_t time) { return time <= horizon; };
  if (std::ranges::none_of(batch.samples.times, is_old)) return;
  for (const std::vector<uint32_t>& picked : by_shard) {
    for (const uint32_t i : picked) {
      storage::WriteBatch::Run& run = batch.runs[i];
      if (std::ranges::any_of(batch.TimesOf(run), is_old))
        RefuseExpiredSamples(retention, run.key, batch, run);
    }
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
  if (std::ranges::any_of(batch.samples.times, [&](int64_t time) { return time > latest_time; }))
    storage::RefuseFutureSamples(batch, latest_time);
  std::vector<std::vector<uint32_t>> by_shard = SplitByShard(batch, view->shard_count());
  RefuseExpired(retention, batch, by_shard);
  // A node that does not answer must not stop the writes that other owners can take.
  for (const Member& node : view->members()) {
    bool is_worth_asking = node.record.is_full() || publisher_.WasFull(node.id());
    for (uint32_t shard = 0; shard < by_shard.size() && is_worth_asking; ++shard)
      is_worth_asking =
          !view->Serves(node, shard) || Screen(node, shard, batch, by_shard[shard]).ok();
  }

  std::vector<Publisher::Parcel> parcels;
  for (uint32_t shard = 0; shard < by_shard.size(); ++shard) {
    std::erase_if(by_shard[shard],
                  [&](uint32_t run) { return batch.TimesOf(batch.runs[run]).empty(); });
    SB_ASSIGN_OR_RETURN(std::vector<std::string> pieces, PackSamples(batch, by_shard[shard]));
    for (std::string& piece : pieces)
      parcels.emplace_back(Publisher::Parcel{shard, {}}).change.set_samples(std::move(piece));
  }
  SB_ASSIGN_OR_RETURN(const std::vector<wire::Outcome> outcomes,
                      publisher_.Deliver(std::move(parcels), kWriteTimeout));
  uint64_t stored = 0;
  for (const wire::Outcome& outcome : outcomes) {
    stored += outcome.written().accepted_samples();
    for (const v1::Refusal& refusal : outcome.written().refusals())
      batch.refusals.Add(ReasonNumbered(refusal.reason() - 1), refusal.sample_count(),
                         [&] { return refusal.example(); });
  }
  return stored;
}

Status Writer::Screen(const Member& node, uint32_t shard, storage::WriteBatch& batch,
                      std::span<const uint32_t> picked) {
  constexpr size_t kMaxKeyBytes = size_t{512} << 10;

  for (size_t begin = 0, end = 0; begin < picked.size(); begin = end) {
    wire::AskRequest request;
    request.set_shard(shard);
    for (size_t bytes = 0; end < picked.size() && bytes < kMaxKeyBytes; ++end) {
      request.mutable_screen()->add_keys()->assign(batch.runs[picked[end]].key);
      bytes += batch.runs[picked[end]].key.size();
    }

    const StatusOr<wire::AskResponse> response =
        router_.AskNode(node, std::move(request), NeverInterrupt);
    SB_RETURN_IF_ERROR(response.status());
    for (const wire::AskResponse::Refused& refused : response->refused()) {
      if (refused.index() >= end - begin) continue;
      storage::WriteBatch::Run& run = batch.runs[picked[begin + refused.index()]];
      batch.refusals.Add(ReasonNumbered(refused.reason()), run.end - run.begin, [&] {
        return fmt::format("on the node {}, {}", node.id(), refused.example());
      });
      run.end = run.begin;
    }
  }
  return OkStatus();
}

StatusOr<storage::Deletion> Writer::Delete(const storage::Selector& selector, TimeRange range) {
  SB_RETURN_IF_ERROR(storage::Database::CheckDeletable(selector));
  wire::Change change;
  *change.mutable_deletion()->mutable_selector() = ToWire(selector);
  *change.mutable_deletion()->mutable_range() = ToWire(range);
  // An entry that no copy can apply would stop every shard.
  SB_RETURN_IF_ERROR(FromWire(change.deletion().selector()).status());
  if (change.ByteSizeLong() > kMaxEntryBytes)
    return Invalid("the selector has over {} bytes", kMaxEntryBytes);
  std::vector<Publisher::Parcel> parcels(membership_.view()->shard_count());
  for (uint32_t shard = 0; shard < parcels.size(); ++shard) parcels[shard] = {shard, change};
  SB_ASSIGN_OR_RETURN(const std::vector<wire::Outcome> outcomes,
                      publisher_.Deliver(std::move(parcels), kDeletionTimeout));
  storage::Deletion deletion;
  for (const wire::Outcome& outcome : outcomes) {
    deletion.series += outcome.deleted_series();
    deletion.widened_to_ms = std::max(deletion.widened_to_ms, outcome.widened_to_ms());
  }
  return deletion;
}

}  // namespace silverback::server::cluster
