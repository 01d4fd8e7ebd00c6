#include "silverback/storage/log/log_record.h"

#include <limits>

namespace silverback::storage {

void LogRecordBuilder::Start(uint32_t shard, size_t max_samples) {
  constexpr size_t kMaxSampleSize = 1 + 2 * kMaxVarintSize + sizeof(double);
  series_.clear();
  PutVarint(series_, shard);
  prefix_size_ = series_.size();
  if (const size_t room = prefix_size_ + max_samples * kMaxSampleSize; samples_.size() < room) {
    samples_.resize(room);
  }
  next_ = StoreVarint(samples_.data(), shard);
  id_ = step_ = bits_ = 0;
  time_ = 0;
}

void LogRecordBuilder::AddSeries(SeriesId id, std::string_view key) {
  PutVarint(series_, id);
  PutSized(series_, AsBytes(key));
}

ByteView LogRecordBuilder::Finish() {
  frames_.clear();
  if (series_.size() > prefix_size_) PutFrame(frames_, FrameKind::kLogSeries, series_);
  PutFrame(frames_, FrameKind::kLogSamples, {samples_.data(), next_});
  return frames_;
}

Bytes DeletionRecord(uint32_t shard, std::span<const SeriesId> ids, TimeRange range) {
  Bytes payload;
  PutVarint(payload, shard);
  PutSignedVarint(payload, range.first);
  PutSignedVarint(payload, range.last);
  for (const SeriesId id : ids) PutVarint(payload, id);
  Bytes frame;
  PutFrame(frame, FrameKind::kLogDeletion, payload);
  return frame;
}

StatusOr<LogRecord> ParseLogRecord(const Frame& frame) {
  if (frame.kind != FrameKind::kLogSeries && frame.kind != FrameKind::kLogSamples &&
      frame.kind != FrameKind::kLogDeletion) {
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

Status ParseLoggedSamples(ByteView body, std::vector<LoggedSample>& samples) {
  using namespace log_control;  // NOLINT(google-build-using-namespace)
  samples.clear();
  ByteReader reader(body);
  LoggedSample sample{};
  uint64_t step = 0;
  while (!reader.empty()) {
    const uint8_t control = reader.Byte();
    const uint8_t series = control & kSeriesMask;
    const uint8_t time = control & kTimeMask;
    const uint8_t size = control & kSizeMask;
    if (series == kSeriesMask || time == kTimeMask) reader.Fail();
    sample.id += series == kSeriesFollows ? UnZigZag(reader.Varint()) : series / kNextSeries;
    if (time == kStepFollows) step = UnZigZag(reader.Varint());
    if (time != kSameTime) sample.time = Advance(sample.time, step);
    if (size != kSameValue) sample.value = FromBits(reader.Trimmed(size));
    samples.push_back(sample);
  }
  return reader.ok() ? OkStatus() : Corrupt("a record of samples is malformed");
}

StatusOr<LoggedDeletion> ParseLoggedDeletion(ByteView body) {
  ByteReader reader(body);
  LoggedDeletion deletion{{reader.SignedVarint(), reader.SignedVarint()}, {}};
  while (!reader.empty()) deletion.ids.push_back(reader.Varint());
  if (!reader.ok()) return Corrupt("a record of a deletion is malformed");
  return deletion;
}

}  // namespace silverback::storage
