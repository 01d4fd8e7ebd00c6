#include "silverback/query/windows/mixed_windows.h"

#include <algorithm>
#include <cmath>

#include "silverback/query/windows/histogram_aggregate.h"

namespace silverback::query {
namespace {

size_t SizeOf(IndexRange range) { return range.end - range.begin; }

// Returns how many floats of a window come after one of its histograms.
size_t FloatsAfter(const MixedView& view, IndexRange floats, size_t histogram) {
  const std::span<const int64_t> times = view.floats.times.subspan(floats.begin, SizeOf(floats));
  return times.end() - std::ranges::upper_bound(times, view.histograms.times[histogram]);
}

// Calls `revise(window, index)` for each window whose last sample is a histogram that is not stale.
template <typename Revise>
Status ForEachLastHistogram(const MixedInput& input, const MixedOutput& out, const Revise& revise) {
  return ForEachMixedWindow(input, [&](size_t window, IndexRange floats, IndexRange histograms) {
    const size_t last = histograms.end - 1;
    if (FloatsAfter(input.view, floats, last) > 0) return OkStatus();
    out.floats[window] = kAbsent;
    return input.view.histograms[last].is_stale_marker() ? OkStatus() : revise(window, last);
  });
}

// Calls `revise(window, index)` for each window whose first sample is a histogram.
template <typename Revise>
Status ForEachFirstHistogram(const MixedInput& input, const Revise& revise) {
  return ForEachMixedWindow(input, [&](size_t window, IndexRange floats, IndexRange histograms) {
    const bool is_first = FloatsAfter(input.view, floats, histograms.begin) == SizeOf(floats);
    return is_first ? revise(window, histograms.begin) : OkStatus();
  });
}

// Counts the neighbours in each window for which `of_floats(before, after)` or
// `of_histograms(index of the later one)` is true, and those that differ in kind.
template <typename OfFloats, typename OfHistograms>
Status CountMixedPairs(const MixedInput& input, const MixedOutput& out, const OfFloats& of_floats,
                       const OfHistograms& of_histograms) {
  const auto& [floats, histograms] = input.view;
  // For each sample of either kind, this has the number of pairs that count up to it.
  std::vector<size_t>& totals = input.scratch.positions;
  totals.clear();
  bool was_float = false;
  for (size_t f = 0, h = 0; f < floats.times.size() || h < histograms.size();) {
    const bool is_float = h == histograms.size() ||
                          (f < floats.times.size() && floats.times[f] < histograms.times[h]);
    if (totals.empty()) {
      totals.push_back(0);
    } else {
      const bool counts = is_float != was_float ||
                          (is_float ? of_floats(floats.At(f - 1), floats.At(f)) : of_histograms(h));
      totals.push_back(totals.back() + (counts ? 1 : 0));
    }
    was_float = is_float;
    ++(is_float ? f : h);
  }
  return ForEachMixedWindow(input, [&](size_t window, IndexRange f, IndexRange h) {
    out.floats[window] = static_cast<double>(totals[f.end + h.end - 1] - totals[f.begin + h.begin]);
    return OkStatus();
  });
}

// Aggregates windows that move forward, adding each sample at most twice and subtracting none. A
// window is a suffix of the older samples, [.., middle_), and all the newer ones, [middle_, end_).
class SlidingAggregate {
 public:
  SlidingAggregate(const MixedInput& input, HistogramAggregate::Kind kind)
      : input_(input), kind_(kind), reservation_(input.usage.budget()), newer_(kind) {}

  Status MoveTo(IndexRange window, HistogramAggregate& out) {
    if (window.begin > middle_) {
      end_ = middle_ = std::max(end_, window.begin);
      newer_.Clear();
      SB_RETURN_IF_ERROR(MakeSuffixes(middle_ - window.begin));
    }
    for (; end_ < window.end; ++end_) SB_RETURN_IF_ERROR(AddSample(end_, newer_));
    out.Clear();
    if (window.begin < middle_)
      out.Add(suffixes_[middle_ - window.begin - 1], input_.scratch.adder);
    out.Add(newer_, input_.scratch.adder);
    return OkStatus();
  }

