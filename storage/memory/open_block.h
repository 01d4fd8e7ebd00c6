#pragma once

#include <cstdint>

#include "silverback/codecs/times/gorilla.h"
#include "silverback/codecs/values/gorilla.h"

#include "silverback/codecs/block_cut.h"
#include "silverback/storage/memory/owned_block.h"

namespace silverback::storage {

// A block that is still growing: two append-only Gorilla streams.
class OpenBlock {
 public:
  OpenBlock() = default;
  explicit OpenBlock(SampleSpan samples);

  // Requires a time after last_time(), unless the block is empty.
  void Append(int64_t time, double value) {
    if (count_++ == 0) {
      Start(time, value);
    } else {
      times_.Append(time);
      values_.Append(value);
    }
  }

  uint32_t count() const { return count_; }
  bool empty() const { return count_ == 0; }
  size_t size_bytes() const { return times_.bits().size_bytes() + value_bytes(); }
  size_t value_bytes() const { return values_.bits().size_bytes(); }
  size_t heap_bytes() const { return times_.bits().heap_bytes() + values_.bits().heap_bytes(); }

  // These require a block that is not empty.
  TimeRange span() const { return {first_time_, times_.last()}; }
  int64_t last_time() const { return times_.last(); }
  double last_value() const { return values_.last(); }
  OwnedBlock::Ptr Copy() const;

 private:
  void Start(int64_t time, double value);

  uint32_t count_ = 0;
  int64_t first_time_ = 0;
  codecs::GorillaTimeEncoder times_;
  codecs::GorillaValueEncoder values_;
};

}  // namespace silverback::storage
