#include "silverback/query/windows/histogram_bucket_windows.h"

#include <algorithm>
#include <numeric>

#include "silverback/query/windows/bucket_bounds.h"
#include "silverback/query/windows/bucket_windows.h"

namespace silverback::query {
namespace over_histogram_buckets {
namespace {

using storage::Bucket;
using storage::HistogramBucket;

struct Input {
  std::span<const Bucket> floats;
  std::span<const HistogramBucket> histograms;
  const Windows& windows;
  // The buckets of each window.
  std::vector<IndexRange> float_bounds;
  std::vector<IndexRange> histogram_bounds;
  UsageCounter& usage;
  HistogramScratch& scratch;
  Notices& notices;

  // This is Notices::Check for a sum that was added up in another order than raw samples are.
  bool CheckSum(const Combination& combination) const {
    if (!notices.Check(combination)) return false;
    if (combination.depends_on_order) notices.Add(Notice::kZeroBucketMayDiffer);
    return true;
  }
  bool HasFloats(size_t window) const {
    return float_bounds[window].begin < float_bounds[window].end;
  }
};

// Calls `revise(window, floats, histograms)` for each window that holds a histogram.
template <typename Revise>
Status ForEachWindow(const Input& input, const Revise& revise) {
  for (size_t window = 0; window < input.histogram_bounds.size(); ++window) {
    const IndexRange histograms = input.histogram_bounds[window];
    if (histograms.begin < histograms.end)
      SB_RETURN_IF_ERROR(revise(window, input.float_bounds[window], histograms));
  }
  return OkStatus();
}

// Calls `revise(window, whole)` for each such window, with its histograms as one bucket.
template <typename Revise>
Status ForEachWhole(const Input& input, const MixedOutput& out, const Revise& revise) {
  Status status;
  const auto of = [&](const HistogramBucket& whole, size_t window) {
    if (status.ok() && !whole.empty()) status = revise(window, whole);
    return out.floats[window];
  };
  MergeEachWindow(input.histograms, input.windows, input.histogram_bounds, of, out.floats);
  return status;
}

// Has `compute(window, whole)` make the scratch result of each window that holds histograms alone,
// and return whether there is one.
template <typename Compute>
Status ComputeUnmixed(const Input& input, const MixedOutput& out, const Compute& compute) {
  return ForEachWhole(input, out, [&](size_t window, const HistogramBucket& whole) {
    if (input.HasFloats(window)) {
      out.floats[window] = kAbsent;
      input.notices.Add(Notice::kFloatsAndHistograms);
      return OkStatus();
    }
    if (!compute(window, whole)) return OkStatus();
    SB_RETURN_IF_ERROR(input.usage.AddWork(input.scratch.result.counts.size()));
    return out.Take(window, input.scratch.result);
  });
}

enum class End : uint8_t { kFirst, kLast };

// Calls `revise(window, bucket, time)` for each window that has a histogram at that end. If the
// window ends among the bucket's samples, it is taken to have one right there.
template <End kEnd, typename Revise>
Status ForEachEnd(const Input& input, const Revise& revise) {
  return ForEachWindow(input, [&](size_t window, IndexRange floats, IndexRange histograms) {
    const TimeRange times = WindowAt(input.windows, window);
    if constexpr (kEnd == End::kFirst) {
      const HistogramBucket& bucket = input.histograms[histograms.begin];
      if (input.HasFloats(window) && input.floats[floats.begin].first.time < bucket.times.first)
        return OkStatus();
      return revise(window, bucket, std::max(times.first, bucket.times.first));
    } else {
      const HistogramBucket& bucket = input.histograms[histograms.end - 1];
      if (input.HasFloats(window) && input.floats[floats.end - 1].last.time > bucket.times.last)
        return OkStatus();
      return revise(window, bucket, std::min(times.last, bucket.times.last));
    }
  });
}

// Like that of floats, it takes the nearer of a bucket's samples, and does not interpolate.
template <End kEnd>
Status SampleAt(const Input& input, const MixedOutput& out) {
  return ForEachEnd<kEnd>(input, [&](size_t window, const HistogramBucket& bucket, int64_t time) {
    const bool first_is_nearer = time - bucket.times.first < bucket.times.last - time;
    const bool takes_first =
        !bucket.Has(storage::kLast) || (first_is_nearer && bucket.Has(storage::kFirst));
    FloatHistogram& sample = input.scratch.result;
    (takes_first ? bucket.first : bucket.last).CopyTo(sample);
    if (sample.hint != ResetHint::kGauge) sample.hint = ResetHint::kUnknown;
    SB_RETURN_IF_ERROR(input.usage.AddWork(sample.counts.size()));
    return out.Take(window, sample);
  });
}

template <End kEnd>
Status TimeAt(const Input& input, const MixedOutput& out) {
  return ForEachEnd<kEnd>(input, [&](size_t window, const HistogramBucket&, int64_t time) {
    out.floats[window] = Seconds(time);
    return OkStatus();
  });
}

Status FloatsOnly(const Input& input, const MixedOutput& /*out*/) {
  return ForEachWindow(input, [&](size_t window, IndexRange, IndexRange) {
    if (input.HasFloats(window)) input.notices.Add(Notice::kHistogramsIgnored);
    return OkStatus();
  });
}

Status Present(const Input& input, const MixedOutput& out) {
  return ForEachWindow(input, [&](size_t window, IndexRange, IndexRange) {
    out.floats[window] = 1;
    return OkStatus();
  });
}

Status Count(const Input& input, const MixedOutput& out) {
  return ForEachWhole(input, out, [&](size_t window, const HistogramBucket& whole) {
    double& count = out.floats[window];
    count = (IsAbsent(count) ? 0 : count) + static_cast<double>(whole.count);
    return OkStatus();
  });
}

// A change from one kind of sample to the other counts too. A bucket of floats tells only whether
// it had a reset.
Status Resets(const Input& input, const MixedOutput& out) {
  const std::span<const Bucket> floats = input.floats;
  const std::span<const HistogramBucket> histograms = input.histograms;
  // For each bucket of either kind, these are the resets up to its first and to its last sample.
  std::vector<std::pair<int64_t, int64_t>> totals;
  bool was_float = false;
  for (size_t f = 0, h = 0; f < floats.size() || h < histograms.size();) {
    const bool is_float = h == histograms.size() ||
                          (f < floats.size() && floats[f].first.time < histograms[h].times.first);
    int64_t before = 0;
    if (!totals.empty()) {
      const bool is_reset =
          is_float != was_float ||
          (is_float ? floats[f].first.value < floats[f - 1].last.value
                    : IsCounterReset(histograms[h - 1].last.view(), histograms[h].first.view()));
      before = totals.back().second + (is_reset ? 1 : 0);
    }
    const int64_t inside = is_float ? (floats[f].lost != 0 ? 1 : 0) : histograms[h].resets;
    totals.emplace_back(before, before + inside);
    was_float = is_float;
    ++(is_float ? f : h);
  }
  return ForEachWindow(input, [&](size_t window, IndexRange f, IndexRange h) {
    out.floats[window] =
        static_cast<double>(totals[f.end + h.end - 1].second - totals[f.begin + h.begin].first);
    return OkStatus();
  });
}

template <bool kIsMean>
Status Total(const Input& input, const MixedOutput& out) {
  return ComputeUnmixed(input, out, [&](size_t, const HistogramBucket& whole) {
    if (!input.CheckSum(whole.sum.combination)) return false;
    FloatHistogram& total = input.scratch.result = *whole.sum.value;
    if (kIsMean) total.Divide(static_cast<double>(whole.count));
    total.hint = whole.has_gauges ? ResetHint::kGauge : ResetHint::kUnknown;
    return true;
  });
}

Combination Difference(const HistogramBucket& bucket, HistogramScratch& scratch) {
  bucket.last.CopyTo(scratch.result);
  bucket.first.CopyTo(scratch.term);
  return scratch.adder.Subtract(scratch.result, scratch.term);
}

template <ChangeKind kKind>
Status Change(const Input& input, const MixedOutput& out) {
  return ComputeUnmixed(input, out, [&](size_t window, const HistogramBucket& whole) {
    if (whole.times.first == whole.times.last) return false;
    const HistogramView first = whole.first.view();
    if (kKind != ChangeKind::kDelta) {
      if (whole.has_gauges) input.notices.Add(Notice::kNotACounter);
    } else if (first.hint != ResetHint::kGauge || whole.last.view().hint != ResetHint::kGauge) {
      input.notices.Add(Notice::kNotAGauge);
    }
    FloatHistogram& change = input.scratch.result;
    if (!(kKind == ChangeKind::kDelta
              ? input.notices.Check(Difference(whole, input.scratch))
              : input.CheckSum(whole.Increase(input.scratch.adder, change))))
      return false;
    const WindowEnds ends{{whole.times.first, first.CountAt(HistogramView::kTotal)},
                          whole.times.last,
                          std::max(static_cast<double>(whole.count), 2.0),
                          change.count()};
    ExtrapolateChange(kKind, ends, input.windows.ends.TimeAt(window), input.windows.width, change);
    return true;
  });
}

// Makes the samples from which any other function is estimated. They are each bucket's first and
// last, unless those would mislead the function.
class StandIns {
 public:
  StandIns(MixedFunction function, HistogramScratch& scratch)
      : function_(function), scratch_(scratch) {}

