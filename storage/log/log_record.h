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

inline constexpr FileFormat kLogFormat{"SBlg", 2};
inline constexpr std::string_view kLogSuffix = ".log";
// A buffer that grew past this is freed, not reused.
inline constexpr size_t kMaxKeptLogBytes = size_t{4} << 20;

// Builds the record of one shard's samples in a write. Reuse one: it keeps its buffers.
class LogRecordBuilder {
 public:
  // Takes the `sample_count` samples of the picked runs, which must have their handles. Returns the
  // frames, which are valid until the next call. A record is written twice if its loss would cost
  // more than its own samples: if it names series, deletes, or `may_overwrite`.
  ByteView Build(uint32_t shard, const WriteBatch& batch, RunIndexes picked, size_t sample_count,
                 bool may_overwrite);
  // Keeps one huge write from pinning its buffers.
  void ReleaseIfLarge() {
    if (samples_.capacity() + frames_.capacity() > kMaxKeptLogBytes) *this = {};
  }

 private:
  ByteView PutFrames(FrameKind kind, ByteView payload, bool twice);

  Bytes samples_;
  Bytes frames_;
};

struct LoggedSeries {
  SeriesId id;
  std::string_view key;
};
Bytes SeriesRecords(uint32_t shard, std::span<const LoggedSeries> series);
Bytes DeletionRecord(uint32_t shard, std::span<const SeriesId> ids, TimeRange range);
// A position applies to the whole database, but its record names shard 0.
Bytes PositionRecord(Position position);

struct LogRecord {
  uint32_t shard = 0;
  FrameKind kind{};
  ByteView body;
};

StatusOr<LogRecord> ParseLogRecord(const Frame& frame);

struct LoggedDeletion {
  TimeRange range;
  std::vector<SeriesId> ids;
};

// Takes a record of either kind. The keys borrow from it or from `buffer`.
StatusOr<std::vector<LoggedSeries>> ParseLoggedSeries(const LogRecord& record, Bytes& buffer);
StatusOr<LoggedDeletion> ParseLoggedDeletion(ByteView body);
StatusOr<Position> ParseLoggedPosition(ByteView body);

}  // namespace silverback::storage
