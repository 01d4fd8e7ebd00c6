// The functions of a range vector. The arithmetic is in query/windows/window_functions.h.
#include <algorithm>
#include <atomic>
#include <map>
#include <memory>

#include "silverback/query/labels.h"
#include "silverback/query/promql/aggregations.h"
#include "silverback/query/promql/functions.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::query::promql {
namespace {

StatusOr<Vector> WithoutNames(const Evaluator& evaluator, StatusOr<Vector> vector) {
  if (!vector.ok()) return vector;
  if (evaluator.is_projecting()) {
    // Projected keys may be equal although their series are not, so they must not be merged.
    for (std::string& key : vector->keys) DropName(key);
  } else {
    SB_RETURN_IF_ERROR(DropNames(evaluator.execution(), *vector));
  }
  return vector;
}

template <WindowFunction kFunction, MixedFunction kMixed = over_mixed::FloatsOnly>
StatusOr<Vector> OverTime(const Evaluator& evaluator, const Expression& call) {
  return WithoutNames(evaluator, evaluator.OverTime(call.operands[0], kFunction, {}, kMixed));
}

// Adds an info if a series has a result that is a float, and neither its name nor its type is that
// of a counter.
void NoteUnlikelyCounters(const Expression& call, Vector& vector) {
  struct Metric {
    std::string name;
    std::atomic<bool> is_noted = false;
  };
  // The series of a metric need no more than the first one's entry.
  const size_t count =
      IsOfOneMetric(call) ? std::min<size_t>(vector.keys.size(), 1) : vector.keys.size();
  std::map<std::string_view, std::shared_ptr<Metric>> by_name;
  std::vector<std::shared_ptr<Metric>> metrics(count);
  for (size_t i = 0; i < count; ++i) {
    const std::string_view name = storage::LabelValue(vector.keys[i], storage::kNameLabel);
    if (name.empty() || HasCounterSuffix(name)) continue;
    const std::string_view type = storage::LabelValue(vector.keys[i], kTypeLabel);
    if (type == "counter" || type == "histogram") continue;
    std::shared_ptr<Metric>& metric = by_name[name];
    if (metric == nullptr) {
      metric = std::make_shared<Metric>();
      metric->name = name;
    }
    metrics[i] = metric;
  }
  if (by_name.empty()) return;
  vector.fill = [function = call.function->name, metrics = std::move(metrics),
                 fill = std::move(vector.fill)](size_t series, Worker& worker, Row out,
                                                HistogramRow& histograms) {
    SB_RETURN_IF_ERROR(fill(series, worker, out, histograms));
    Metric* const metric = metrics[std::min(series, metrics.size() - 1)].get();
    if (metric == nullptr || metric->is_noted || std::ranges::all_of(out, IsAbsent))
      return OkStatus();
    metric->is_noted = true;
    worker.annotations.AddInfo(
        fmt::format("{} is for counters, and {} may not be one, as its name does not end in "
                    "_total, _count, _sum or _bucket",
                    function, metric->name));
    return OkStatus();
  };
}

template <WindowFunction kFunction, MixedFunction kMixed>
StatusOr<Vector> OfCounter(const Evaluator& evaluator, const Expression& call) {
  SB_ASSIGN_OR_RETURN(Vector vector, evaluator.OverTime(call.operands[0], kFunction, {}, kMixed));
  NoteUnlikelyCounters(call, vector);
  return WithoutNames(evaluator, std::move(vector));
}

// The result is a sample of the same metric, so it keeps its name.
template <WindowFunction kFunction, MixedFunction kMixed>
StatusOr<Vector> SampleOverTime(const Evaluator& evaluator, const Expression& call) {
  return evaluator.OverTime(call.operands[0], kFunction, {}, kMixed);
}

// A wrong quantile gets a warning only where it gives a result.
StatusOr<Vector> QuantileOverTime(const Evaluator& evaluator, const Expression& call) {
  SB_ASSIGN_OR_RETURN(const Rows quantiles, evaluator.EvaluateScalar(call.operands[0]));
  SB_ASSIGN_OR_RETURN(Vector vector,
                      evaluator.OverTime(call.operands[1], over_time::Quantile, quantiles));
  const auto is_wrong = [](double quantile) { return QuantileOutOfRange(quantile).has_value(); };
  if (std::ranges::any_of(quantiles[0], is_wrong)) {
    vector.fill = [=, fill = std::move(vector.fill)](size_t series, Worker& worker, Row out,
                                                     HistogramRow& histograms) {
      SB_RETURN_IF_ERROR(fill(series, worker, out, histograms));
      double warned = 0;
      for (size_t step = 0; step < out.size(); ++step) {
        const double quantile = quantiles[0][step];
        if (!IsAbsent(out[step]) && is_wrong(quantile) &&
            IsChange(std::exchange(warned, quantile), quantile))
          worker.annotations.AddWarning(InvalidQuantileWarning(quantile));
      }
      return OkStatus();
    };
  }
  return WithoutNames(evaluator, std::move(vector));
}

// The prediction counts from the step, wherever `offset` and `@` have put the window.
StatusOr<Vector> PredictLinear(const Evaluator& evaluator, const Expression& call) {
  SB_ASSIGN_OR_RETURN(const Rows ahead, evaluator.EvaluateScalar(call.operands[1]));
  const Grid ends = evaluator.Shifted(call.operands[0].timing);
  for (size_t step = 0; step < ends.count; ++step) {
    ahead[0][step] += Seconds(evaluator.grid().TimeAt(step) - ends.TimeAt(step));
  }
  return WithoutNames(evaluator, evaluator.OverTime(call.operands[0], over_time::Predict, ahead));
}

// Holt's method follows a level and a trend. Each factor is the weight of the newest evidence.
double SmoothedLevel(const SeriesView& view, IndexRange samples, double level_factor,
                     double trend_factor) {
  double level = view.At(samples.begin);
  double trend = view.At(samples.begin + 1) - level;
  for (size_t i = samples.begin + 1; i < samples.end; ++i) {
    const double next = level_factor * view.At(i) + (1 - level_factor) * (level + trend);
    trend = trend_factor * (next - level) + (1 - trend_factor) * trend;
    level = next;
  }
  return level;
}

// Every sample counts and the first and last of a rollup's bucket would mislead, so this reads only
// raw samples. A wrong factor is an error only where a window has samples.
StatusOr<Vector> DoubleExponentialSmoothing(const Evaluator& evaluator, const Expression& call) {
  SB_ASSIGN_OR_RETURN(const Rows levels, evaluator.EvaluateScalar(call.operands[1]));
  SB_ASSIGN_OR_RETURN(const Rows trends, evaluator.EvaluateScalar(call.operands[2]));
  SB_ASSIGN_OR_RETURN(RangeVector range, evaluator.EvaluateRange(call.operands[0]));
  const auto fill = [levels, trends, name = call.function->name, windows = range.windows,
                     read = std::move(range.read)](size_t series, Worker& worker, Row out,
                                                   HistogramRow&) -> Status {
    SB_ASSIGN_OR_RETURN(const MixedView view, read(series, worker));
    Notices notices;
    for (size_t step = 0; step < out.size(); ++step) {
      const TimeRange window = Windows{{windows.ends.TimeAt(step)}, windows.width}.span();
      const IndexRange floats = Locate(view.floats.times, window);
      const IndexRange histograms = Locate(view.histograms.times, window);
      const size_t count = floats.end - floats.begin;
      const bool has_histograms = histograms.begin < histograms.end;
      for (const double factor : {levels[0][step], trends[0][step]}) {
        if ((count > 0 || has_histograms) && (factor <= 0 || factor >= 1)) {
          return EvaluationError("{} needs factors above 0 and below 1, not {}", name, factor);
        }
      }
      if (count > 0 && has_histograms) notices.Add(Notice::kHistogramsIgnored);
      out[step] = count < 2 ? kAbsent
                            : SmoothedLevel(view.floats, floats, levels[0][step], trends[0][step]);
      SB_RETURN_IF_ERROR(worker.usage.AddWork(1 + count));
    }
    notices.Report(name, worker.annotations);
    return OkStatus();
  };
  return WithoutNames(evaluator, Vector{std::move(range.keys), fill});
}

StatusOr<Vector> Absent(const Evaluator& evaluator, const Expression& call) {
  const Expression& argument = call.operands[0];
  SB_ASSIGN_OR_RETURN(
      Vector input, argument.type == Type::kRangeVector
                        ? evaluator.OverTime(argument, over_time::Present, {}, over_mixed::Present)
                        : evaluator.Evaluate(argument));
  Vector result = SingleSeries([](size_t) { return 1.0; });
  result.keys = {KeyOfAbsent(argument)};
  if (input.keys.empty()) return result;
  SB_ASSIGN_OR_RETURN(Vector presence,
                      Presence(evaluator, std::move(input.fill), Groups(input.keys, {})));
  result.fill = [fill = std::move(presence.fill)](size_t, Worker& worker, Row out,
                                                  HistogramRow& none) {
    SB_RETURN_IF_ERROR(fill(0, worker, out, none));
    for (double& value : out) value = IsAbsent(value) ? 1 : kAbsent;
    return OkStatus();
  };
  return result;
}

}  // namespace

