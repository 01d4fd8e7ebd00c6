#pragma once

#include <algorithm>
#include <cstdint>
#include <string_view>
#include <vector>

#include "silverback/base/bytes.h"
#include "silverback/base/hash.h"
#include "silverback/base/status.h"

namespace silverback::storage {

// The hash by which a filter knows a label. It takes the label as it stands in a key.
inline uint64_t HashOfLabel(std::string_view encoded) { return StableHash(AsBytes(encoded)); }

// A Bloom filter of the labels in an index segment. A label sets six bits of one word, so a test
// reads memory once.
class BloomFilter {
 public:
  explicit BloomFilter(size_t labels) : words_(labels * kBitsPerLabel / 64 + 1) {}
  static StatusOr<BloomFilter> Parse(ByteView bytes) {
    if (bytes.empty() || bytes.size() % sizeof(uint64_t) != 0)
      return Corrupt("a filter is malformed");
    BloomFilter filter(0);
    filter.words_.resize(bytes.size() / sizeof(uint64_t));
    std::memcpy(filter.words_.data(), bytes.data(), bytes.size());
    return filter;
  }

  void Add(uint64_t hash) { words_[WordOf(hash)] |= BitsOf(hash); }
  bool MayHave(uint64_t hash) const { return (~words_[WordOf(hash)] & BitsOf(hash)) == 0; }
  ByteView bytes() const {
    return {reinterpret_cast<const uint8_t*>(words_.data()), words_.size() * sizeof(uint64_t)};
  }

 private:
  static constexpr size_t kBitsPerLabel = 24;

  size_t WordOf(uint64_t hash) const { return (hash >> 36) * words_.size() >> 28; }
  static uint64_t BitsOf(uint64_t hash) {
    uint64_t bits = 0;
    for (int shift = 0; shift < 36; shift += 6) bits |= uint64_t{1} << (hash >> shift & 63);
    return bits;
  }

  std::vector<uint64_t> words_;
};

}  // namespace silverback::storage
