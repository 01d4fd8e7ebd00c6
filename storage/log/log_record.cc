#include "silverback/storage/log/log_record.h"
#include "silverback/storage/io/compression.h"
#include "silverback/storage/log/logged_samples.h"

#include <algorithm>
#include <limits>
#include "silverback/storage/log/mixed_samples.h"

namespace silverback::storage {

namespace {

// A record of series ends once it has this many bytes, so that a reader can bound its size.
constexpr size_t kSeriesRecordBytes = size_t{1} << 20;

}  // namespace

ByteView LogRecordBuilder::Build(uint32_t shard, const WriteBatch& batch, RunIndexes picked,
                                 size_t sample_count, bool may_overwrite) {
  const std::span<const WriteBatch::Run> runs = batch.runs;
  const size_t room = kMaxVarintSize + sample_count * LoggedSampleWriter::kMaxBytes;
  if (samples_.size() < room) samples_.resize(room);
  if (HasHistograms(batch, picked)) {
    MixedSampleWriter writer(samples_.data());
    for (const uint32_t run : picked) {
      for (size_t i = runs[run].begin; i < runs[run].end; ++i)
        writer.Add(runs[run].handle.id, batch, runs[run], i);
    }
    Bytes payload;
    PutVarint(payload, shard);
    writer.AppendTo(payload);
    return PutFrames(FrameKind::kLogMixedSamples, payload, may_overwrite);
  }
  LoggedSampleWriter encoder(StoreVarint(samples_.data(), shard));
  const auto [times, values] = batch.samples.span();
  for (const uint32_t run : picked) {
    const SeriesId id = runs[run].handle.id;
    for (size_t i = runs[run].begin, end = runs[run].end; i < end; ++i) {
      encoder.Add(id, times[i], ToBits(values[i]));
    }
  }

  return PutFrames(FrameKind::kLogSamples, {samples_.data(), encoder.end()}, may_overwrite);
}

ByteView LogRecordBuilder::PutFrames(FrameKind kind, ByteView payload, bool twice) {
  frames_.clear();
  for (int copy = 0; copy < (twice ? 2 : 1); ++copy) PutFrame(frames_, kind, payload);
  return frames_;
}

// The keys of a write repeat most of their labels, and would otherwise be most of the log.
Bytes SeriesRecords(uint32_t shard, std::span<const LoggedSeries> series) {
  constexpr size_t kMinCompressedBytes = 1024;
  constexpr int kZstdLevel = -1;
  Bytes frames;
  while (!series.empty()) {
    Bytes body;
    for (; !series.empty() && body.size() < kSeriesRecordBytes; series = series.subspan(1)) {
      PutVarint(body, series[0].id);
      PutSized(body, AsBytes(series[0].key));
    }
    Bytes payload;
    PutVarint(payload, shard);
    const bool is_compressed =
        body.size() >= kMinCompressedBytes && PutCompressed(payload, body, kZstdLevel).ok();
    if (!is_compressed) PutBytes(payload, body);
    for (int copy = 0; copy < 2; ++copy)
      PutFrame(frames, is_compressed ? FrameKind::kLogCompressedSeries : FrameKind::kLogSeries,
               payload);
  }
  return frames;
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
  if (frame.kind != FrameKind::kLogSeries && frame.kind != FrameKind::kLogCompressedSeries &&
      frame.kind != FrameKind::kLogSamples && frame.kind != FrameKind::kLogDeletion &&
      frame.kind != FrameKind::kLogPosition && frame.kind != FrameKind::kLogMixedSamples) {
    return UnexpectedFrame(frame);
  }
  ByteReader reader(frame.payload);
  const uint64_t shard = reader.Varint();
  if (!reader.ok() || shard > std::numeric_limits<uint32_t>::max()) {
    return Corrupt("a record names no shard");
  }
  return LogRecord{static_cast<uint32_t>(shard), frame.kind, reader.rest()};
}

StatusOr<std::vector<LoggedSeries>> ParseLoggedSeries(const LogRecord& record, Bytes& buffer) {
  ByteView body = record.body;
  if (record.kind == FrameKind::kLogCompressedSeries) {
    SB_ASSIGN_OR_RETURN(buffer, Decompress(body, 2 * kSeriesRecordBytes));
    body = buffer;
  }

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
