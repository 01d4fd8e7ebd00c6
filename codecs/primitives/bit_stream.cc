#include "silverback/codecs/primitives/bit_stream.h"

#include <algorithm>
#include <bit>

namespace silverback {

BitWriter BitWriter::Prefix(size_t end) const {
  BitWriter prefix;
  for (size_t i = 0; i < end / 64; ++i) prefix.Write(WordAt(i), 64);
  prefix.partial_ = PartialAt(end);
  prefix.bit_count_ = static_cast<uint32_t>(end);
  return prefix;
}

void BitWriter::AppendPrefixTo(size_t end, Bytes& out) const {
  const size_t start = out.size();
  const size_t whole_bytes = end / 64 * 8;
  out.resize(start + whole_bytes + 8);
  if (whole_bytes > 0) std::memcpy(&out[start], words_.get(), whole_bytes);
  Store(&out[start + whole_bytes], __builtin_bswap64(PartialAt(end)));
  out.resize(start + (end + 7) / 8);
}

void BitWriter::Grow() {
  // A large buffer grows by a small fraction, because every series pays for the unused capacity.
  // The steps match the allocator's size classes.
  const uint32_t parts = capacity_ < 128 ? 2 : 4;
  const uint32_t step = capacity_ < 32 ? capacity_ : std::bit_floor(capacity_) / parts;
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
