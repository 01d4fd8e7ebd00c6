// The records of the write-ahead log. Each belongs to one shard and can be read on its own.
// docs/formats.md gives the bytes.
#pragma once

#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "silverback/base/samples.h"
#include "silverback/storage/io/frame.h"
#include "silverback/storage/position.h"
#include "silverback/storage/write_batch.h"

namespace silverback::storage {

inline constexpr FileFormat kLogFormat{"SBlg", 1};
inline constexpr std::string_view kLogSuffix = ".log";
// A buffer that grew past this is freed, not reused.
inline constexpr size_t kMaxKeptLogBytes = size_t{4} << 20;

// Builds the records of one shard's part of a write. Reuse one: it keeps its buffers.
class LogRecordBuilder {
 public:
  void Start(uint32_t shard);
  void AddSeries(SeriesId id, std::string_view key);
  // Adds the `sample_count` samples of the picked runs, which must have their handles. Returns the
  // framed records, which are valid until the next Start. A record is written twice if its loss
  // would cost more than its own samples: if it names series, deletes, or `may_overwrite`.
  ByteView Finish(const WriteBatch& batch, RunIndexes picked, size_t sample_count,
                  bool may_overwrite);

  // Keeps one huge write from pinning its buffers.
  void ReleaseIfLarge() {
    if (samples_.capacity() + frames_.capacity() > kMaxKeptLogBytes) *this = {};
  }

 private:
  Bytes series_;
  Bytes samples_;
  Bytes frames_;
  size_t prefix_size_ = 0;
};

Bytes DeletionRecord(uint32_t shard, std::span<const SeriesId> ids, TimeRange range);
// A position applies to the whole database, but its record names shard 0.
Bytes PositionRecord(Position position);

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
struct LoggedDeletion {
  TimeRange range;
  std::vector<SeriesId> ids;
};

StatusOr<std::vector<LoggedSeries>> ParseLoggedSeries(ByteView body);
StatusOr<LoggedDeletion> ParseLoggedDeletion(ByteView body);
StatusOr<Position> ParseLoggedPosition(ByteView body);

}  // namespace silverback::storage
