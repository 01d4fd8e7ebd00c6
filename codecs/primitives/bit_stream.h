// Bit streams, most significant bit first and zero-padded to a byte.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

#include "silverback/base/bytes.h"

namespace silverback {

// Every open series holds a BitWriter, so it is small, and it touches its heap buffer only once per
// 64 bits. It holds up to 2^32 - 1 bits.
class BitWriter {
 public:
  BitWriter() = default;
  // Reserves room for about `expected_bytes`.
  explicit BitWriter(size_t expected_bytes)
      : words_(std::make_unique_for_overwrite<uint64_t[]>(expected_bytes / 8 + 1)),
        capacity_(static_cast<uint32_t>(expected_bytes / 8 + 1)) {}

  // Requires 1 <= count <= 64 and bits < 2^count.
  void Write(uint64_t bits, uint32_t count) {
    const uint32_t room = 64 - bit_count_ % 64;
    if (count < room) {
      partial_ |= bits << (room - count);
    } else {
      const uint32_t spill = count - room;
      StoreWord(partial_ | (bits >> spill));
      partial_ = bits << 1 << (63 - spill);
    }
    bit_count_ += count;
  }

  // Writes the low `count` bits of `bits`. `count` may be 0.
  void WriteLow(uint64_t bits, uint32_t count) {
    if (count > 0) Write(bits & LowBits(count), count);
  }
  void PadToByte() { WriteLow(0, -bit_count_ % 8); }

  size_t bit_count() const { return bit_count_; }
  size_t size_bytes() const { return (size_t{bit_count_} + 7) / 8; }
  size_t heap_bytes() const { return size_t{capacity_} * 8; }

  void AppendTo(Bytes& out) const { AppendPrefixTo(bit_count_, out); }

  // The next three functions take a bit position of at most bit_count().
  // Returns the 64 bits from `position` on, with zeros past the end.
  uint64_t Peek(size_t position) const {
    const size_t word = position / 64;
    const size_t shift = position % 64;
    return WordAt(word) << shift | WordAt(word + 1) >> 1 >> (63 - shift);
  }
  BitWriter Prefix(size_t end) const;
  void AppendPrefixTo(size_t end, Bytes& out) const;

 private:
  uint64_t WordAt(size_t index) const {
    if (index < bit_count_ / 64) return __builtin_bswap64(words_[index]);
    return index == bit_count_ / 64 ? partial_ : 0;
  }
  // Returns the word that holds bit `end`, with that bit and all later ones cleared.
  uint64_t PartialAt(size_t end) const { return WordAt(end / 64) & ~(UINT64_MAX >> end % 64); }
  void StoreWord(uint64_t word) {
    if (bit_count_ / 64 == capacity_) Grow();
    words_[bit_count_ / 64] = __builtin_bswap64(word);
  }
  void Grow();

  uint64_t partial_ = 0;  // The unfinished word, filled from the top.
  std::unique_ptr<uint64_t[]> words_;
  uint32_t bit_count_ = 0;
  uint32_t capacity_ = 0;  // In words.
};

// Reads untrusted bytes. Reads past the end give zeros, so check finished() afterwards.
class BitReader {
 public:
  static constexpr uint32_t kPeekBits = 57;

  explicit BitReader(ByteView bytes) : bytes_(bytes) {}

  // Returns the next bits, starting at the top of the word. At least kPeekBits of them are valid.
  uint64_t Peek() const {
    const size_t byte = position_ / 8;
    const uint64_t word = byte + 8 <= bytes_.size()
                              ? __builtin_bswap64(Load<uint64_t>(bytes_.data() + byte))
                              : LoadTail(bytes_, byte);
    return word << (position_ % 8);
  }

  void Skip(size_t count) { position_ += count; }

  // Requires 1 <= count <= 64.
  uint64_t Read(uint32_t count) {
    uint64_t high = 0;
    if (count > kPeekBits) {
      count -= 32;
      high = Peek() >> 32 << count;
      Skip(32);
    }
    const uint64_t low = Peek() >> (64 - count);
    Skip(count);
    return high | low;
  }

  // Like Read, but `count` may be 0.
  uint64_t ReadOrZero(uint32_t count) {
    if (count > kPeekBits) return Read(count);
    const uint64_t bits = Peek() >> 1 >> (63 - count);
    Skip(count);
    return bits;
  }
  void SkipPadding() { position_ = bytes_read() * 8; }

  // After a read past the end, this exceeds the size of the input.
  size_t bytes_read() const { return (position_ + 7) / 8; }
  // True if the reads ended within the last byte.
  bool finished() const { return bytes_read() == bytes_.size(); }

 private:
  static uint64_t LoadTail(ByteView bytes, size_t from);

  ByteView bytes_;
  size_t position_ = 0;
};

}  // namespace silverback
