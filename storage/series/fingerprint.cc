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
// Taking two pairs at a time leaves the loop fewer lengths to mispredict.
constexpr size_t kStepBytes = 2 * kWordPairBytes;
// It has a pair of words for every pair of a key's, and one for the key's length.
using Secret = std::array<uint8_t, kMaxKeySize + kWordPairBytes>;

[[gnu::noinline]] Secret RandomSecret() {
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

// Requires at least one step of bytes. The last step may overlap the one before it.
[[gnu::always_inline]] inline __uint128_t SumOfProducts(ByteView bytes, const uint8_t* secret) {
  const auto products = [](const uint8_t* step, const uint8_t* its_secret) {
    return ProductOfPair(Load<uint64_t>(step), Load<uint64_t>(step + 8), its_secret) +
           ProductOfPair(Load<uint64_t>(step + 16), Load<uint64_t>(step + 24),
                         its_secret + kWordPairBytes);
  };
  const uint8_t* const last = bytes.last(kStepBytes).data();
  __uint128_t sum = products(last, secret);
  for (const uint8_t* step = bytes.data(); step < last; step += kStepBytes)
    sum += products(step, secret += kStepBytes);
  return sum;
}

[[gnu::noinline]] __uint128_t SumOfPadded(ByteView bytes, const uint8_t* secret) {
  std::array<uint8_t, kStepBytes> padded{};
  std::ranges::copy(bytes, padded.begin());
  return SumOfProducts(padded, secret);
}

}  // namespace

// This is the universal hash NH of UMAC and VHASH, on 64-bit words. XXH3 is no faster, and promises
// nothing about keys that are chosen to collide.
Fingerprint Fingerprint::Of(std::string_view key) {
  static const Secret kSecret = RandomSecret();
  if (key.size() > kMaxKeySize) return {1, 1};

  const uint8_t* const secret = kSecret.data();
  const ByteView bytes = AsBytes(key);
  const __uint128_t sum =
      ProductOfPair(key.size(), 0, secret) + (bytes.size() >= kStepBytes
                                                  ? SumOfProducts(bytes, secret + kWordPairBytes)
                                                  : SumOfPadded(bytes, secret + kWordPairBytes));
  return {static_cast<uint64_t>(sum), static_cast<uint64_t>(sum >> 64)};
}

}  // namespace silverback::storage
