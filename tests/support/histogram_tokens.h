// Lets a test that compares doubles have histograms among its samples. A token is a NaN that stands
// for one of a fixed list of histograms, and TestDatabase stores and reads it as that histogram.
#pragma once

#include <map>

#include "silverback/storage/write_batch.h"
#include "tests/support/checks.h"
#include "tests/support/histogram_shapes.h"

namespace silverback::test {

class HistogramTokens {
 public:
  // Consecutive numbers mostly give consecutive histograms of one shape.
  static double Numbered(uint64_t number) { return FromBits(kTag | number % List().all_.size()); }
  static bool IsToken(double value) { return (ToBits(value) & ~kNumberMask) == kTag; }
  static HistogramView HistogramOf(double token) {
    return List().all_[ToBits(token) & kNumberMask];
  }
  // Whether the value is a stale marker of either kind.
  static bool IsMarker(double value) {
    return IsToken(value) ? HistogramOf(value).is_stale_marker() : IsStaleMarker(value);
  }
  // A histogram that is not in the list gets a token that Numbered never gives.
  static double TokenOf(const HistogramView& histogram) {
    return FromBits(kTag | List().Find(histogram));
  }

 private:
  static constexpr uint64_t kTag = 0x7ffa'bcde'f123'0000;
  static constexpr uint64_t kNumberMask = 0xffff;

  HistogramTokens() {
    for (const HistogramShape shape : AllHistogramShapes()) {
      const HistogramSamples made = MakeHistograms(shape, 40, static_cast<uint64_t>(shape));
      for (size_t i = 0; i < made.size(); ++i) {
        if (Find(made.values[i]) != kNumberMask) continue;
        by_sum_.emplace(ToBits(made.values[i].sum), all_.size());
        all_.Add(made.values, i);
      }
    }
  }
  static const HistogramTokens& List() {
    static const HistogramTokens kList;
    return kList;
  }
  uint64_t Find(const HistogramView& histogram) const {
    for (auto [next, end] = by_sum_.equal_range(ToBits(histogram.sum)); next != end; ++next) {
      if (all_[next->second] == histogram) return next->second;
    }
    return kNumberMask;
  }

  Histograms all_;
  std::multimap<uint64_t, uint64_t> by_sum_;
};

// Adds a run for each stretch of floats or of tokens. The batch borrows `key`.
inline void AddRuns(storage::WriteBatch& batch, std::string_view key, const Points& points,
                    storage::SeriesHandle handle = {}) {
  for (size_t i = 0; i < points.size(); ++i) {
    const auto [time, value] = points[i];
    const bool is_token = HistogramTokens::IsToken(value);
    is_token ? batch.AddHistogram(time, HistogramTokens::HistogramOf(value))
             : batch.samples.Add(time, value);
    if (i + 1 < points.size() && HistogramTokens::IsToken(points[i + 1].second) == is_token)
      continue;
    is_token ? batch.EndHistogramRun(key, handle) : batch.EndRun(key, handle);
  }
}

// Appends the floats, and then the histograms as tokens.
inline void AppendPoints(const MixedSpan& samples, Points& points) {
  AppendPoints(samples.floats, points);
  for (size_t i = 0; i < samples.histograms.size(); ++i)
    points.emplace_back(samples.histograms.times[i],
                        HistogramTokens::TokenOf(samples.histograms[i]));
}

// Points compare equal in this form, even if they have NaNs.
using PointBits = std::vector<std::pair<int64_t, uint64_t>>;
inline PointBits BitsOfPoints(const Points& points) {
  PointBits bits;
  bits.reserve(points.size());
  for (const auto& [time, value] : points) bits.emplace_back(time, ToBits(value));
  return bits;
}

}  // namespace silverback::test
