#include "silverback/query/windows/window_functions.h"

#include <absl/container/inlined_vector.h>

#include <algorithm>
#include <cmath>
#include <iterator>

#include "silverback/codecs/primitives/bit_packing.h"
#include "silverback/query/windows/reducers.h"
#include "silverback/query/windows/row_kernels.h"
#include "silverback/query/windows/sliding.h"

namespace silverback::query {
namespace {

// `of(begin, end, step)` gives the result for a window with at least `min_samples` samples.
template <typename Of>
Status ForEachWindow(const WindowInput& input, size_t min_samples, Row out, const Of& of) {
  for (size_t step = 0; step < out.size(); ++step) {
    const auto [begin, end] = input.bounds[step];
    out[step] = end - begin >= min_samples ? of(begin, end, step) : kAbsent;
  }
  return OkStatus();
}

Status FillWindows(const WindowInput& input, size_t min_samples, double value, Row out) {
  if (input.cache == nullptr || input.cache->min_samples < min_samples)
    return ForEachWindow(input, min_samples, out, [=](size_t, size_t, size_t) { return value; });
  codecs::FillWords(out.data(), out.size(), ToBits(value));
  return OkStatus();
}

double CountOf(size_t begin, size_t end) {
  return static_cast<double>(static_cast<int64_t>(end - begin));
}

template <typename State>
Status Accumulate(const WindowInput& input, Row out) {
  const std::span<const IndexRange> bounds = input.bounds;
  const auto slide = [&](const auto& add) {
    Slide<State>([bounds](size_t step) { return bounds[step]; }, add,
                 [bounds](const State& state, size_t step) {
                   return bounds[step].begin < bounds[step].end ? state.value() : kAbsent;
                 },
                 out);
  };
  if (input.view.line) {
    slide([line = *input.view.line](State& state, size_t i) { state.Add(line.At(i)); });
  } else {
    slide([values = input.view.values](State& state, size_t i) { state.Add(values[i]); });
  }
  return OkStatus();
}

// A faster Extremum, for values that are not NaN.
template <typename Compare>
struct PlainExtremum {
  void Add(double value) { kept = Compare()(value, kept) ? value : kept; }
  void Add(const PlainExtremum& other) { Add(other.kept); }
  double value() const { return kept; }

  double kept = Compare()(0, 1) ? HUGE_VAL : -HUGE_VAL;
};

// A line is monotonic, so its ends are its extremes.
template <typename Compare>
Status Extreme(const WindowInput& input, Row out) {
  using State = Extremum<Compare>;
  if (!input.view.line)
    return HasNan(input.view.values) ? Accumulate<State>(input, out)
                                     : Accumulate<PlainExtremum<Compare>>(input, out);
  return ForEachWindow(input, 1, out, [&](size_t begin, size_t end, size_t) {
    State state;
    state.Add(input.view.At(begin));
    state.Add(input.view.At(end - 1));
    return state.value();
  });
}

// Any number beats NaN, and of equal values the later one wins.
template <typename Compare>
struct ExtremumTime {
  void Add(const ExtremumTime& other) {
    const bool wins = IsChange(other.kept.value, kept.value)
                          ? std::isnan(kept.value) || Compare()(other.kept.value, kept.value)
                          : other.kept.time > kept.time;
    if (wins) kept = other.kept;
  }