  void Add(const HistogramBucket& bucket) {
    if (!bucket.Has(storage::kFirst | storage::kLast)) return;
    if (bucket.count > 1) {
      samples.times.push_back(bucket.times.first);
      if (!AddBeforeLast(bucket)) bucket.first.AppendTo(samples.values);
    }
    HistogramView last = bucket.last.view();
    if (function_ == over_mixed::InstantRate) {
      if (bucket.count > 1 && last.hint == ResetHint::kReset) last.hint = ResetHint::kUnknown;
    } else if (const auto lost = bucket.AllLost().value;
               lost && bucket.count > 2 && bucket.Has(storage::kIncrease)) {
      // This peak gives the bucket one reset, which loses as much as all of its own did.
      samples.times.push_back(std::midpoint(bucket.times.first, bucket.times.last));
      FloatHistogram peak = *lost;
      peak.hint = ResetHint::kUnknown;
      peak.AppendTo(samples.values);
      last.hint = ResetHint::kReset;
    }
    samples.Add(bucket.times.last, last);
  }

  HistogramSamples samples;

 private:
  // Adds a histogram from which the last one is the bucket's average change away, if the function
  // sees only those two.
  bool AddBeforeLast(const HistogramBucket& bucket) {
    FloatHistogram& change = scratch_.result;
    if (function_ == over_mixed::InstantRate) {
      if (bucket.Increase(scratch_.adder, change).is_incompatible) return false;
    } else if (function_ == over_mixed::InstantDelta) {
      if (Difference(bucket, scratch_).is_incompatible) return false;
      change.Divide(static_cast<double>(bucket.count - 1));
    } else {
      return false;
    }
    FloatHistogram before = bucket.last.ToFloats();
    scratch_.adder.Subtract(before, change);
    before.AppendTo(samples.values);
    return true;
  }

