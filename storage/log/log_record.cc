#include "silverback/storage/log/log_record.h"

#include <algorithm>
#include <limits>

namespace silverback::storage {
namespace {

// The control byte before each logged sample. Its low four bits give the size of the trimmed value.
constexpr uint8_t kSizeMask = 0x0f;
constexpr uint8_t kSameValue = 9;  // In place of a size.
constexpr uint8_t kSeriesMask = 0x30;
constexpr uint8_t kSameSeries = 0x00;
constexpr uint8_t kNextSeries = 0x10;
constexpr uint8_t kSeriesFollows = 0x20;
constexpr uint8_t kTimeMask = 0xc0;
constexpr uint8_t kSameTime = 0x00;
constexpr uint8_t kSameStep = 0x40;
constexpr uint8_t kStepFollows = 0x80;

constexpr size_t kMaxSampleSize = 1 + 2 * kMaxVarintSize + sizeof(double);

// A local object, so that its state stays in registers while bytes are stored.
class SampleEncoder {
 public:
  explicit SampleEncoder(uint8_t* next) : next_(next) {}

  void Add(SeriesId id, int64_t time, uint64_t bits) {
    uint8_t* const control = next_++;
    uint8_t flags = id == id_ ? kSameSeries : kNextSeries;
    if (id - id_ > 1) {
      flags = kSeriesFollows;
      next_ = StoreVarint(next_, ZigZag(id - id_));
    }
    if (const uint64_t step = Distance(time_, time); step != 0) {
      flags |= step == step_ ? kSameStep : kStepFollows;
      if (step != step_) next_ = StoreVarint(next_, ZigZag(step));
      step_ = step;
    }
    // Written without a branch, which real values would keep defeating.
    const size_t differs = bits != bits_ ? 1 : 0;
    const size_t size = TrimmedSize(bits) * differs;
    next_ = StoreTrimmed(next_, bits, size);
    *control = static_cast<uint8_t>(flags | size | (1 - differs) * kSameValue);
    id_ = id;
    time_ = time;
    bits_ = bits;
  }

  uint8_t* end() const { return next_; }

 private:
  uint8_t* next_;
  SeriesId id_ = 0;
  int64_t time_ = 0;
  uint64_t step_ = 0;
  uint64_t bits_ = 0;
};

}  // namespace

void LogRecordBuilder::Start(uint32_t shard) {
  series_.clear();
  PutVarint(series_, shard);
  prefix_size_ = series_.size();
}

void LogRecordBuilder::AddSeries(SeriesId id, std::string_view key) {
  PutVarint(series_, id);
  PutSized(series_, AsBytes(key));
}

ByteView LogRecordBuilder::Finish(const WriteBatch& batch, std::span<const uint32_t> picked,
                                  bool may_overwrite) {
  const std::span<const WriteBatch::Run> runs = batch.runs;
  size_t room = prefix_size_;
  for (const uint32_t run : picked) room += (runs[run].end - runs[run].begin) * kMaxSampleSize;
  if (samples_.size() < room) samples_.resize(room);

  SampleEncoder encoder(std::copy_n(series_.data(), prefix_size_, samples_.data()));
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
