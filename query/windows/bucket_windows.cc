#include "silverback/query/windows/bucket_windows.h"

#include <algorithm>
#include <cmath>

#include "silverback/query/windows/bucket_bounds.h"
#include "silverback/query/windows/edge_windows.h"

namespace silverback::query {
namespace {

using storage::Bucket;

using OfBucket = double (*)(const Bucket& whole, TimeRange window);

// Handles the usual and cheapest case, in which each bucket has a window to itself. Returns false
// in any other case.
template <OfBucket kOf>
bool MapOneToOne(std::span<const Bucket> buckets, const Windows& windows, Row out) {
  const Bucket* next = buckets.data();
  const Bucket* const end = next + buckets.size();
  for (size_t step = 0; step < out.size(); ++step) {
    const TimeRange window = WindowAt(windows, step);
    const bool has_one = next != end && window.Covers(next->span());
    out[step] = has_one ? kOf(*next++, window) : kAbsent;
    if (next != end && next->first.time <= window.last) return false;
  }
  return true;
}

template <OfBucket kOf>
void Accumulate(std::span<const Bucket> buckets, const Windows& windows, Row out) {
  if (windows.width <= windows.ends.step && MapOneToOne<kOf>(buckets, windows, out)) return;
  const auto of = [&](const Bucket& whole, size_t step) {
    return whole.empty() ? kAbsent : kOf(whole, WindowAt(windows, step));
  };
  MergeEachWindow(buckets, windows, Overlapping(buckets, windows, out.size()), of, out);
}

// This does not interpolate, as a gauge such as `up` must not get a value that it never had.
void Last(std::span<const Bucket> buckets, const Windows& windows, Row out) {
  for (size_t step = 0; const auto [begin, end] : Overlapping(buckets, windows, out.size())) {
    const int64_t time = windows.ends.TimeAt(step);
    double& value = out[step++] = kAbsent;
    if (begin >= end) continue;
    const Bucket& bucket = buckets[end - 1];
    const bool first_is_nearer = time - bucket.first.time < bucket.last.time - time;
    value = first_is_nearer && bucket.Has(storage::kFirst) ? bucket.first.value : bucket.last.value;
  }
}

// A window that ends among a bucket's samples is taken to have one at its end.
void LastTime(std::span<const Bucket> buckets, const Windows& windows, Row out) {
  for (size_t step = 0; const auto [begin, end] : Overlapping(buckets, windows, out.size())) {
    const int64_t time = windows.ends.TimeAt(step);
    out[step++] = begin >= end || IsAbsent(buckets[end - 1].last.value)
                      ? kAbsent
                      : Seconds(std::min(time, buckets[end - 1].last.time));
  }
}

// These two mirror Last and LastTime.
void First(std::span<const Bucket> buckets, const Windows& windows, Row out) {
  for (size_t step = 0; const auto [begin, end] : Overlapping(buckets, windows, out.size())) {
    const int64_t time = WindowAt(windows, step).first;
    double& value = out[step++] = kAbsent;
    if (begin >= end) continue;
    const Bucket& bucket = buckets[begin];
    const bool last_is_nearer = bucket.last.time - time < time - bucket.first.time;
    value = last_is_nearer && bucket.Has(storage::kLast) ? bucket.last.value : bucket.first.value;
  }
}

void FirstTime(std::span<const Bucket> buckets, const Windows& windows, Row out) {
  for (size_t step = 0; const auto [begin, end] : Overlapping(buckets, windows, out.size())) {
    const int64_t time = WindowAt(windows, step).first;
    out[step++] = begin >= end ? kAbsent : Seconds(std::max(time, buckets[begin].first.time));
  }
}

double Present(const Bucket& /*whole*/, TimeRange /*window*/) { return 1; }
double Count(const Bucket& whole, TimeRange /*window*/) { return static_cast<double>(whole.count); }
double Total(const Bucket& whole, TimeRange /*window*/) { return whole.sum; }
double Min(const Bucket& whole, TimeRange /*window*/) { return whole.min; }
double Max(const Bucket& whole, TimeRange /*window*/) { return whole.max; }
double Average(const Bucket& whole, TimeRange window) { return whole.sum / Count(whole, window); }

template <bool kIsCounter, bool kIsRate>
[[gnu::always_inline]] inline double Change(const Bucket& whole, TimeRange window) {
  if (whole.first.time == whole.last.time) return kAbsent;
  const int64_t width = window.last - window.first + 1;
  const double change = kIsCounter ? whole.increase() : whole.last.value - whole.first.value;
  const WindowEnds ends{whole.first, whole.last.time, std::max(Count(whole, window), 2.0), change};
  return change * (ExtrapolationFactor(ends, kIsCounter, window.last, width) /
                   (kIsRate ? Seconds(width) : 1));
}

// Makes the samples from which a function without a rollup form is estimated. They are each
// bucket's first and last, unless those would mislead the function.
class StandIns {
 public:
  explicit StandIns(WindowFunction function) : function_(function) {}

