#include "silverback/storage/series/fingerprint.h"

#include <sys/random.h>
#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdlib>
#include <span>

#include "silverback/base/bytes.h"
#include "silverback/base/logging.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::storage {
namespace {

constexpr size_t kWordPairBytes = 2 * sizeof(uint64_t);
// It has a pair of words for every pair of a key's, and one for the key's length.
using Secret = std::array<uint8_t, kMaxKeySize + kWordPairBytes>;

Secret RandomSecret() {
  Secret secret;
  for (std::span<uint8_t> rest = secret; !rest.empty();) {
    const ssize_t count = ::getrandom(rest.data(), rest.size(), 0);
    if (count < 0 && errno != EINTR) {
      Log(Severity::kCritical, "the system gives no random bytes");
      std::abort();
    }
    rest = rest.subspan(std::max<ssize_t>(count, 0));
  }
  return secret;
}

__uint128_t ProductOfPair(uint64_t first, uint64_t second, const uint8_t* secret) {
  return __uint128_t{first + Load<uint64_t>(secret)} * (second + Load<uint64_t>(secret + 8));
}

}  // namespace

// This is the universal hash NH of UMAC and VHASH, on 64-bit words. XXH3 is no faster, and promises
// nothing about keys that are chosen to collide.
Fingerprint Fingerprint::Of(std::string_view key) {
  static const Secret kSecret = RandomSecret();
  if (key.size() > kMaxKeySize) return {1, 1};

  const uint8_t* secret = kSecret.data();
  __uint128_t sum = ProductOfPair(key.size(), 0, secret);
  std::array<uint8_t, kWordPairBytes> padded{};
  ByteView bytes = AsBytes(key);
  if (bytes.size() < padded.size()) {
    std::ranges::copy(bytes, padded.begin());
    bytes = padded;
  }
  const auto add = [&](const uint8_t* pair) {
    secret += kWordPairBytes;
    sum += ProductOfPair(Load<uint64_t>(pair), Load<uint64_t>(pair + 8), secret);
  };
  // The last pair may overlap the one before it.
  const uint8_t* const last = bytes.last(kWordPairBytes).data();

#pragma GCC unroll 2
  for (const uint8_t* pair = bytes.data(); pair < last; pair += kWordPairBytes) add(pair);
  add(last);
  return {static_cast<uint64_t>(sum), static_cast<uint64_t>(sum >> 64)};
}

}  // namespace silverback::storage
