#include "silverback/server/services/ingest_service.h"

#include "silverback/server/auxiliary/auxiliary_store.h"
#include "silverback/server/config/limits.h"
#include "silverback/server/data_store.h"
#include "silverback/server/event_log.h"
#include "silverback/server/ingest/suspect_times.h"
#include "silverback/server/request_quotas.h"

namespace silverback::server {

IngestService::IngestService(uint64_t memory_limit, int64_t lookback_ms, const Lifecycle& lifecycle,
                             const Clock& clock)
    : lifecycle_(lifecycle),
      clock_(clock),
      lookback_ms_(lookback_ms),
      max_decompressed_bytes_(MaxDecompressedBytes(memory_limit)),
      stream_key_bytes_(memory_limit / 8) {}

void IngestService::Prepare(ParsedRequest& parsed) const {
  parsed.Clear();
  parsed.max_key_bytes = 2 * max_decompressed_bytes_;
  parsed.exemplars.max_bytes = max_decompressed_bytes_ / 4;
  parsed.max_histogram_bytes = max_decompressed_bytes_;
}

void IngestService::Prepare(const RequestContext& context, ParsedRequest& parsed) const {
  Prepare(parsed);
  if (DecodeMemory* const memory = context.decode_memory; memory != nullptr)
    parsed.reserve_memory = [memory](size_t bytes) { return memory->ReserveForParsed(bytes); };
}

StatusOr<uint64_t> IngestService::Write(const RequestContext& /*context*/, ParsedRequest& parsed) {
  SB_ASSIGN_OR_RETURN(DataStore* const store, lifecycle_.store());
  const StatusOr<uint64_t> stored = store->Write(parsed.batch);
  if (!stored.ok()) return LogTurnedAway(RequestKind::kWrite, stored.status());
  if (parsed.batch.refusals.total() > 0) LogRefusedSamples(parsed.batch.refusals);
  if (const SuspectTimes suspect = FindSuspectTimes(parsed); suspect.count > 0) {
    suspect_times_ += suspect.count;
    LogSuspectTimes(suspect.count, suspect.example);
  }
  WriteAuxiliary(store->auxiliary(), parsed);
  for (size_t kind = 0; kind < conversions_.size(); ++kind) {
    if (parsed.conversions[kind] > 0) conversions_[kind] += parsed.conversions[kind];
  }
  return stored;
}

void IngestService::WriteAuxiliary(AuxiliaryStore& store, ParsedRequest& parsed) {
  parsed.Count(LossyConversion::kMetadataSkipped, store.metadata().Update(parsed.metadata));
  ExemplarBatch& exemplars = parsed.exemplars;
  store.WriteExemplars(exemplars);
  if (exemplars.accepted > 0) accepted_exemplars_ += exemplars.accepted;
  for (size_t fault = 0; fault < skipped_exemplars_.size(); ++fault) {
    if (exemplars.skipped[fault] == 0) continue;
    skipped_exemplars_[fault] += exemplars.skipped[fault];
    parsed.Count(LossyConversion::kExemplarSkipped, exemplars.skipped[fault]);
  }
}

Status IngestService::GrowStreamReservation(QuotaReservation& reservation, size_t bytes) {
  if (reservation.GrowTo(bytes)) return OkStatus();
  return LogTurnedAway(
      RequestKind::kWrite,
      absl::UnavailableError(
          "write streams have named as many series as --memory-limit has room for; open "
          "another, and name only those in use"));
}

}  // namespace silverback::server