std::vector<Function> RangeFunctions() {
  using enum Type;
  return {
      {"absent", {kInstantVector}, Absent},
      {"absent_over_time", {kRangeVector}, Absent},
      {"avg_over_time", {kRangeVector}, OverTime<over_time::Average, over_mixed::Average>},
      {"changes", {kRangeVector}, OverTime<over_time::Changes, over_mixed::Changes>},
      {"count_over_time", {kRangeVector}, OverTime<over_time::Count, over_mixed::Count>},
      {"delta", {kRangeVector}, OverTime<over_time::Delta, over_mixed::Delta>},
      {"deriv", {kRangeVector}, OverTime<over_time::Slope>},
      {"double_exponential_smoothing",
       {kRangeVector, kScalar, kScalar},
       DoubleExponentialSmoothing},
      {"first_over_time", {kRangeVector}, SampleOverTime<over_time::First, over_mixed::First>},
      {"idelta", {kRangeVector}, OverTime<over_time::InstantDelta, over_mixed::InstantDelta>},
      {"increase", {kRangeVector}, OfCounter<over_time::Increase, over_mixed::Increase>},
      {"irate", {kRangeVector}, OverTime<over_time::InstantRate, over_mixed::InstantRate>},
      {"last_over_time", {kRangeVector}, SampleOverTime<over_time::Last, over_mixed::Last>},
      {"mad_over_time", {kRangeVector}, OverTime<over_time::MedianDeviation>},
      {"max_over_time", {kRangeVector}, OverTime<over_time::Max>},
      {"min_over_time", {kRangeVector}, OverTime<over_time::Min>},
      {"predict_linear", {kRangeVector, kScalar}, PredictLinear},
      {"present_over_time", {kRangeVector}, OverTime<over_time::Present, over_mixed::Present>},
      {"quantile_over_time", {kScalar, kRangeVector}, QuantileOverTime},
      {"rate", {kRangeVector}, OfCounter<over_time::Rate, over_mixed::Rate>},
      {"resets", {kRangeVector}, OverTime<over_time::Resets, over_mixed::Resets>},
      {"stddev_over_time", {kRangeVector}, OverTime<over_time::StandardDeviation>},
      {"stdvar_over_time", {kRangeVector}, OverTime<over_time::StandardVariance>},
      {"sum_over_time", {kRangeVector}, OverTime<over_time::Total, over_mixed::Total>},
      {"ts_of_first_over_time",
       {kRangeVector},
       OverTime<over_time::FirstTime, over_mixed::FirstTime>},
      {"ts_of_last_over_time", {kRangeVector}, OverTime<over_time::LastTime, over_mixed::LastTime>},
      {"ts_of_max_over_time", {kRangeVector}, OverTime<over_time::MaxTime>},
      {"ts_of_min_over_time", {kRangeVector}, OverTime<over_time::MinTime>},
  };
}

}  // namespace silverback::query::promql
