// What every ingest protocol brings besides samples.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <map>
#include <mutex>
#include <span>
#include <string>
#include <string_view>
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
  std::vector<std::pair<std::string, MetricMetadata>> metadata;  // By metric name.
  std::array<uint64_t, kLossyConversionNames.size()> conversions{};
  size_t key_bytes = 0;
  size_t max_key_bytes = kMaxLabelBytesPerRequest;
};

// Such as "3 for too_far_in_future: ...", in one line. Empty if nothing was refused.
std::string DescribeRefusals(const storage::Refusals& refusals);

// The server's memory of those things, since it started. Thread-safe.
class Intake {
 public:
  void Add(ParsedRequest& parsed);

  uint64_t conversions(size_t what) const { return altered_[what]; }
  // The first by name, or only the one named.
  std::vector<std::pair<std::string, MetricMetadata>> Infos(std::string_view name,
                                                            size_t limit) const;

 private:
  std::array<std::atomic<uint64_t>, kLossyConversionNames.size()> altered_{};
  mutable std::mutex mutex_;
  std::map<std::string, MetricMetadata, std::less<>> infos_;
  size_t info_bytes_ = 0;
};

}  // namespace silverback::server
