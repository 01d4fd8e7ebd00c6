#include "silverback/codecs/primitives/bit_stream.h"

#include <algorithm>
#include <bit>

namespace silverback {

void BitWriter::AppendTo(Bytes& out) const {
  const size_t whole_bytes = size_t{bit_count_} / 64 * 8;
  PutBytes(out, {reinterpret_cast<const uint8_t*>(words_.get()), whole_bytes});
  const uint64_t tail = __builtin_bswap64(partial_);
  PutBytes(out, {reinterpret_cast<const uint8_t*>(&tail), size_bytes() - whole_bytes});
}

void BitWriter::Grow() {
  // Grows by little, as the slack is paid once a series, and to the allocator's own size classes.
  const uint32_t step = std::bit_floor(capacity_) / (capacity_ < 64 ? 2 : 4);
  const uint32_t capacity = capacity_ + std::max(step, 4U);
  auto words = std::make_unique_for_overwrite<uint64_t[]>(capacity);
  std::copy_n(words_.get(), capacity_, words.get());
  words_ = std::move(words);
  capacity_ = capacity;
}

uint64_t BitReader::LoadTail(ByteView bytes, size_t from) {
  if (from >= bytes.size()) return 0;
  if (bytes.size() >= 8) {
    const uint64_t last = __builtin_bswap64(Load<uint64_t>(&bytes[bytes.size() - 8]));
    return last << (8 * (from + 8 - bytes.size()));
  }
  uint64_t word = 0;
  for (size_t i = from; i < bytes.size(); ++i) word |= uint64_t{bytes[i]} << (56 - 8 * (i - from));
  return word;
}

}  // namespace silverback