  const MixedFunction function_;
  HistogramScratch& scratch_;
};

Status Estimate(MixedFunction function, Input& input, const MixedOutput& out) {
  const Samples floats = StandInsFor(nullptr, input.floats, input.float_bounds);
  StandIns histograms(function, input.scratch);
  AddStandIns(input.histograms, histograms, input.histogram_bounds);
  return function(
      {MixedView::Of({floats.span(), histograms.samples.span()}), input.windows, input.float_bounds,
       input.histogram_bounds, /*marks_resets=*/false, input.usage, input.scratch, input.notices},
      out);
}

using Form = Status (*)(const Input& input, const MixedOutput& out);

// Returns null if the function needs single samples.
Form FormOf(MixedFunction function) {
  constexpr std::pair<MixedFunction, Form> kForms[] = {
      {over_mixed::Rate, Change<ChangeKind::kRate>},
      {over_mixed::Increase, Change<ChangeKind::kIncrease>},
      {over_mixed::Delta, Change<ChangeKind::kDelta>},
      {over_mixed::Last, SampleAt<End::kLast>},
      {over_mixed::LastTime, TimeAt<End::kLast>},
      {over_mixed::First, SampleAt<End::kFirst>},
      {over_mixed::FirstTime, TimeAt<End::kFirst>},
      {over_mixed::Total, Total<false>},
      {over_mixed::Average, Total<true>},
      {over_mixed::Count, Count},
      {over_mixed::Present, Present},
      {over_mixed::Resets, Resets},
      {over_mixed::FloatsOnly, FloatsOnly},
  };
  for (const auto& [known, form] : kForms) {
    if (known == function) return form;
  }
  return nullptr;
}

}  // namespace
}  // namespace over_histogram_buckets

bool IsExactOnHistogramBuckets(MixedFunction function) {
  return over_histogram_buckets::FormOf(function) != nullptr;
}

// Resets must see where floats come between histograms.
bool HistogramBucketWindows::MayMerge(TimeRange times) const {
  const IndexRange first = windows_.StepsOverlapping({times.first, times.first});
  const IndexRange last = windows_.StepsOverlapping({times.last, times.last});
  return first.begin == last.begin && first.end == last.end && function_ != over_mixed::Resets &&
         IsExactOnHistogramBuckets(function_);
}

void HistogramBucketWindows::Add(const storage::HistogramBucket& bucket) {
  if (const auto [begin, end] = windows_.StepsOverlapping(bucket.span()); begin >= end) return;
  if (!empty() && MayMerge({buckets_.back().times.first, bucket.times.last})) {
    heap_bytes_ -= buckets_.back().heap_bytes();
    buckets_.back().Add(bucket);
  } else {
    buckets_.push_back(bucket);
  }
  heap_bytes_ += buckets_.back().heap_bytes();
}

void HistogramBucketWindows::Add(HistogramSpan samples, storage::Aggregates needed) {
  for (size_t begin = 0, end = 0; begin < samples.size(); begin = end) {
    for (++end; end < samples.size() && MayMerge({samples.times[begin], samples.times[end]});)
      ++end;
    Add(storage::HistogramBucket::Of(samples.Slice(begin, end), needed));
  }
}

// A sliding window, or the samples that stand in, may take as much again.
size_t HistogramBucketWindows::memory_bytes() const {
  return 2 * (heap_bytes_ + buckets_.capacity() * sizeof(storage::HistogramBucket));
}

Status HistogramBucketWindows::Apply(std::span<const storage::Bucket> floats, UsageCounter& usage,
                                     HistogramScratch& scratch, Notices& notices,
                                     const MixedOutput& out) const {
  const std::span<const storage::HistogramBucket> histograms = buckets_;
  const size_t count = out.floats.size();
  over_histogram_buckets::Input input{floats,
                                      histograms,
                                      windows_,
                                      Overlapping(floats, windows_, count),
                                      Overlapping(histograms, windows_, count),
                                      usage,
                                      scratch,
                                      notices};
  const auto form = over_histogram_buckets::FormOf(function_);
  return form != nullptr ? form(input, out) : Estimate(function_, input, out);
}

}  // namespace silverback::query
