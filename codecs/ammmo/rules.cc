// The `ammmo` codec, whose parameters come from rules.
#include <algorithm>
#include <bit>

#include "silverback/codecs/ammmo/scheme.h"
#include "silverback/codecs/registry.h"

namespace silverback::codecs::ammmo {
namespace {

constexpr size_t kSampleSize = 96;
constexpr size_t kCodingCount = static_cast<size_t>(Coding::kTrailingZero3) + 1;

// Guesses the shifts from the most common number of trailing zero bytes in a difference.
Parameters GuessShifts(std::span<const Transformed> points) {
  std::array<size_t, 8> counts{};
  for (const Transformed& point : points) ++counts[std::countr_zero(point[0]) / 8];
  const auto zeros = static_cast<uint8_t>(std::ranges::max_element(counts) - counts.begin());
  Parameters parameters{};
  parameters[kOffByteShift1] = zeros;
  parameters[kOffUseSign] = 1;
  parameters[kMaskByteShift] = std::min<uint8_t>(zeros, 2);
  return parameters;
}

// Totals what each transform saves under each coding, and takes the major mode whose sub-modes can
// save the most.
Parameters ScoreModes(std::span<const Transformed> points, Parameters parameters) {
  std::array<std::array<size_t, kCodingCount>, kTransformCount> saved{};
  for (const Transformed& point : points) {
    for (size_t transform = 0; transform < kTransformCount; ++transform) {
      for (size_t coding = 0; coding < kCodingCount; ++coding) {
        const size_t size = CodedSize(static_cast<Coding>(coding), point[transform], parameters);
        saved[transform][coding] += kLongestPoint - std::min(size, kLongestPoint);
      }
    }
  }
  Parameters best = parameters;
  size_t best_score = 0;
  for (uint8_t major = 0; major < kChoices[kMajorMode]; ++major) {
    parameters[kMajorMode] = major;
    size_t score = 0;
    for (const Parameter slot : {kTransType1, kTransType2, kTransType3}) {
      std::array<size_t, kTransformCount> scores{};
      for (const SubMode& mode : SubModesOf(major)) {
        for (size_t transform = 0; transform < kTransformCount && mode.transform == slot;
             ++transform) {
          scores[transform] += saved[transform][static_cast<size_t>(mode.coding)];
        }
      }
      const auto winner = std::ranges::max_element(scores);
      parameters[slot] = static_cast<uint8_t>(winner - scores.begin());
      score += *winner;
    }
    if (score > best_score) std::tie(best, best_score) = std::pair(parameters, score);
  }
  return best;
}

// Changes one parameter at a time, for as long as the true size falls.
Parameters Refine(std::span<const Transformed> points, Parameters best) {
  size_t best_size = CodedSize(points, best);
  for (size_t before = SIZE_MAX; best_size < std::exchange(before, best_size);) {
    for (size_t parameter = 0; parameter < kParameterCount; ++parameter) {
      Parameters trial = best;
      for (trial[parameter] = 0; trial[parameter] < kChoices[parameter]; ++trial[parameter]) {
        const size_t size = trial == best ? best_size : CodedSize(points, trial);
        if (size < best_size) std::tie(best, best_size) = std::pair(trial, size);
      }
    }
  }
  return best;
}

class RuleBased final : public Codec {
 public:
  Parameters Choose(std::span<const double> values) const override {
    const std::vector<Transformed> points = SampleOf(ChangedPoints(values), kSampleSize);
    return Refine(points, ScoreModes(points, GuessShifts(points)));
  }
};

}  // namespace
}  // namespace silverback::codecs::ammmo

namespace silverback::codecs {

const ValueCodec& AmmmoValues() { return Instance<ammmo::RuleBased>(); }

}  // namespace silverback::codecs
