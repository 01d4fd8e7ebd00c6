#pragma once

#include <memory>

#include "silverback/codecs/block.h"

namespace silverback::storage {

// An immutable block with its own bytes, shared between a series and its readers.
class OwnedBlock {
 public:
  using Ptr = std::shared_ptr<const OwnedBlock>;

  // `bytes` is the times and then the values; `block` gives everything else.
  OwnedBlock(const codecs::Block& block, Bytes bytes, size_t time_size)
      : bytes_(std::move(bytes)), block_(block) {
    block_.times.bytes = ByteView(bytes_).first(time_size);
    block_.values.bytes = ByteView(bytes_).subspan(time_size);
  }
  OwnedBlock(const OwnedBlock&) = delete;
  OwnedBlock& operator=(const OwnedBlock&) = delete;

  static Ptr CopyOf(const codecs::Block& block) {
    Bytes bytes;
    bytes.reserve(block.size_bytes());
    PutBytes(bytes, block.times.bytes);
    PutBytes(bytes, block.values.bytes);
    return std::make_shared<OwnedBlock>(block, std::move(bytes), block.times.bytes.size());
  }

  const codecs::Block& block() const { return block_; }

 private:
  Bytes bytes_;
  codecs::Block block_;
};

}  // namespace silverback::storage
