// The form into which every ingest protocol parses a request.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "silverback/base/status.h"
#include "silverback/server/auxiliary/exemplar_batch.h"
#include "silverback/server/auxiliary/metric_metadata.h"
#include "silverback/server/config/limits.h"
#include "silverback/storage/series/series_key.h"
#include "silverback/storage/write_batch.h"

namespace silverback::server {

// A way in which input is changed or skipped, though its request succeeds.
enum class LossyConversion : uint8_t {
  kExemplarSkipped,
  kStringFieldSkipped,
  kIntegerRounded,
  kTimeTruncated,
  kNanSkipped,
  kMetadataSkipped,
  kExemplarAttributesSkipped
};
inline constexpr auto kLossyConversionNames = std::to_array<std::string_view>(
    {"exemplar_skipped", "string_field_skipped", "integer_rounded", "time_truncated", "nan_skipped",
     "metadata_skipped", "exemplar_attributes_skipped"});

// The samples of one request, and what came with them. Not thread-safe.
struct ParsedRequest {
  void Count(LossyConversion kind, uint64_t count = 1) {
    conversions[static_cast<size_t>(kind)] += count;
  }

  // Adds one sample of the series with these labels, which it reorders. Returns OutOfRange once the
  // request is past its limits.
  Status Add(std::span<storage::Label> labels, int64_t time, double value);
  // Gives the samples that were added to the batch since its last run to the series with these
  // labels, and fails as Add does.
  Status EndRun(std::span<storage::Label> labels);

  // Adds a histogram for `batch.EndHistogramRun`. If there is an error instead, it refuses the
  // sample by the name of the series `key`. Fails once the request is past its limits.
  Status AddHistogram(std::string_view key, int64_t time, const StatusOr<HistogramView>& histogram);
  // Adds or refuses a histogram as a run of its own, as Add does with a float.
  Status Add(std::span<storage::Label> labels, int64_t time,
             const StatusOr<HistogramView>& histogram);
  // Calls `reserve_memory` if the histograms and exemplars have grown by enough since it last did.
  Status ReserveMemory() {
    constexpr size_t kReservationStep = size_t{64} * 1024;
    const size_t bytes = histogram_bytes + exemplars.bytes;
    if (bytes < reserved_bytes + kReservationStep || !reserve_memory) return OkStatus();
    reserved_bytes = bytes;
    return reserve_memory(bytes);
  }
  // Returns how many histograms the batch has, which after a write are those that were stored.
  uint64_t CountHistograms() const;

  void Clear() {
    batch.Clear();
    exemplars = {};
    metadata.clear();
    conversions = {};
    key_bytes = 0;
    histogram_bytes = 0;
    reserve_memory = nullptr;
    reserved_bytes = 0;
    time_unit_ns = 1'000'000;
  }

  storage::WriteBatch batch;
  ExemplarBatch exemplars;
  MetadataList metadata;
  std::array<uint64_t, kLossyConversionNames.size()> conversions{};
  // The unit in which the parser read the times.
  int64_t time_unit_ns = 1'000'000;
  size_t key_bytes = 0;
  size_t max_key_bytes = kMaxLabelBytesPerRequest;
  // The memory of the histograms has a limit of its own, as it can be 30 times their encoded size.
  size_t histogram_bytes = 0;
  size_t max_histogram_bytes = kMaxDecompressedBytes;
  // If this is set, it is called with the size of the histograms and exemplars as they grow.
  std::function<Status(size_t)> reserve_memory;
  size_t reserved_bytes = 0;
};

// Returns one line such as "3 for too_far_in_future: ...", which is empty if nothing was refused.
std::string DescribeRefusals(const storage::Refusals& refusals);

}  // namespace silverback::server
