// Finds and merges the buckets of each window. B is a bucket of floats or one of histograms.
#pragma once

#include <span>
#include <vector>

#include "silverback/query/scan/tier_plan.h"
#include "silverback/query/windows/sliding.h"

namespace silverback::query {

inline TimeRange WindowAt(const Windows& windows, size_t step) {
  const int64_t end = windows.ends.TimeAt(step);
  return {end - windows.width + 1, end};
}

// Returns, for each of the first `count` windows, the buckets whose spans overlap it.
template <typename B>
std::vector<IndexRange> Overlapping(std::span<const B> buckets, const Windows& windows,
                                    size_t count) {
  std::vector<IndexRange> bounds(count);
  IndexRange at;
  for (size_t step = 0; step < count; ++step) {
    const TimeRange window = WindowAt(windows, step);
    while (at.begin < buckets.size() && buckets[at.begin].span().last < window.first) ++at.begin;
    while (at.end < buckets.size() && buckets[at.end].span().first <= window.last) ++at.end;
    bounds[step] = at;
  }
  return bounds;
}

// Sets each of `out` to `of(whole, step)`, where `whole` is the window's buckets as one, and may be
// empty. Slide accumulates those that lie wholly in the window. One at its edge is clipped.
template <typename B, typename Of>
void MergeEachWindow(std::span<const B> buckets, const Windows& windows,
                     std::span<const IndexRange> bounds, const Of& of, Row out) {
  const auto inner = [&](size_t step) {
    auto [begin, end] = bounds[step];
    const TimeRange window = WindowAt(windows, step);
    if (begin < end && buckets[begin].span().first < window.first) ++begin;
    if (begin < end && buckets[end - 1].span().last > window.last) --end;
    return IndexRange{begin, end};
  };
  const auto finish = [&](const B& middle, size_t step) {
    const TimeRange window = WindowAt(windows, step);
    const auto [begin, end] = inner(step);
    if (begin == bounds[step].begin && end == bounds[step].end) return of(middle, step);
    B whole = middle;
    if (begin > bounds[step].begin) whole.Add(Clip(buckets[begin - 1], window));
    if (end < bounds[step].end) whole.Add(Clip(buckets[end], window));
    return of(whole, step);
  };
  Slide<B>(
      inner, [&](B& state, size_t i) { state.Add(buckets[i]); }, finish, out);
}

// Has `stand_ins` add samples for each bucket, and turns `bounds` from buckets into those samples.
template <typename B, typename StandIns>
void AddStandIns(std::span<const B> buckets, StandIns& stand_ins, std::span<IndexRange> bounds) {
  std::vector<size_t> starts = {0};
  for (const B& bucket : buckets) {
    stand_ins.Add(bucket);
    starts.push_back(stand_ins.samples.size());
  }
  for (IndexRange& window : bounds) window = {starts[window.begin], starts[window.end]};
}

}  // namespace silverback::query
