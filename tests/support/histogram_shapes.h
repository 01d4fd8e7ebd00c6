// Seeded series of valid histograms, with the shapes that monitoring data has and some odd ones.
#pragma once

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <map>
#include <random>
#include <vector>

#include "silverback/base/histogram.h"

namespace silverback::test {

// Frozen bytes depend on the numbers of the shapes, and on what they give.
enum class HistogramShape : uint8_t {
  kIdle,           // A counter that never changes.
  kQuiet,          // An observation now and then.
  kSteady,         // Some observations at each sample, of both signs and zero.
  kBusy,           // Thousands of observations at each sample.
  kResets,         // Resets, of which some have a hint, and stale markers.
  kGauge,          // Counts that rise and fall.
  kCustom,         // Custom bounds.
  kWholeFloats,    // Float counts that are whole numbers.
  kFractions,      // Float counts with all their digits, as a recorded rate has.
  kChangingScale,  // The schema, the threshold and the kind of counts change.
  kScattered,      // Each sample has other buckets.
  kAwkward,        // Huge counts, extreme indexes, NaN and -0, and any hint.
  kCount
};

inline std::vector<HistogramShape> AllHistogramShapes() {
  std::vector<HistogramShape> shapes(static_cast<size_t>(HistogramShape::kCount));
  for (size_t i = 0; i < shapes.size(); ++i) shapes[i] = static_cast<HistogramShape>(i);
  return shapes;
}

// A histogram that is easy to write down and to change. Its counts are as in HistogramView.
struct SparseHistogram {
  // The total follows from the other counts, which are multiplied by `factor` if they are floats.
  void AddTo(Histograms& out, double factor = 1) const {
    HistogramLayout layout = scale;
    std::vector<uint64_t> counts = {outside_buckets, zero};
    for (const auto& [index, count] : negative) {
      layout.negative.push_back(index);
      counts.push_back(count);
    }
    for (const auto& [index, count] : positive) {
      layout.positive.push_back(index);
      counts.push_back(count);
    }
    for (size_t i = 1; i < counts.size(); ++i) counts[0] += counts[i];
    if (layout.has_float_counts) {
      for (uint64_t& count : counts) count = ToBits(static_cast<double>(count) * factor);
    }
    out.Add({&layout, counts, sum, hint});
  }

  HistogramLayout scale = {};  // It lists no buckets.
  std::map<int32_t, uint64_t> negative = {};
  std::map<int32_t, uint64_t> positive = {};
  uint64_t zero = 0;
  uint64_t outside_buckets = 0;  // Observations of NaN.
  double sum = 0;
  ResetHint hint = ResetHint::kUnknown;
};

// Gives a series one histogram at a time. It uses only the engine's raw output and exactly rounded
// arithmetic, so frozen bytes can rely on it.
class HistogramMaker {
 public:
  HistogramMaker(HistogramShape shape, uint64_t seed) : shape_(shape), random_(seed) {
    now_.scale = {.schema = 3,
                  .has_float_counts = shape == kWholeFloats || shape == kFractions,
                  .zero_threshold = 0x1p-128};
    if (shape == kCustom)
      now_.scale = {.schema = kCustomSchema, .custom_bounds = {-1, 0.005, 0.1, 0.25, 1, 2.5, 10}};
    if (shape == kGauge || shape == kFractions) now_.hint = ResetHint::kGauge;
    Observe(20);
  }

  void AddNext(Histograms& out) {
    switch (shape_) {
      case kIdle:
        break;
      case kQuiet:
        Observe(Below(8) == 0 ? 1 : 0);
        break;
      case kBusy:
        Observe(60, 50);
        break;
      case kResets:
        if (Below(25) == 0) return SparseHistogram{.sum = FromBits(kStaleMarkerBits)}.AddTo(out);
        now_.hint = Below(2) == 0 ? ResetHint::kUnknown : ResetHint::kNoReset;
        if (Below(15) == 0) {
          Reset();
          now_.hint = Below(2) == 0 ? ResetHint::kUnknown : ResetHint::kReset;
        }
        Observe(Below(12));
        break;
      case kGauge:
      case kFractions:
        Reset();
        Observe(30);
        break;
      case kChangingScale:
        if (Below(6) == 0) {
          Reset();
          now_.scale = {.schema = kMinSchema + static_cast<int32_t>(Below(13)),
                        .has_float_counts = Below(3) == 0,
                        .zero_threshold = static_cast<double>(Below(3)) * 1e-30};
        }
        Observe(Below(12));
        break;
      case kScattered:
        Reset();
        for (int i = 0; i < 10; ++i) now_.positive[static_cast<int32_t>(Below(2000)) - 1000] = 1;
        break;
      case kAwkward:
        return AddAwkward(out);
      default:
        Observe(Below(12));
    }
    now_.AddTo(out, shape_ == kFractions ? 1 / (285 + static_cast<double>(Below(9)) / 1000) : 1);
  }