  Sample kept = {kMinTime, kNaN};
};

template <typename Compare>
Status ExtremeTime(const WindowInput& input, Row out) {
  using State = ExtremumTime<Compare>;
  Slide<State>([&](size_t step) { return input.bounds[step]; },
               [&](State& state, size_t i) {
                 state.Add({{input.view.times[i], input.view.At(i)}});
               },
               [](const State& state, size_t) {
                 return state.kept.time == kMinTime ? kAbsent : Seconds(state.kept.time);
               },
               out);
  return OkStatus();
}

// Sums `of(before, after)` over the neighbouring samples of each window.
template <typename Of>
void SumOverPairs(const WindowInput& input, Row out, const Of& of) {
  Slide<Sum>(
      [&](size_t step) {
        return IndexRange{input.bounds[step].begin + 1, input.bounds[step].end};
      },
      [&](Sum& sum, size_t i) { sum.Add(of(input.view.At(i - 1), input.view.At(i))); },
      [](const Sum& sum, size_t) { return sum.value(); }, out);
}

template <typename Counts>
Status CountPairs(const WindowInput& input, Row out, const Counts& counts) {
  if (input.view.is_constant()) return FillWindows(input, 1, 0, out);
  SumOverPairs(input, out, [&](double a, double b) { return counts(a, b) ? 1.0 : 0.0; });
  return ForEachWindow(input, 1, out, [&](size_t, size_t, size_t step) { return out[step]; });
}

bool EverFalls(const SeriesView& view) {
  if (view.line) return view.line->step < 0;
  return FindFall(view.values, 1) < view.values.size();
}

// Sums, for each window, the values from which the counter fell. Most series fall once or never.
void SumResets(const WindowInput& input, Row out) {
  constexpr size_t kMaxFalls = 16;
  const ConstRow values = input.view.values;
  absl::InlinedVector<size_t, kMaxFalls + 1> falls;
  for (size_t at = 0; falls.size() <= kMaxFalls && (at = FindFall(values, at + 1)) < values.size();)
    falls.push_back(at);
  if (input.view.line || falls.size() > kMaxFalls)
    return SumOverPairs(input, out, [](double a, double b) { return b < a ? a : 0; });
  falls.push_back(SIZE_MAX);
  const size_t* first = falls.data();
  for (size_t step = 0; step < out.size(); ++step) {
    const auto [begin, end] = input.bounds[step];
    while (*first <= begin) ++first;
    out[step] = 0;
    if (*first >= end) continue;
    Sum lost;
    for (const size_t* fall = first; *fall < end; ++fall) lost.Add(values[*fall - 1]);
    out[step] = lost.value();
  }
}

Status ExtrapolatedChange(const WindowInput& input, ChangeKind kind, Row out) {
  // The compiler can keep this copy in registers, as no store to `out` can change it.
  const SeriesView view = input.view;
  if (view.is_constant()) return FillWindows(input, 2, 0, out);
  const bool is_counter = kind != ChangeKind::kDelta;
  const bool has_resets = is_counter && EverFalls(view);
  if (has_resets) SumResets(input, out);
  const Windows windows = input.windows;
  const double divisor = kind == ChangeKind::kRate ? Seconds(windows.width) : 1;
  const auto factor_of = [&](size_t begin, size_t end, size_t step, double change) {
    const WindowEnds ends{
        {view.times[begin], view.At(begin)}, view.times[end - 1], CountOf(begin, end), change};
    return ExtrapolationFactor(ends, is_counter, windows.ends.TimeAt(step), windows.width) /
           divisor;
  };
  WindowCache own;
  WindowCache& cache = input.cache != nullptr ? *input.cache : own;
  if (std::exchange(cache.divisor, divisor) != divisor) {
    cache.factors.resize(out.size());
    SB_RETURN_IF_ERROR(ForEachWindow(
        input, 2, cache.factors,
        [&](size_t begin, size_t end, size_t step) { return factor_of(begin, end, step, 0); }));
  }
  const ConstRow factors = cache.factors;
  return ForEachWindow(input, 2, out, [&](size_t begin, size_t end, size_t step) {
    const double first = view.At(begin);
    const double change = view.At(end - 1) - first + (has_resets ? out[step] : 0);
    return change * (is_counter && IsNearZero(first, change) ? factor_of(begin, end, step, change)
                                                             : factors[step]);
  });
}

// `finish(fit, step)` gets a fit whose x is in seconds from the input's origin.
template <typename Finish>
Status FitLines(const WindowInput& input, Row out, const Finish& finish) {
  const int64_t origin = input.origin;
  Slide<LineFit>([&](size_t step) { return input.bounds[step]; },
                 [&](LineFit& fit, size_t i) {
                   fit.Add(Seconds(input.view.times[i] - origin), input.view.At(i));
                 },
                 [&](const LineFit& fit, size_t step) {
                   return fit.count() < 2 ? kAbsent : finish(fit, step);
                 },
                 out);
  return OkStatus();
}

// Keeps the values of a moving window sorted.
class SortedWindow {
 public:
  explicit SortedWindow(const SeriesView& view) : trace_(view) {}

