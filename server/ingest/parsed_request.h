// What every ingest protocol brings besides samples.
#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "silverback/base/status.h"
#include "silverback/server/config/limits.h"
#include "silverback/storage/series/series_key.h"
#include "silverback/storage/write_batch.h"

namespace silverback::server {

struct MetricMetadata {
  std::string type;  // As Prometheus names it.
  std::string help;
  std::string unit;

  bool operator==(const MetricMetadata&) const = default;
};

// Pairs of a metric name and its metadata.
using MetadataList = std::vector<std::pair<std::string, MetricMetadata>>;

// Something that is not stored just as it came, though the request succeeds.
enum class LossyConversion : uint8_t {
  kExemplarSkipped,
  kStringFieldSkipped,
  kIntegerRounded,
  kTimeTruncated
};
inline constexpr auto kLossyConversionNames = std::to_array<std::string_view>(
    {"exemplar_skipped", "string_field_skipped", "integer_rounded", "time_truncated"});

// What a parser makes of one request. Not thread-safe.
struct ParsedRequest {
  void Count(LossyConversion what, uint64_t count = 1) {
    conversions[static_cast<size_t>(what)] += count;
  }

  // One sample of the series with these labels, which it reorders. An error past the limits of a
  // request.
  Status Add(std::span<storage::Label> labels, int64_t time, double value);
  // The same for the samples that were added to the batch since its last run.
  Status EndRun(std::span<storage::Label> labels);

  void Clear() {
    batch.Clear();
    metadata.clear();
    conversions = {};
    key_bytes = 0;
  }

  storage::WriteBatch batch;
  MetadataList metadata;
  std::array<uint64_t, kLossyConversionNames.size()> conversions{};
  size_t key_bytes = 0;
  size_t max_key_bytes = kMaxLabelBytesPerRequest;
};

// Such as "3 for too_far_in_future: ...", in one line. Empty if nothing was refused.
std::string DescribeRefusals(const storage::Refusals& refusals);

}  // namespace silverback::server
