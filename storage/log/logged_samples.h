// The samples in a log record. docs/formats.md gives the bytes. Make the writer and the reader
// local objects, so that their state stays in registers.
#pragma once

#include <cstdint>

#include "silverback/base/bytes.h"
#include "silverback/base/samples.h"
#include "silverback/base/status.h"
#include "silverback/storage/series/series_handle.h"

namespace silverback::storage {

// A control byte comes before each sample. Its low four bits give the size of the trimmed value.
struct ControlByte {
  static constexpr uint8_t kSizeMask = 0x0f;
  static constexpr uint8_t kSameValue = 9;   // It stands in place of a size.
  static constexpr uint8_t kHistogram = 10;  // So does this, but only among mixed samples.
  static constexpr uint8_t kSeriesMask = 0x30;
  static constexpr uint8_t kSameSeries = 0x00;
  static constexpr uint8_t kNextSeries = 0x10;
  static constexpr uint8_t kSeriesFollows = 0x20;
  static constexpr uint8_t kTimeMask = 0xc0;
  static constexpr uint8_t kSameTime = 0x00;
  static constexpr uint8_t kSameStep = 0x40;
  static constexpr uint8_t kStepFollows = 0x80;
};

class LoggedSampleWriter : ControlByte {
 public:
  static constexpr size_t kMaxBytes = 1 + 2 * kMaxVarintSize + sizeof(double);

  explicit LoggedSampleWriter(uint8_t* next) : next_(next) {}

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
    // This has no branch, because real values would defeat its prediction.
    const size_t differs = bits != bits_ ? 1 : 0;
    const size_t size = TrimmedSize(bits) * differs;
    next_ = StoreTrimmed(next_, bits, size);
    *control = static_cast<uint8_t>(flags | size | (1 - differs) * kSameValue);
    id_ = id;
    time_ = time;
    bits_ = bits;
  }

  // Adds a histogram's series and time. Its value is stored elsewhere.
  void AddHistogram(SeriesId id, int64_t time) {
    uint8_t* const control = next_;
    Add(id, time, bits_);
    *control = static_cast<uint8_t>((*control & ~kSizeMask) | kHistogram);
  }

  uint8_t* end() const { return next_; }

 private:
  uint8_t* next_;
  SeriesId id_ = 0;
  int64_t time_ = 0;
  uint64_t step_ = 0;
  uint64_t bits_ = 0;
};

class LoggedSampleReader : ControlByte {
 public:
  explicit LoggedSampleReader(ByteView body) : reader_(body) {}

  // Returns false at the end, and where the record is malformed.
  template <bool kTakesHistograms = false>
  [[gnu::always_inline]] bool Next() {
    if (reader_.empty()) return false;
    const uint8_t control = reader_.Byte();
    if ((control & ~kSizeMask) == (kNextSeries | kSameTime)) [[likely]] {
      ++id_;
    } else {
      const uint8_t series = control & kSeriesMask;
      const uint8_t time = control & kTimeMask;
      if (series == kSeriesMask || time == kTimeMask) reader_.Fail();
      id_ += series == kSeriesFollows ? UnZigZag(reader_.Varint()) : series / kNextSeries;
      if (time == kStepFollows) step_ = UnZigZag(reader_.Varint());
      if (time != kSameTime) time_ = Advance(time_, step_);
    }
    if constexpr (kTakesHistograms) {
      is_histogram_ = (control & kSizeMask) == kHistogram;
      if (is_histogram_) return reader_.ok();
    }
    const uint64_t kept = (control & kSizeMask) == kSameValue ? UINT64_MAX : 0;
    bits_ = (bits_ & kept) | reader_.Trimmed(control & kSizeMask & ~kept);
    return reader_.ok();
  }

  SeriesId id() const { return id_; }
  int64_t time() const { return time_; }
  bool is_histogram() const { return is_histogram_; }
  double value() const { return FromBits(bits_); }
  Status status() const {
    return reader_.ok() ? OkStatus() : Corrupt("a record of samples is malformed");
  }

 private:
  ByteReader reader_;
  bool is_histogram_ = false;
  SeriesId id_ = 0;
  int64_t time_ = 0;
  uint64_t step_ = 0;
  uint64_t bits_ = 0;
};

}  // namespace silverback::storage
