#pragma once

#include <hwy/targets.h>

#include <algorithm>
#include <random>
#include <string>

#include "silverback/base/bytes.h"
#include "tests/support/checks.h"

namespace silverback::test {

inline constexpr size_t kEdgeLengths[] = {0,   1,   2,   3,   7,   8,    9,    15,   16,   17,
                                          31,  32,  33,  34,  35,  63,   64,   65,   127,  128,
                                          129, 255, 256, 257, 480, 1023, 1024, 1025, 2049, 8192};

// Calls visit(bytes, count) with every truncation, many bit flips, garbage and wrong counts. Each
// damaged input has a heap block of its own, so that ASan sees any read past it.
template <typename Visit>
void ForEachDamage(const Bytes& bytes, size_t count, const Visit& visit) {
  for (size_t size = 0; size < bytes.size(); ++size) {
    visit(Bytes(bytes.begin(), bytes.begin() + static_cast<ptrdiff_t>(size)), count);
  }
  std::mt19937_64 random(count);
  for (size_t round = 0; round < 400 && !bytes.empty(); ++round) {
    Bytes damaged = bytes;
    const size_t reach = round % 2 == 0 ? bytes.size() : std::min<size_t>(bytes.size(), 16);
    damaged[random() % reach] ^= 1U << (random() % 8);
    if (round % 8 == 0)
      std::ranges::generate(damaged, [&] { return static_cast<uint8_t>(random()); });
    visit(damaged, count);
  }
  for (const size_t wrong : {size_t{1}, count - 1, count + 1, count * 20}) visit(bytes, wrong);
}

template <typename Visit>
void ForEachSimdTarget(const Visit& visit) {
  for (const int64_t target : hwy::SupportedAndGeneratedTargets()) {
    SCOPED_TRACE(hwy::TargetName(target));
    hwy::SetSupportedTargetsForTest(target);
    visit();
  }
  hwy::SetSupportedTargetsForTest(0);
}

inline std::vector<int64_t> ScrapeTimes(size_t count, uint64_t jitter) {
  std::mt19937_64 random(count);
  std::vector<int64_t> times(count);
  for (size_t i = 0; i < count; ++i) {
    const uint64_t late = random() % 4 == 0 ? random() % (jitter + 1) : 0;
    times[i] = 1'700'000'000'000 + static_cast<int64_t>(15'000 * i + late);
  }
  return times;
}

inline std::string Hex(ByteView bytes) {
  std::string text;
  for (const uint8_t byte : bytes) text += fmt::format("{:02x}", byte);
  return text;
}

template <typename T>
std::vector<T> AsVector(std::span<const T> span) {
  return {span.begin(), span.end()};
}

struct TestNameOfCodec {
  template <typename Info>
  std::string operator()(const Info& info) const {
    std::string name(info.param.name);
    std::ranges::replace(name, '-', '_');
    return name;
  }
};

}  // namespace silverback::test
