#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "silverback/base/clock.h"
#include "silverback/base/quota.h"
#include "silverback/server/ingest/parsed_request.h"
#include "silverback/server/services/lifecycle.h"
#include "silverback/server/services/request_context.h"

namespace silverback::server {

class AuxiliaryStore;

// The one way in for samples. Every protocol parses its bytes into a ParsedRequest and calls Write.
// Thread-safe.
class IngestService {
 public:
  // The limits on requests follow from `memory_limit`, and `lookback_ms` is --query-lookback. The
  // other arguments must outlive the service.
  IngestService(uint64_t memory_limit, int64_t lookback_ms, const Lifecycle& lifecycle,
                const Clock& clock);

  // Empties `parsed` and gives it the limits of one request, which a parser then enforces.
  void Prepare(ParsedRequest& parsed) const;
  // A protocol that has histograms calls this one, which also has their memory reserved.
  void Prepare(const RequestContext& context, ParsedRequest& parsed) const;

  // Stores the valid samples, the exemplars and the metadata, and returns how many samples it
  // stored. The others join `parsed.batch.refusals`. A write is never interrupted, so a sender that
  // hangs up without waiting for the reply loses nothing. Unavailable means that the sender should
  // retry.
  StatusOr<uint64_t> Write(const RequestContext& context, ParsedRequest& parsed);

  // A write stream keeps the keys of the series that it has named, and all streams share one quota
  // for them. A stream starts with an empty reservation, and grows it to `bytes` as it names more.
  QuotaReservation NewStreamReservation() { return QuotaReservation(stream_key_bytes_); }
  static Status GrowStreamReservation(QuotaReservation& reservation, size_t bytes);

  // Returns the time for samples that come without one.
  int64_t NowMs() const { return clock_.NowMs(); }
  int64_t lookback_ms() const { return lookback_ms_; }
  size_t max_decompressed_bytes() const { return max_decompressed_bytes_; }
  // Returns how often writes have needed a conversion since the server started.
  uint64_t conversion_count(LossyConversion kind) const {
    return conversions_[static_cast<size_t>(kind)];
  }
  // Returns how many samples were stored with a time that was probably sent in the wrong unit.
  uint64_t suspect_time_count() const { return suspect_times_; }
  uint64_t accepted_exemplar_count() const { return accepted_exemplars_; }
  uint64_t skipped_exemplar_count(ExemplarFault fault) const {
    return skipped_exemplars_[static_cast<size_t>(fault)];
  }

 private:
  void WriteAuxiliary(AuxiliaryStore& store, ParsedRequest& parsed);

  const Lifecycle& lifecycle_;
  const Clock& clock_;
  const int64_t lookback_ms_;
  const size_t max_decompressed_bytes_;
  Quota stream_key_bytes_;
  std::array<std::atomic<uint64_t>, kLossyConversionNames.size()> conversions_{};
  std::atomic<uint64_t> suspect_times_ = 0;
  std::atomic<uint64_t> accepted_exemplars_ = 0;
  std::array<std::atomic<uint64_t>, kExemplarFaultNames.size()> skipped_exemplars_{};
};

}  // namespace silverback::server