  void Add(const Bucket& bucket) {
    Sample first = bucket.first;
    Sample last = bucket.last;
    if (function_ == over_time::InstantRate || function_ == over_time::BucketRate) {
      // What the counter lost inside buckets is added back, until it is seen to fall between two.
      if (first.value < previous_) lost_ = 0;
      previous_ = last.value;
      first.value += lost_;
      lost_ += bucket.lost;
      last.value += lost_;
    } else if (function_ == over_time::InstantDelta && bucket.count > 2) {
      first.value = last.value - (last.value - first.value) / static_cast<double>(bucket.count - 1);
    }
    if (bucket.count > 1) samples.Add(first.time, first.value);
    // A bucket that lost anything had at least one reset, and this peak gives it exactly one.
    const bool counts_resets = function_ == over_time::Resets || function_ == over_time::EdgeResets;
    if (counts_resets && bucket.lost != 0) samples.Add(first.time + 1, HUGE_VAL);
    samples.Add(last.time, last.value);
  }

  Samples samples;

 private:
  const WindowFunction function_;
  double previous_ = 0;
  double lost_ = 0;
};

}  // namespace

RollupFunction RollupFunctionFor(WindowFunction function) {
  using namespace storage;  // NOLINT(google-build-using-namespace): for the table's aggregates.
  constexpr std::pair<WindowFunction, RollupFunction> kFunctions[] = {
      {over_time::Last, {kLast, Last}},
      {over_time::LastTime, {kLast, LastTime}},
      {over_time::First, {kFirst, First}},
      {over_time::FirstTime, {0, FirstTime}},
      {over_time::Present, {0, Accumulate<Present>}},
      {over_time::Count, {0, Accumulate<Count>}},
      {over_time::Total, {kSum, Accumulate<Total>}},
      {over_time::Average, {kSum, Accumulate<Average>}},
      {over_time::Min, {kMin, Accumulate<Min>}},
      {over_time::Max, {kMax, Accumulate<Max>}},
      {over_time::Delta, {kFirst | kLast, Accumulate<Change<false, false>>}},
      {over_time::Increase, {kIncrease, Accumulate<Change<true, false>>}},
      {over_time::Rate, {kIncrease, Accumulate<Change<true, true>>}},
      {over_time::EdgeDelta, {kFirst | kLast, over_buckets::EdgeDelta}},
      {over_time::EdgeIncrease, {kIncrease, over_buckets::EdgeIncrease}},
      {over_time::EdgeRate, {kIncrease, over_buckets::EdgeRate}},
      {over_time::Interpolated, {kFirst | kLast, over_buckets::Interpolated}},
      {over_time::EdgeResets, {kIncrease, nullptr}},
      {over_time::InstantRate, {kIncrease, nullptr}},
      {over_time::BucketRate, {kIncrease, nullptr}},
      {over_time::Resets, {kIncrease, nullptr}},
  };
  for (const auto& [known, form] : kFunctions) {
    if (known == function) return form;
  }
  return {kFirst | kLast, nullptr};
}

Samples StandInsFor(WindowFunction function, std::span<const Bucket> buckets,
                    std::span<IndexRange> bounds) {
  StandIns stand_ins(function);
  AddStandIns(buckets, stand_ins, bounds);
  return std::move(stand_ins.samples);
}

Status ApplyToBuckets(WindowFunction function, std::span<const Bucket> buckets,
                      const Windows& windows, ConstRow parameter, UsageCounter& usage, Row out) {
  SB_RETURN_IF_ERROR(usage.AddWork(buckets.size() + out.size()));
  if (const RollupFunction form = RollupFunctionFor(function); form.apply != nullptr) {
    form.apply(buckets, windows, out);
    return OkStatus();
  }
  std::vector<IndexRange> bounds = Overlapping(buckets, windows, out.size());
  const Samples samples = StandInsFor(function, buckets, bounds);
  return function({{samples.times, samples.values}, windows, bounds, parameter, usage}, out);
}

}  // namespace silverback::query
