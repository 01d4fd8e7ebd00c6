// The records of the write-ahead log. Each belongs to one shard and can be read on its own.
// docs/formats.md gives the bytes.
#pragma once

#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "silverback/codecs/samples.h"
#include "silverback/storage/io/frame.h"
#include "silverback/storage/write_batch.h"

namespace silverback::storage {

inline constexpr FileFormat kLogFormat{"SBlg", 1};
inline constexpr std::string_view kLogSuffix = ".log";
// A buffer that grew past this is freed, not reused.
inline constexpr size_t kMostKeptLogBytes = size_t{4} << 20;

// The control byte before each logged sample. Its low four bits give the size of the trimmed value.
namespace log_control {
inline constexpr uint8_t kSizeMask = 0x0f;
inline constexpr uint8_t kSameValue = 9;  // In place of a size.
inline constexpr uint8_t kSeriesMask = 0x30;
inline constexpr uint8_t kSameSeries = 0x00;
inline constexpr uint8_t kNextSeries = 0x10;
inline constexpr uint8_t kSeriesFollows = 0x20;
inline constexpr uint8_t kTimeMask = 0xc0;
inline constexpr uint8_t kSameTime = 0x00;
inline constexpr uint8_t kSameStep = 0x40;
inline constexpr uint8_t kStepFollows = 0x80;
}  // namespace log_control

// Builds the records of one shard's part of a write. Reuse one: it keeps its buffers.
class LogRecordBuilder {
 public:
  // At most `max_samples` calls of AddSample may follow.
  void Start(uint32_t shard, size_t max_samples);

  void AddSeries(SeriesId id, std::string_view key);

  void AddSample(SeriesId id, int64_t time, double value) {
    using namespace log_control;  // NOLINT(google-build-using-namespace)
    uint8_t* const control = next_;
    uint8_t* next = control + 1;
    uint8_t flags = id == id_ ? kSameSeries : kNextSeries;
    if (id - id_ > 1) {
      flags = kSeriesFollows;
      next = StoreVarint(next, ZigZag(id - id_));
    }
    if (const uint64_t step = Distance(time_, time); step != 0) {
      flags |= step == step_ ? kSameStep : kStepFollows;
      if (step != step_) next = StoreVarint(next, ZigZag(step));
      step_ = step;
    }
    const uint64_t bits = ToBits(value);
    const bool repeats = bits == bits_;
    const size_t size = repeats ? 0 : TrimmedSize(bits);
    next = StoreTrimmed(next, bits, size);
    *control = flags | (repeats ? kSameValue : static_cast<uint8_t>(size));
    next_ = next;
    id_ = id;
    time_ = time;
    bits_ = bits;
  }

  // The framed records, valid until the next Start.
  ByteView Finish();

  // Keeps one huge write from pinning its buffers.
  void ReleaseIfLarge() {
    if (samples_.capacity() + frames_.capacity() > kMostKeptLogBytes) *this = {};
  }

 private:
  Bytes series_;
  Bytes samples_;
  Bytes frames_;
  size_t prefix_size_ = 0;
  uint8_t* next_ = nullptr;
  SeriesId id_ = 0;
  int64_t time_ = 0;
  uint64_t step_ = 0;
  uint64_t bits_ = 0;
};

Bytes DeletionRecord(uint32_t shard, std::span<const SeriesId> ids, TimeRange range);

struct LogRecord {
  uint32_t shard = 0;
  FrameKind kind{};
  ByteView body;
};

StatusOr<LogRecord> ParseLogRecord(const Frame& frame);

struct LoggedSeries {
  SeriesId id;
  std::string_view key;
};
struct LoggedSample {
  SeriesId id;
  int64_t time;
  double value;
};
struct LoggedDeletion {
  TimeRange range;
  std::vector<SeriesId> ids;
};

StatusOr<std::vector<LoggedSeries>> ParseLoggedSeries(ByteView body);
// Replaces `samples`.
Status ParseLoggedSamples(ByteView body, std::vector<LoggedSample>& samples);
StatusOr<LoggedDeletion> ParseLoggedDeletion(ByteView body);

}  // namespace silverback::storage