 private:
  using enum HistogramShape;

  uint64_t Below(uint64_t end) { return random_() % end; }

  void Reset() { now_ = {.scale = now_.scale, .hint = now_.hint}; }

  // Observes `count` durations of whole nanoseconds, each up to `most_repeats` times.
  void Observe(uint64_t count, uint64_t most_repeats = 1) {
    for (uint64_t i = 0; i < count; ++i) {
      const uint64_t repeats = 1 + Below(most_repeats);
      int32_t index = -60;
      for (int term = 0; term < 3; ++term) index += static_cast<int32_t>(Below(12));
      const uint64_t side = shape_ == kSteady ? Below(8) : 2;
      if (now_.scale.is_custom()) index = static_cast<int32_t>(Below(8));
      (side == 0 ? now_.zero : side == 1 ? now_.negative[index] : now_.positive[index]) += repeats;
      now_.sum += static_cast<double>(repeats * Below(50'000'000)) / 1e9;
    }
  }

  void AddAwkward(Histograms& out) {
    static constexpr uint64_t kFloats[] = {0,
                                           ToBits(-0.0),
                                           ToBits(0.1),
                                           1,
                                           ToBits(3),
                                           ToBits(0x1p53),
                                           UINT64_MAX,
                                           ToBits(0x1p64),
                                           0x7ff0000000000000,
                                           0x7ff8000000000001};
    static constexpr int32_t kIndexes[] = {INT32_MIN, -1, 0, 1, 2, INT32_MAX};
    const auto any_float = [&] { return kFloats[Below(std::size(kFloats))]; };
    if (Below(5) == 0) now_.scale.has_float_counts = Below(2) == 0;
    if (Below(9) == 0) now_.scale.zero_threshold = Below(2) == 0 ? -0.0 : HUGE_VAL;
    HistogramLayout layout = now_.scale;
    for (const int32_t index : kIndexes) {
      if (Below(3) == 0) layout.negative.push_back(index);
      if (Below(3) != 0) layout.positive.push_back(index);
    }
    const double sum = FromBits(Below(2) == 0 ? any_float() : random_());
    std::vector<uint64_t> counts(HistogramView::kFirstBucket + layout.bucket_count());
    uint64_t room = UINT64_MAX;
    for (size_t i = 1; i < counts.size(); ++i) {
      const uint64_t shift = Below(4) * 21;
      room -= counts[i] = Below(9) == 0 ? room : std::min(room, random_() >> shift >> 1);
    }
    counts[0] = std::isnan(sum) && Below(2) == 0 ? UINT64_MAX : UINT64_MAX - room;
    if (layout.has_float_counts) std::ranges::generate(counts, any_float);
    out.Add({&layout, counts, sum, static_cast<ResetHint>(Below(4))});
  }

  HistogramShape shape_;
  std::mt19937_64 random_;
  SparseHistogram now_;
};

inline HistogramSamples MakeHistograms(HistogramShape shape, size_t count, uint64_t seed,
                                       int64_t first_time = 0, int64_t step = 15'000) {
  HistogramMaker maker(shape, seed);
  HistogramSamples samples;
  for (size_t i = 0; i < count; ++i) {
    samples.times.push_back(first_time + static_cast<int64_t>(i) * step);
    maker.AddNext(samples.values);
  }
  return samples;
}

// Compares the times, and every bit of the histograms.
inline testing::AssertionResult SameHistograms(HistogramSpan got, HistogramSpan wanted) {
  if (got.size() != wanted.size())
    return testing::AssertionFailure() << got.size() << " histograms, and not " << wanted.size();
  for (size_t i = 0; i < got.size(); ++i) {
    if (got.times[i] == wanted.times[i] && got[i] == wanted[i]) continue;
    return testing::AssertionFailure()
           << "histogram " << i << " at " << got.times[i] << " has the sum " << got[i].sum
           << " and the count " << got[i].CountAt(0) << ", and differs from that at "
           << wanted.times[i] << " with " << wanted[i].sum << " and " << wanted[i].CountAt(0);
  }
  return testing::AssertionSuccess();
}

}  // namespace silverback::test
