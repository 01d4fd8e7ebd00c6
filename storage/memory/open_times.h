// The times of an open block. Series that are scraped together have the same times, so they share
// one Gorilla stream: the first series to get a new time writes it, and the others only advance
// their position.
#pragma once

#include <array>
#include <cstdint>
#include <memory>

#include "silverback/base/samples.h"
#include "silverback/codecs/primitives/bit_stream.h"
#include "silverback/storage/memory/prefetch.h"

namespace silverback::storage {

// One series' times, which are a prefix of a stream. All objects that share streams must be used
// under one lock.
class OpenTimes {
  struct Stream;

 public:
  // Lets series that start at the same time find each other. A sender spreads a target's series
  // over its queues, so hundreds of other targets may come between two of them.
  class StreamCache {
    friend OpenTimes;
    std::array<std::weak_ptr<Stream>, 2048> streams_;
  };

  // Appends `time` if it is what another series with the same times has just appended.
  bool TryAppendShared(int64_t time) {
    if (stream_ == nullptr || stream_->last != time || stream_->bits_before_last != bit_count_)
      return false;
    step_ = Distance(last_, time);
    last_ = time;
    bit_count_ = static_cast<uint32_t>(stream_->bits.bit_count());
    ++count_;
    return true;
  }

  void PrefetchStream() const {
    if (stream_ == nullptr) return;
    Prefetch(&stream_->last);
    Prefetch(&stream_->first);
  }
  // Adds the first time. If `stream_cache` is null, the stream is not shared.
  void Start(int64_t time, StreamCache* stream_cache);
  // Requires a time after last().
  void Append(int64_t time);

  uint32_t count() const { return count_; }
  // These two return this series' share of the stream's bytes.
  size_t size_bytes() const;
  size_t heap_bytes() const;

  // These two require at least one time.
  int64_t first() const { return stream_->first; }
  int64_t last() const { return last_; }
  // Returns the times in the format of the `gorilla` time codec. Series with the same times get the
  // same copy.
  std::shared_ptr<const Bytes> CopyBytes() const;

 private:
  struct Stream {
    int64_t last = 0;
    uint32_t bits_before_last = UINT32_MAX;
    uint32_t forked_at = 0;
    BitWriter bits;
    int64_t first = 0;
    // The fork taken by the last series whose times diverged. Others tend to diverge the same way.
    std::weak_ptr<Stream> fork;
    std::weak_ptr<const Bytes> copy;
    uint32_t copied_bits = 0;
  };

  // Moves on past the code of `change`, if that is next in the stream.
  bool Skip(uint64_t change);

  std::shared_ptr<Stream> stream_;
  int64_t last_ = 0;
  uint64_t step_ = 0;
  uint32_t bit_count_ = 0;
  uint32_t count_ = 0;
};

}  // namespace silverback::storage