  std::span<const double> MoveTo(IndexRange window) {
    if (window.begin >= at_.end) {
      sorted_.clear();
      at_ = {window.begin, window.begin};
    }
    kept_.clear();
    std::ranges::set_difference(sorted_, Sorted(at_.begin, window.begin), std::back_inserter(kept_),
                                NanFirst());
    sorted_.resize(window.end - window.begin);
    std::ranges::merge(kept_, Sorted(at_.end, window.end), sorted_.begin(), NanFirst());
    at_ = window;
    return sorted_;
  }

 private:
  std::span<const double> Sorted(size_t begin, size_t end) {
    edge_.clear();
    for (size_t i = begin; i < end; ++i) edge_.push_back(trace_.At(i));
    std::ranges::sort(edge_, NanFirst());
    return edge_;
  }

  const SeriesView& trace_;
  IndexRange at_;
  std::vector<double> sorted_;
  std::vector<double> kept_;
  std::vector<double> edge_;
};

}  // namespace

namespace over_time {

Status Last(const WindowInput& input, Row out) {
  return ForEachWindow(input, 1, out,
                       [&](size_t, size_t end, size_t) { return input.view.At(end - 1); });
}

Status LastTime(const WindowInput& input, Row out) {
  return ForEachWindow(input, 1, out, [&](size_t, size_t end, size_t) {
    return IsStaleMarker(input.view.At(end - 1)) ? kAbsent : Seconds(input.view.times[end - 1]);
  });
}

Status First(const WindowInput& input, Row out) {
  return ForEachWindow(input, 1, out,
                       [&](size_t begin, size_t, size_t) { return input.view.At(begin); });
}

Status FirstTime(const WindowInput& input, Row out) {
  return ForEachWindow(input, 1, out, [&](size_t begin, size_t, size_t) {
    return Seconds(input.view.times[begin]);
  });
}

Status Present(const WindowInput& input, Row out) { return FillWindows(input, 1, 1, out); }

Status Count(const WindowInput& input, Row out) {
  return ForEachWindow(input, 1, out,
                       [](size_t begin, size_t end, size_t) { return CountOf(begin, end); });
}

Status Min(const WindowInput& input, Row out) { return Extreme<std::less<>>(input, out); }
Status Max(const WindowInput& input, Row out) { return Extreme<std::greater<>>(input, out); }
Status MinTime(const WindowInput& input, Row out) { return ExtremeTime<std::less<>>(input, out); }
Status MaxTime(const WindowInput& input, Row out) {
  return ExtremeTime<std::greater<>>(input, out);
}

Status Total(const WindowInput& input, Row out) {
  if (!input.view.is_constant()) return Accumulate<Sum>(input, out);
  return ForEachWindow(input, 1, out, [&](size_t begin, size_t end, size_t) {
    return 0 + input.view.line->first * CountOf(begin, end);
  });
}

Status Average(const WindowInput& input, Row out) {
  return input.view.is_constant() ? Last(input, out) : Accumulate<Mean>(input, out);
}

Status StandardVariance(const WindowInput& input, Row out) {
  return input.view.is_constant() ? FillWindows(input, 1, 0, out)
                                  : Accumulate<Variance>(input, out);
}

Status StandardDeviation(const WindowInput& input, Row out) {
  return input.view.is_constant() ? FillWindows(input, 1, 0, out)
                                  : Accumulate<Deviation>(input, out);
}

Status Quantile(const WindowInput& input, Row out) {
  SortedWindow window(input.view);
  for (size_t step = 0; step < out.size(); ++step) {
    const std::span<const double> sorted = window.MoveTo(input.bounds[step]);
    out[step] = sorted.empty() ? kAbsent : QuantileOfSorted(input.parameter[step], sorted);
    SB_RETURN_IF_ERROR(input.usage.AddWork(sorted.size()));
  }
  return OkStatus();
}

Status MedianDeviation(const WindowInput& input, Row out) {
  SortedWindow window(input.view);
  std::vector<double> distances;
  for (size_t step = 0; step < out.size(); ++step) {
    const std::span<const double> sorted = window.MoveTo(input.bounds[step]);
    SB_RETURN_IF_ERROR(input.usage.AddWork(8 * sorted.size()));
    if (sorted.empty() || std::isnan(sorted[0])) {
      out[step] = sorted.empty() ? kAbsent : kNaN;
      continue;
    }
    const double median = QuantileOfSorted(0.5, sorted);
    distances.clear();
    for (const double value : sorted) distances.push_back(std::abs(value - median));
    std::ranges::sort(distances, NanFirst());
    out[step] = QuantileOfSorted(0.5, distances);
  }
  return OkStatus();
}

Status Changes(const WindowInput& input, Row out) {
  return CountPairs(input, out, [](double a, double b) { return IsChange(a, b); });
}

Status Resets(const WindowInput& input, Row out) { return CountPairs(input, out, std::greater()); }

Status Delta(const WindowInput& input, Row out) {
  return ExtrapolatedChange(input, ChangeKind::kDelta, out);
}
Status Increase(const WindowInput& input, Row out) {
  return ExtrapolatedChange(input, ChangeKind::kIncrease, out);
}
Status Rate(const WindowInput& input, Row out) {
  return ExtrapolatedChange(input, ChangeKind::kRate, out);
}

Status BucketRate(const WindowInput& input, Row out) {
  const SeriesView& view = input.view;
  const bool has_resets = EverFalls(view);
  return ForEachWindow(input, 1, out, [&](size_t begin, size_t end, size_t) {
    const size_t from = std::max<size_t>(begin, 1) - 1;
    if (from == end - 1) return kAbsent;
    double rise = has_resets ? 0 : view.At(end - 1) - view.At(from);
    for (size_t i = from + 1; has_resets && i < end; ++i) {
      rise += CounterRise(view.At(i - 1), view.At(i));
    }
    return rise / Seconds(view.times[end - 1] - view.times[from]);
  });
}

Status InstantDelta(const WindowInput& input, Row out) {
  return ForEachWindow(input, 2, out, [&](size_t, size_t end, size_t) {
    return input.view.At(end - 1) - input.view.At(end - 2);
  });
}

Status InstantRate(const WindowInput& input, Row out) {
  const SeriesView& view = input.view;
  return ForEachWindow(input, 2, out, [&](size_t, size_t end, size_t) {
    return CounterRise(view.At(end - 2), view.At(end - 1)) /
           Seconds(view.times[end - 1] - view.times[end - 2]);
  });
}

Status Slope(const WindowInput& input, Row out) {
  if (input.view.is_constant()) return FillWindows(input, 2, 0, out);
  return FitLines(input, out, [](const LineFit& fit, size_t) { return fit.slope(); });
}

Status Predict(const WindowInput& input, Row out) {
  const Grid ends = input.windows.ends;
  return FitLines(input, out, [&](const LineFit& fit, size_t step) {
    return fit.At(Seconds(ends.TimeAt(step) - input.origin) + input.parameter[step]);
  });
}

}  // namespace over_time
}  // namespace silverback::query
