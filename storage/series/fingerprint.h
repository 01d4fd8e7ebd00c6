#pragma once

#include <cstdint>
#include <string_view>
#include <utility>

namespace silverback::storage {

// Stands in for a key in RAM, so that a write finds its series without comparing keys. It is a
// 128-bit hash under a random secret of this process, and so is never stored. Whatever two keys a
// sender picks, they collide with a probability of at most 2^-63.
struct Fingerprint {
  // Takes any bytes. Those that are too long for a canonical key all get one fingerprint.
  static Fingerprint Of(std::string_view key);

  uint32_t short_hash() const { return static_cast<uint32_t>((low >> 32) ^ high); }
  bool operator==(const Fingerprint&) const = default;
  template <typename Hash>
  friend Hash AbslHashValue(Hash hash, const Fingerprint& fingerprint) {
    return Hash::combine(std::move(hash), fingerprint.low, fingerprint.high);
  }

  uint64_t low = 0;
  uint64_t high = 0;
};

}  // namespace silverback::storage
