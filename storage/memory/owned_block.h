#pragma once

#include <absl/container/inlined_vector.h>

#include <memory>

#include "silverback/codecs/block.h"

namespace silverback::storage {

// An immutable block with its own bytes, shared between a series and its readers.
class OwnedBlock {
 public:
  using Ptr = std::shared_ptr<const OwnedBlock>;

  // Copies the block's values. The bytes of its times come from `times`, which other blocks may
  // share.
  OwnedBlock(const codecs::Block& block, std::shared_ptr<const Bytes> times)
      : times_(std::move(times)),
        values_(block.values.bytes.data(), block.values.bytes.data() + block.values.bytes.size()),
        block_(block) {
    block_.times.bytes = *times_;
    block_.values.bytes = {values_.data(), values_.size()};
  }
  OwnedBlock(const OwnedBlock&) = delete;
  OwnedBlock& operator=(const OwnedBlock&) = delete;

  static std::shared_ptr<const Bytes> CopyTimes(const codecs::Block& block) {
    return std::make_shared<Bytes>(block.times.bytes.begin(), block.times.bytes.end());
  }
  static Ptr CopyOf(const codecs::Block& block) {
    return std::make_shared<OwnedBlock>(block, CopyTimes(block));
  }

  const codecs::Block& block() const { return block_; }
  // Counts only this block's share of the times.
  size_t size_bytes() const { return values_.size() + times_->size() / times_.use_count(); }

 private:
  std::shared_ptr<const Bytes> times_;
  absl::InlinedVector<uint8_t, 16> values_;
  codecs::Block block_;
};

}  // namespace silverback::storage
