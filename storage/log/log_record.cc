#include "silverback/storage/log/log_record.h"
#include "silverback/storage/log/logged_samples.h"

#include <algorithm>
#include <limits>

namespace silverback::storage {

void LogRecordBuilder::Start(uint32_t shard) {
  series_.clear();
  PutVarint(series_, shard);
  prefix_size_ = series_.size();
}

void LogRecordBuilder::AddSeries(SeriesId id, std::string_view key) {
  PutVarint(series_, id);
  PutSized(series_, AsBytes(key));
}

ByteView LogRecordBuilder::Finish(const WriteBatch& batch, RunIndexes picked, size_t sample_count,
                                  bool may_overwrite) {
  const std::span<const WriteBatch::Run> runs = batch.runs;
  const size_t room = prefix_size_ + sample_count * LoggedSampleWriter::kMaxBytes;
  if (samples_.size() < room) samples_.resize(room);

  LoggedSampleWriter encoder(std::copy_n(series_.data(), prefix_size_, samples_.data()));
  const auto [times, values] = batch.samples.span();
  for (const uint32_t run : picked) {
    const SeriesId id = runs[run].handle.id;
    for (size_t i = runs[run].begin, end = runs[run].end; i < end; ++i) {
      encoder.Add(id, times[i], ToBits(values[i]));
    }
  }

  frames_.clear();
  for (int copy = 0; copy < 2 && series_.size() > prefix_size_; ++copy)
    PutFrame(frames_, FrameKind::kLogSeries, series_);
  for (int copy = 0; copy < (may_overwrite ? 2 : 1); ++copy)
    PutFrame(frames_, FrameKind::kLogSamples, {samples_.data(), encoder.end()});
  return frames_;
}

Bytes DeletionRecord(uint32_t shard, std::span<const SeriesId> ids, TimeRange range) {
  Bytes payload;
  PutVarint(payload, shard);
  PutSignedVarint(payload, range.first);
  PutSignedVarint(payload, range.last);
  for (const SeriesId id : ids) PutVarint(payload, id);
  Bytes frames;
  for (int copy = 0; copy < 2; ++copy) PutFrame(frames, FrameKind::kLogDeletion, payload);
  return frames;
}

Bytes PositionRecord(Position position) {
  Bytes payload = {0};
  position.Put(payload);
  Bytes frame;
  PutFrame(frame, FrameKind::kLogPosition, payload);
  return frame;
}

StatusOr<LogRecord> ParseLogRecord(const Frame& frame) {
  if (frame.kind != FrameKind::kLogSeries && frame.kind != FrameKind::kLogSamples &&
      frame.kind != FrameKind::kLogDeletion && frame.kind != FrameKind::kLogPosition) {
    return UnexpectedFrame(frame);
  }
  ByteReader reader(frame.payload);
  const uint64_t shard = reader.Varint();
  if (!reader.ok() || shard > std::numeric_limits<uint32_t>::max()) {
    return Corrupt("a record names no shard");
  }
  return LogRecord{static_cast<uint32_t>(shard), frame.kind, reader.rest()};
}

StatusOr<std::vector<LoggedSeries>> ParseLoggedSeries(ByteView body) {
  std::vector<LoggedSeries> series;
  for (ByteReader reader(body); !reader.empty();) {
    series.push_back({reader.Varint(), AsText(reader.Sized())});
    if (series.back().key.empty()) return Corrupt("a record of series is malformed");
  }
  return series;
}

StatusOr<LoggedDeletion> ParseLoggedDeletion(ByteView body) {
  ByteReader reader(body);
  LoggedDeletion deletion{{reader.SignedVarint(), reader.SignedVarint()}, {}};
  while (!reader.empty()) deletion.ids.push_back(reader.Varint());
  if (!reader.ok()) return Corrupt("a record of a deletion is malformed");
  return deletion;
}

StatusOr<Position> ParseLoggedPosition(ByteView body) {
  ByteReader reader(body);
  const Position position = Position::Read(reader);
  if (!reader.finished()) return Corrupt("a record of a position is malformed");
  return position;
}

}  // namespace silverback::storage
