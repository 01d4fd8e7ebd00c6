// Byte-aligned primitives: little-endian integers, zigzag, LEB128 and trimmed doubles.
#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

namespace silverback {

static_assert(std::endian::native == std::endian::little, "the formats are read in place");

using Bytes = std::vector<uint8_t>;
using ByteView = std::span<const uint8_t>;

inline ByteView AsBytes(std::string_view text) {
  return {reinterpret_cast<const uint8_t*>(text.data()), text.size()};
}
inline std::string_view AsText(ByteView bytes) {
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

template <typename T>
T Load(const uint8_t* from) {
  T value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

template <typename T>
void Store(uint8_t* to, T value) {
  std::memcpy(to, &value, sizeof value);
}

// A mask of the low `count` bits, from none to all 64.
constexpr uint64_t LowBits(uint32_t count) { return count == 0 ? 0 : UINT64_MAX >> (64 - count); }

// 0, -1, 1, -2, ... become 0, 1, 2, 3, ... The argument is a two's complement difference.
constexpr uint64_t ZigZag(uint64_t n) { return (n << 1) ^ (0 - (n >> 63)); }
constexpr uint64_t UnZigZag(uint64_t n) { return (n >> 1) ^ (0 - (n & 1)); }

inline constexpr size_t kMaxVarintSize = 10;

// Writes LEB128 and returns the byte after it.
inline uint8_t* StoreVarint(uint8_t* to, uint64_t n) {
  for (; n >= 0x80; n >>= 7) *to++ = static_cast<uint8_t>(n | 0x80);
  *to++ = static_cast<uint8_t>(n);
  return to;
}

// Round doubles end in zero bytes, so a "trimmed" word keeps only its high bytes: none for 0.0,
// two for 1.0.
constexpr size_t TrimmedSize(uint64_t word) { return 8 - std::countr_zero(word) / 8; }

// Writes the high `size` bytes, lowest first. May overwrite all of to[0..8).
inline uint8_t* StoreTrimmed(uint8_t* to, uint64_t word, size_t size) {
  Store(to, std::rotl(word, static_cast<int>(8 * size)));
  return to + size;
}

inline void PutBytes(Bytes& out, ByteView bytes) {
  const size_t start = out.size();
  out.resize(start + bytes.size());
  if (!bytes.empty()) std::memcpy(out.data() + start, bytes.data(), bytes.size());
}

template <typename T>
void PutFixed(Bytes& out, T value) {
  PutBytes(out, {reinterpret_cast<const uint8_t*>(&value), sizeof value});
}

// These append the low `size` bytes of `word`, in little-endian and in big-endian order.
inline void PutLowBytes(Bytes& out, uint64_t word, size_t size) {
  for (size_t i = 0; i < size; ++i) out.push_back(static_cast<uint8_t>(word >> (8 * i)));
}
inline void PutBigEndian(Bytes& out, uint64_t word, size_t size) {
  while (size-- > 0) out.push_back(static_cast<uint8_t>(word >> (8 * size)));
}

inline void PutVarint(Bytes& out, uint64_t n) {
  for (; n >= 0x80; n >>= 7) out.push_back(static_cast<uint8_t>(n | 0x80));
  out.push_back(static_cast<uint8_t>(n));
}

inline void PutSignedVarint(Bytes& out, int64_t n) {
  PutVarint(out, ZigZag(static_cast<uint64_t>(n)));
}

// Appends a varint length and then the bytes.
inline void PutSized(Bytes& out, ByteView bytes) {
  PutVarint(out, bytes.size());
  PutBytes(out, bytes);
}

inline void PutTrimmed(Bytes& out, uint64_t word) {
  uint8_t buffer[8];
  PutBytes(out, {buffer, StoreTrimmed(buffer, word, TrimmedSize(word))});
}

// Keeps the shortest of several encodings. The bytes that `put` appends replace out[start..] if
// they are shorter, or if that range is empty. Returns true if they were kept.
template <typename Put>
bool AppendIfShorter(size_t start, Bytes& out, const Put& put) {
  const size_t middle = out.size();
  put();
  if (middle > start && out.size() - middle >= middle - start) {
    out.resize(middle);
    return false;
  }
  out.erase(out.begin() + static_cast<ptrdiff_t>(start),
            out.begin() + static_cast<ptrdiff_t>(middle));
  return true;
}

// Reads untrusted bytes. After a read past the end or an overlong varint, ok() is false and every
// read gives zero or nothing, so a caller may check once after a group of reads.
class ByteReader {
 public:
  explicit ByteReader(ByteView bytes) : next_(bytes.data()), end_(next_ + bytes.size()) {}

  bool ok() const { return ok_; }
  bool empty() const { return next_ == end_; }
  // True if every byte was read and no read failed.
  bool finished() const { return ok_ && empty(); }
  size_t remaining() const { return static_cast<size_t>(end_ - next_); }
  ByteView rest() const { return {next_, end_}; }

  void Fail() {
    ok_ = false;
    next_ = end_;
  }

  ByteView Take(uint64_t size) {
    if (size > remaining()) {
      Fail();
      return {};
    }
    const ByteView taken(next_, size);
    next_ += size;
    return taken;
  }

  template <typename T>
  T Fixed() {
    const ByteView bytes = Take(sizeof(T));
    return bytes.empty() ? T{} : Load<T>(bytes.data());
  }

  uint8_t Byte() { return Fixed<uint8_t>(); }

  // Takes the next byte if it is `byte`.
  bool Accept(uint8_t byte) {
    if (empty() || *next_ != byte) return false;
    ++next_;
    return true;
  }

  [[gnu::always_inline]] uint64_t Varint() {
    if (!empty() && *next_ < 0x80) [[likely]] {
      return *next_++;
    }
    uint64_t n = 0;
    for (int shift = 0; shift < 64 && !empty(); shift += 7) {
      const uint64_t byte = *next_++;
      if (shift == 63 && byte > 1) break;
      n |= (byte & 0x7f) << shift;
      if (byte < 0x80) return n;
    }
    Fail();
    return 0;
  }

  int64_t SignedVarint() { return static_cast<int64_t>(UnZigZag(Varint())); }

  ByteView Sized() { return Take(Varint()); }

  uint64_t Trimmed(size_t size) {
    if (size > 8 || size > remaining()) {
      Fail();
      return 0;
    }
    uint64_t word = 0;
    if (remaining() >= 8) {
      // The shift is done in two halves, because a shift by 64 bits is undefined.
      word = Load<uint64_t>(next_) << (32 - 4 * size) << (32 - 4 * size);
    } else {
      for (size_t i = 0; i < size; ++i) word = (word >> 8) | (uint64_t{next_[i]} << 56);
    }
    next_ += size;
    return word;
  }

  uint64_t LowBytes(size_t size) {
    return std::rotr(Trimmed(size), static_cast<int>(64 - 8 * size));
  }
  uint64_t BigEndian(size_t size) { return __builtin_bswap64(Trimmed(size)); }

 private:
  const uint8_t* next_;
  const uint8_t* end_;
  bool ok_ = true;
};

}  // namespace silverback
