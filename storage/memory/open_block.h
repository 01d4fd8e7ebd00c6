#pragma once

#include <cstdint>

#include "silverback/codecs/block_cut.h"
#include "silverback/codecs/values/gorilla.h"
#include "silverback/storage/memory/open_times.h"
#include "silverback/storage/memory/owned_block.h"

namespace silverback::storage {

// A block that is still growing: two append-only Gorilla streams.
class OpenBlock {
 public:
  OpenBlock() = default;
  explicit OpenBlock(SampleSpan samples);

  // The fast path: appends the sample if a block with the same times has just appended one at
  // `time`.
  bool TryAppendShared(int64_t time, double value) {
    if (!times_.TryAppendShared(time)) return false;
    values_.Append(value);
    return true;
  }
  // Requires a time after last_time(), unless the block is empty.
  void Append(int64_t time, double value, OpenTimes::StreamCache* stream_cache = nullptr);

  void PrefetchTimes() const { times_.PrefetchStream(); }

  uint32_t count() const { return times_.count(); }
  bool empty() const { return count() == 0; }
  size_t size_bytes() const { return times_.size_bytes() + value_bytes(); }
  size_t value_bytes() const;
  size_t heap_bytes() const { return times_.heap_bytes() + values_.heap_bytes(); }

  // These require a block that is not empty.
  TimeRange span() const { return {times_.first(), times_.last()}; }
  int64_t last_time() const { return times_.last(); }
  double last_value() const { return values_.last(); }
  codecs::ValueCodecId value_codec() const {
    return values_.is_constant() ? codecs::ValueCodecId::kConstant : codecs::ValueCodecId::kGorilla;
  }
  OwnedBlock::Ptr Copy() const;

 private:
  OpenTimes times_;
  codecs::GorillaValueEncoder values_;
};

// Takes the result of decoding a block of a head. That was encoded by this process or passed its
// checksum, so failure means that memory is damaged. The log has the truth, and a restart reads it.
void AbortIfDamaged(const Status& decoded);

}  // namespace silverback::storage