 private:
  Status AddSample(size_t index, HistogramAggregate& to) const {
    FloatHistogram& term = input_.scratch.term;
    LoadHistogram(input_, index, term);
    to.Add(term, input_.scratch.adder);
    return input_.usage.AddWork(term.counts.size());
  }

  Status MakeSuffixes(size_t count) {
    if (count > suffixes_.size()) {
      SB_RETURN_IF_ERROR(reservation_.Add(2 * (count - suffixes_.size()) * sizeof(newer_)));
      suffixes_.resize(count, HistogramAggregate(kind_));
    }
    for (size_t i = 0; i < count; ++i) {
      HistogramAggregate& suffix = suffixes_[i];
      const size_t bytes = suffix.heap_bytes();
      suffix.Clear();
      if (i > 0) suffix.Add(suffixes_[i - 1], input_.scratch.adder);
      SB_RETURN_IF_ERROR(AddSample(middle_ - 1 - i, suffix));
      if (suffix.heap_bytes() > bytes)
        SB_RETURN_IF_ERROR(reservation_.Add(suffix.heap_bytes() - bytes));
    }
    return OkStatus();
  }

  const MixedInput& input_;
  const HistogramAggregate::Kind kind_;
  MemoryReservation reservation_;
  std::vector<HistogramAggregate> suffixes_;  // The shortest is first.
  HistogramAggregate newer_;
  size_t middle_ = 0;
  size_t end_ = 0;
};

Status AggregateWindows(const MixedInput& input, HistogramAggregate::Kind kind,
                        const MixedOutput& out) {
  FloatHistogram& result = input.scratch.result;
  SlidingAggregate sliding(input, kind);
  HistogramAggregate aggregate(kind);
  return ForEachUnmixedWindow(input, out, [&](size_t window, IndexRange histograms) {
    SB_RETURN_IF_ERROR(sliding.MoveTo(histograms, aggregate));
    return aggregate.Finish(result, input.notices) ? out.Take(window, result) : OkStatus();
  });
}

bool IsGauge(const HistogramView& histogram) { return histogram.hint == ResetHint::kGauge; }

// Makes the scratch result `last - first`. Returns false if they cannot be subtracted.
bool SubtractSamples(const MixedInput& input, size_t first, size_t last) {
  const HistogramSpan samples = input.view.histograms;
  HistogramScratch& scratch = input.scratch;
  scratch.result.Assign(samples, last);
  scratch.term.Assign(samples, first);
  return input.notices.Check(scratch.adder.Subtract(scratch.result, scratch.term));
}

// This is SubtractSamples for a counter that was not reset. Nearly always the two share a layout,
// and then only their differences need to be converted.
bool RiseWithoutReset(const MixedInput& input, size_t first, size_t last) {
  const HistogramSpan samples = input.view.histograms;
  const HistogramView before = samples[first];
  const HistogramView after = samples[last];
  if (before.layout != after.layout) return SubtractSamples(input, first, last);
  FloatHistogram& rise = input.scratch.result;
  rise.layout = samples.LayoutOf(last);
  rise.sum = after.sum - before.sum;
  rise.counts.resize(after.counts.size());
  if (after.layout->has_float_counts) {
    std::ranges::transform(after.counts, before.counts, rise.counts.begin(),
                           [](uint64_t a, uint64_t b) { return FromBits(a) - FromBits(b); });
  } else {
    std::ranges::transform(after.counts, before.counts, rise.counts.begin(),
                           [](uint64_t a, uint64_t b) { return static_cast<double>(a - b); });
  }
  return true;
}

// Makes the scratch result a counter's rise over a window. `resets` are the samples of the window
// that follow a reset.
bool RiseWithResets(const MixedInput& input, IndexRange window, std::span<const size_t> resets) {
  if (resets.empty()) return RiseWithoutReset(input, window.begin, window.end - 1);
  const HistogramSpan samples = input.view.histograms;
  HistogramScratch& scratch = input.scratch;
  if (resets[0] == window.begin + 1) {
    // The first sample cancels out, so its layout has no say. That of the second has.
    scratch.result.Assign(samples, window.end - 1);
    scratch.term.Assign(samples, resets[0]);
    std::ranges::fill(scratch.term.counts, 0);
    scratch.term.sum = 0;
    if (!input.notices.Check(scratch.adder.Add(scratch.result, scratch.term))) return false;
    resets = resets.subspan(1);
  } else if (!SubtractSamples(input, window.begin, window.end - 1)) {
    return false;
  }
  return std::ranges::all_of(resets, [&](size_t reset) {
    scratch.term.Assign(samples, reset - 1);
    return input.notices.Check(scratch.adder.Add(scratch.result, scratch.term));
  });
}

// Makes the scratch result a gauge's change between two samples.
bool GaugeChange(const MixedInput& input, size_t first, size_t last) {
  if (!IsGauge(input.view.histograms[first]) || !IsGauge(input.view.histograms[last]))
    input.notices.Add(Notice::kNotAGauge);
  return SubtractSamples(input, first, last);
}

Status ExtrapolatedHistogramChange(const MixedInput& input, ChangeKind kind,
                                   const MixedOutput& out) {
  const HistogramSpan samples = input.view.histograms;
  const bool is_counter = kind != ChangeKind::kDelta;
  std::vector<size_t>& resets = input.scratch.positions;
  resets.clear();
  bool has_gauges = IsGauge(samples[0]);
  for (size_t i = 1; is_counter && i < samples.size(); ++i) {
    const HistogramView sample = samples[i];
    has_gauges |= IsGauge(sample);
    if (IsCounterReset(samples[i - 1], sample)) resets.push_back(i);
  }

  return ForEachUnmixedWindow(input, out, [&](size_t window, IndexRange histograms) {
    const auto [begin, end] = histograms;
    if (end - begin < 2) return OkStatus();
    for (size_t i = begin; is_counter && has_gauges && i < end; ++i) {
      if (!IsGauge(samples[i])) continue;
      input.notices.Add(Notice::kNotACounter);
      has_gauges = false;
    }
    const std::span<const size_t> inside(std::ranges::upper_bound(resets, begin),
                                         std::ranges::lower_bound(resets, end));
    if (!(is_counter ? RiseWithResets(input, histograms, inside)
                     : GaugeChange(input, begin, end - 1)))
      return OkStatus();
    FloatHistogram& change = input.scratch.result;
    const WindowEnds ends{{samples.times[begin], samples[begin].CountAt(HistogramView::kTotal)},
                          samples.times[end - 1],
                          static_cast<double>(end - begin),
                          change.count()};
    ExtrapolateChange(kind, ends, input.windows.ends.TimeAt(window), input.windows.width, change);
    SB_RETURN_IF_ERROR(input.usage.AddWork(inside.size() * change.counts.size()));
    return out.Take(window, change);
  });
}

Status InstantChange(const MixedInput& input, bool is_rate, const MixedOutput& out) {
  const HistogramSpan samples = input.view.histograms;
  return ForEachMixedWindow(input, [&](size_t window, IndexRange floats, IndexRange histograms) {
    const size_t last = histograms.end - 1;
    if (SizeOf(floats) + SizeOf(histograms) < 2 || FloatsAfter(input.view, floats, last) >= 2)
      return OkStatus();
    out.floats[window] = kAbsent;
    if (SizeOf(histograms) < 2 || FloatsAfter(input.view, floats, last - 1) > 0) {
      input.notices.Add(Notice::kFloatsAndHistograms);
      return OkStatus();
    }
    FloatHistogram& change = input.scratch.result;
    if (is_rate) {
      if (IsGauge(samples[last - 1]) || IsGauge(samples[last]))
        input.notices.Add(Notice::kNotACounter);
      if (IsCounterReset(samples[last - 1], samples[last])) {
        change.Assign(samples, last);
      } else if (!RiseWithoutReset(input, last - 1, last)) {
        return OkStatus();
      }
      change.Divide(Seconds(samples.times[last] - samples.times[last - 1]));
    } else if (!GaugeChange(input, last - 1, last)) {
      return OkStatus();
    }
    change.hint = ResetHint::kGauge;
    return out.Take(window, change);
  });
}

}  // namespace

void LoadHistogram(const MixedInput& input, size_t index, FloatHistogram& out) {
  const HistogramSpan samples = input.view.histograms;
  out.Assign(samples, index);
  if (out.hint == ResetHint::kGauge) return;
  if (!input.marks_resets) {
    out.hint = ResetHint::kUnknown;
  } else if (index > 0 && IsCounterReset(samples[index - 1], samples[index])) {
    out.hint = ResetHint::kReset;
  } else {
    out.hint = ResetHint::kNoReset;
  }
}

void ExtrapolateChange(ChangeKind kind, const WindowEnds& ends, int64_t end, int64_t width,
                       FloatHistogram& change) {
  change.Multiply(ExtrapolationFactor(ends, kind != ChangeKind::kDelta, end, width) /
                  (kind == ChangeKind::kRate ? Seconds(width) : 1));
  change.hint = ResetHint::kGauge;
}

namespace over_mixed {

Status FloatsOnly(const MixedInput& input, const MixedOutput& /*out*/) {
  return ForEachMixedWindow(input, [&](size_t, IndexRange floats, IndexRange) {
    if (SizeOf(floats) > 0) input.notices.Add(Notice::kHistogramsIgnored);
    return OkStatus();
  });
}

Status Last(const MixedInput& input, const MixedOutput& out) {
  return ForEachLastHistogram(input, out, [&](size_t window, size_t last) {
    LoadHistogram(input, last, input.scratch.result);
    return out.Take(window, input.scratch.result);
  });
}

Status LastTime(const MixedInput& input, const MixedOutput& out) {
  return ForEachLastHistogram(input, out, [&](size_t window, size_t last) {
    out.floats[window] = Seconds(input.view.histograms.times[last]);
    return OkStatus();
  });
}

Status First(const MixedInput& input, const MixedOutput& out) {
  return ForEachFirstHistogram(input, [&](size_t window, size_t first) {
    LoadHistogram(input, first, input.scratch.result);
    return out.Take(window, input.scratch.result);
  });
}

Status FirstTime(const MixedInput& input, const MixedOutput& out) {
  return ForEachFirstHistogram(input, [&](size_t window, size_t first) {
    out.floats[window] = Seconds(input.view.histograms.times[first]);
    return OkStatus();
  });
}

Status Present(const MixedInput& input, const MixedOutput& out) {
  return ForEachMixedWindow(input, [&](size_t window, IndexRange, IndexRange) {
    out.floats[window] = 1;
    return OkStatus();
  });
}

Status Count(const MixedInput& input, const MixedOutput& out) {
  return ForEachMixedWindow(input, [&](size_t window, IndexRange floats, IndexRange histograms) {
    out.floats[window] = static_cast<double>(SizeOf(floats) + SizeOf(histograms));
    return OkStatus();
  });
}

Status Changes(const MixedInput& input, const MixedOutput& out) {
  HistogramScratch& scratch = input.scratch;
  return CountMixedPairs(input, out, IsChange, [&](size_t i) {
    scratch.term.Assign(input.view.histograms, i - 1);
    scratch.result.Assign(input.view.histograms, i);
    return !scratch.result.Equals(scratch.term);
  });
}

Status Resets(const MixedInput& input, const MixedOutput& out) {
  const HistogramSpan samples = input.view.histograms;
  return CountMixedPairs(input, out, std::greater(),
                         [&](size_t i) { return IsCounterReset(samples[i - 1], samples[i]); });
}

Status Total(const MixedInput& input, const MixedOutput& out) {
  return AggregateWindows(input, HistogramAggregate::Kind::kSum, out);
}
Status Average(const MixedInput& input, const MixedOutput& out) {
  return AggregateWindows(input, HistogramAggregate::Kind::kMean, out);
}

Status Delta(const MixedInput& input, const MixedOutput& out) {
  return ExtrapolatedHistogramChange(input, ChangeKind::kDelta, out);
}
Status Increase(const MixedInput& input, const MixedOutput& out) {
  return ExtrapolatedHistogramChange(input, ChangeKind::kIncrease, out);
}
Status Rate(const MixedInput& input, const MixedOutput& out) {
  return ExtrapolatedHistogramChange(input, ChangeKind::kRate, out);
}

Status InstantDelta(const MixedInput& input, const MixedOutput& out) {
  return InstantChange(input, /*is_rate=*/false, out);
}
Status InstantRate(const MixedInput& input, const MixedOutput& out) {
  return InstantChange(input, /*is_rate=*/true, out);
}

}  // namespace over_mixed
}  // namespace silverback::query
