#include "silverback/query/correlation.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "silverback/query/correlation_windows.h"
#include "silverback/query/labels.h"
#include "silverback/query/promql/evaluator.h"
#include "silverback/query/promql/parser.h"
#include "silverback/query/selector_parser.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::query {
namespace {

using storage::SeriesRef;

constexpr size_t kMinPoints = 3;

bool TakesRate(Measure measure, std::string_view key) {
  if (measure != Measure::kByName) return measure == Measure::kRate;
  return HasCounterSuffix(storage::LabelValue(key, storage::kNameLabel));
}

// Fills the empty buckets of a series that is sampled less often than once a bucket. A value is
// carried forward, and a rate backward.
void BridgeGaps(size_t max_gap, bool is_rate, Row row) {
  std::optional<size_t> last;
  for (size_t i = 0; i < row.size(); ++i) {
    if (IsAbsent(row[i])) continue;
    if (last && i - *last > 1 && i - *last <= max_gap) {
      std::ranges::fill(row.subspan(*last + 1, i - *last - 1), row[is_rate ? i : *last]);
    }
    last = i;
  }
}

Status NotOneSeries(std::span<const std::string> keys) {
  if (keys.empty()) return promql::EvaluationError("the target has no samples in the range");
  return promql::EvaluationError(
      "the target must be one series, but {} and {} both have samples in the range",
      storage::DescribeKey(keys[0]), storage::DescribeKey(keys[1]));
}

Status TargetHasHistograms() {
  return promql::EvaluationError(
      "the target has native histograms; give a number that is computed from them, such as "
      "histogram_quantile(0.99, rate(NAME[5m]))");
}

size_t CountFinite(ConstRow row) {
  return std::ranges::count_if(row, [](double value) { return std::isfinite(value); });
}

// Returns the usual time between a series' raw samples, or 0 if it has fewer than two.
StatusOr<int64_t> IntervalOf(const SeriesRef& series, TimeRange range, Worker& worker) {
  constexpr size_t kMaxGaps = 1000;
  // A caller that only measures the interval has no use for the read's warnings.
  Annotations annotations = worker.annotations;
  SB_ASSIGN_OR_RETURN(const SeriesView view, worker.ReadRaw(series.locator, range));
  worker.annotations = std::move(annotations);
  std::vector<int64_t> gaps;
  for (size_t i = 1; i < view.times.size(); i += 1 + view.times.size() / kMaxGaps)
    gaps.push_back(view.times[i] - view.times[i - 1]);
  if (gaps.empty()) return 0;
  const auto median = gaps.begin() + std::ssize(gaps) / 2;
  std::ranges::nth_element(gaps, median);
  return *median < kSecondMs ? *median : (*median + kSecondMs / 2) / kSecondMs * kSecondMs;
}

// The series that a selector found. A selector of all the labels of one also matches those that
// have further labels.
class FoundSeries {
 public:
  // Borrows its arguments.
  FoundSeries(const storage::Selector& selector, std::span<const SeriesRef> series)
      : selector_(selector), series_(series), label_counts_(series.size()) {
    for (size_t i = 0; i < series.size(); ++i) {
      for ([[maybe_unused]] const storage::Label label : storage::LabelRange(series[i].key))
        ++label_counts_[i];
    }
  }

  // Returns a selector that matches this series alone.
  storage::Selector Only(size_t index) const {
    storage::Selector only;
    const auto add = [&](std::string_view name, std::string_view value) {
      if (std::ranges::count(only, name, &storage::Matcher::name) == 0)
        only.push_back(storage::Matcher::Equal(std::string(name), std::string(value)));
    };
    for (const auto [name, value] : storage::LabelRange(series_[index].key)) add(name, value);
    // This rules out the series that were not found, so only the found ones need a look.
    for (const storage::Matcher& matcher : selector_) add(matcher.name(), "");
    for (size_t i = 0; i < series_.size(); ++i) {
      if (label_counts_[i] <= label_counts_[index] || !storage::Matches(only, series_[i].key))
        continue;
      for (const storage::Label label : storage::LabelRange(series_[i].key)) add(label.name, "");
    }
    return only;
  }

 private:
  const storage::Selector& selector_;
  std::span<const SeriesRef> series_;
  std::vector<uint16_t> label_counts_;
};

// If the target has a window, each candidate is evaluated through the same one at the steps of a
// range query. Otherwise the target and the candidates are each reduced over buckets.
class Search {
 public:
  Search(Execution& execution, const CorrelationSearch& search)
      : execution_(execution), search_(search) {}

  Status LoadTarget() {
    // A plain key such as `web-1.hits` is a selector, though not PromQL's; `a-b` is taken as one
    // only if there is such a series.
    const StatusOr<storage::Selector> selector = ParseSelector(search_.target);
    if (selector.ok()) {
      SB_ASSIGN_OR_RETURN(const std::vector<SeriesRef> found,
                          execution_.Select(*selector, search_.range));
      if (!found.empty()) return LoadStored(*selector, found);
    }
    const StatusOr<promql::Expression> expression =
        promql::Parse(search_.target, {search_.range, StepFor(0)});
    if (!expression.ok()) return selector.ok() ? NotOneSeries({}) : expression.status();
    return LoadComputed(*expression);
  }

  StatusOr<Matches> Rank() {
    const size_t points = CountFinite(target_);
    if (points < kMinPoints || !Pearson(target_, target_)) {
      return promql::EvaluationError(
          "the target has {} points at a step of {}{}; it needs {} that differ", points,
          FormatDuration(buckets_.width), points >= kMinPoints ? ", too alike" : "", kMinPoints);
    }
    const TimeRange range{search_.range.first - windows_.reach_ms(), search_.range.last};
    SB_ASSIGN_OR_RETURN(const std::vector<SeriesRef> candidates,
                        execution_.Select(search_.candidates, range));
    SB_RETURN_IF_ERROR(execution_.ReserveMemory(
        candidates.size() * (sizeof(Score) + sizeof(size_t) + sizeof(uint16_t))));
    const size_t min_points = std::max(kMinPoints, (points + 1) / 2);
    std::vector<Score> scores(candidates.size());
    SB_RETURN_IF_ERROR(execution_.ForEach(candidates.size(), [&](size_t i, Worker& worker) {
      if (is_stored_ && candidates[i].key == target_key_) return OkStatus();
      return Compare(candidates[i], min_points, worker, scores[i]);
    }));

    std::vector<size_t> ranked(candidates.size());
    std::iota(ranked.begin(), ranked.end(), 0);
    std::erase_if(ranked, [&](size_t i) { return scores[i].correlation.points < min_points; });
    std::vector<Match> best(std::min(ranked.size(), search_.limit));
    std::ranges::partial_sort(ranked, ranked.begin() + std::ssize(best), [&](size_t a, size_t b) {
      const double lead =
          std::abs(scores[a].correlation.coefficient) - std::abs(scores[b].correlation.coefficient);
      return lead != 0 ? lead > 0 : storage::KeyLess(candidates[a].key, candidates[b].key);
    });

    const FoundSeries found(search_.candidates, candidates);
    SB_RETURN_IF_ERROR(execution_.ForEach(best.size(), [&](size_t place, Worker& worker) {
      const size_t i = ranked[place];
      SB_ASSIGN_OR_RETURN(const WindowCalls calls,
                          windows_.calls.empty() ? CallsLikeBuckets(candidates[i], worker)
                                                 : CallsFor(candidates[i].key, scores[i].width_ms));
      best[place] = {candidates[i].key, scores[i].correlation,
                     !calls.empty() && calls[0].takes_counter(), FormatCalls(calls, found.Only(i))};
      return worker.usage.AddWork(candidates.size());
    }));
    for (const Match& match : best)
      SB_RETURN_IF_ERROR(execution_.ReserveMemory(match.key.size() + match.expression.size()));
    return Matches{target_key_,       target_expression_, buckets_.width,
                   candidates.size(), std::move(best),    execution_.TakeAnnotations()};
  }

 private:
  struct Score {
    Correlation correlation;
    int64_t width_ms = 0;  // The innermost window, if it had to be wider than the target's.
  };

  Status Compare(const SeriesRef& series, size_t min_points, Worker& worker, Score& score) const {
    std::vector<double> row(target_.size());
    const auto evaluate = [&] {
      return EvaluateCalls(CallsFor(series.key, score.width_ms), series.locator, buckets_.ends,
                           execution_.budget(), worker, row);
    };
    SB_RETURN_IF_ERROR(windows_.calls.empty() ? Bucket(series, worker, row) : evaluate());
    if (!windows_.calls.empty() && CountFinite(row) < min_points) {
      // The series may be sampled too seldom to have two samples in the target's window.
      SB_ASSIGN_OR_RETURN(const int64_t interval, IntervalOf(series, search_.range, worker));
      if (2 * interval > windows_.calls[0].width_ms) {
        score.width_ms = 3 * interval;
        SB_RETURN_IF_ERROR(evaluate());
      }
    }
    if (worker.has_met_histograms())
      worker.annotations.AddWarning("native histograms are left out of the search");
    score.correlation = Pearson(target_, row).value_or(Correlation());
    return OkStatus();
  }

  WindowCalls CallsFor(std::string_view key, int64_t min_width_ms) const {
    const bool is_in_target =
        search_.measure == Measure::kByName &&
        std::ranges::count(windows_.metrics, storage::LabelValue(key, storage::kNameLabel)) > 0;
    WindowCalls calls =
        is_in_target ? windows_.calls : windows_.For(TakesRate(search_.measure, key));
    calls[0].width_ms = std::max(calls[0].width_ms, min_width_ms);
    return calls;
  }

  // Returns the calls that give what Bucket does, if the series is sampled evenly.
  StatusOr<WindowCalls> CallsLikeBuckets(const SeriesRef& series, Worker& worker) const {
    SB_ASSIGN_OR_RETURN(const int64_t interval, IntervalOf(series, search_.range, worker));
    const int64_t width = std::max(buckets_.width, interval);
    if (TakesRate(search_.measure, series.key)) return WindowCalls{{"rate", width + interval}};
    if (width == interval && interval <= search_.lookback_ms) return WindowCalls();
    return WindowCalls{{"avg_over_time", width}};
  }

  Status LoadStored(const storage::Selector& selector, std::span<const SeriesRef> found) {
    Worker worker(execution_.source(), execution_.budget(), std::nullopt);
    const SeriesRef* target = nullptr;
    int64_t interval = 0;
    const Windows whole{{search_.range.last}, search_.range.last - search_.range.first + 1};
    for (const SeriesRef& series : found) {
      double count = 0;
      SB_RETURN_IF_ERROR(worker.Evaluate(series.locator, {over_time::Count, whole}, {&count, 1}));
      if (worker.has_met_histograms()) return TargetHasHistograms();
      if (IsAbsent(count)) continue;
      if (target != nullptr) return NotOneSeries(std::array{target->key, series.key});
      target = &series;
      SB_ASSIGN_OR_RETURN(const SeriesView view, worker.ReadRaw(series.locator, search_.range));
      if (!view.times.empty())
        interval = (view.times.back() - view.times[0]) / std::ssize(view.times);
    }
    if (target == nullptr) return NotOneSeries({});
    SB_RETURN_IF_ERROR(ChooseBuckets(interval));
    is_stored_ = true;
    target_key_ = target->key;
    SB_ASSIGN_OR_RETURN(const WindowCalls calls, CallsLikeBuckets(*target, worker));
    target_expression_ =
        FormatCalls(calls, FoundSeries(selector, found).Only(target - found.data()));
    return Bucket(*target, worker, target_);
  }

  Status LoadComputed(const promql::Expression& expression) {
    if (expression.type == promql::Type::kRangeVector) {
      return Invalid("the target must be an instant vector, not a range vector");
    }
    windows_ = WindowsIn(expression);
    SB_RETURN_IF_ERROR(ChooseBuckets(0));
    target_expression_ = search_.target;
    const bool has_window = !windows_.calls.empty();
    const Grid grid = has_window ? buckets_.ends : StepsWithinBuckets();
    // If it is averaged over buckets, no sample may fall between two steps.
    const promql::Evaluator evaluator(execution_, grid,
                                      std::max(search_.lookback_ms, has_window ? 0 : grid.step));
    SB_ASSIGN_OR_RETURN(const promql::Vector vector, evaluator.Evaluate(expression));
    Worker worker(execution_.source(), execution_.budget(), std::nullopt);
    std::vector<std::string> keys;
    const auto take = [&](uint32_t series, ConstRow row, const HistogramRow& histograms) {
      if (!histograms.empty()) return TargetHasHistograms();
      if (std::ranges::all_of(row, IsAbsent)) return OkStatus();
      keys.push_back(vector.keys[series]);
      if (keys.size() > 1) return NotOneSeries(keys);
      if (has_window) {
        std::ranges::copy(row, target_.begin());
        return OkStatus();
      }
      SB_ASSIGN_OR_RETURN(const SeriesView view, worker.FromRow(grid, row));
      return worker.Apply(over_time::Average, view, buckets_, {}, target_);
    };
    SB_RETURN_IF_ERROR(
        VisitRows(execution_, vector, promql::AllPositions(vector.keys.size()), grid.count, take));
    if (keys.empty()) return NotOneSeries(keys);
    target_key_ = keys[0];
    return OkStatus();
  }

  // An expression without a window is evaluated at a fine step and averaged over each bucket, as
  // the candidates are.
  Grid StepsWithinBuckets() const {
    constexpr int64_t kMinStepMs = 5000;
    constexpr int64_t kMaxSteps = 10'000;
    const int64_t parts = std::min(buckets_.width / kMinStepMs, kMaxSteps / std::ssize(target_));
    return Grid::Within(buckets_.span(), buckets_.width / std::max<int64_t>(parts, 1));
  }

  int64_t StepFor(int64_t interval) const {
    const int64_t length = search_.range.last - search_.range.first;
    return search_.step_ms.value_or(RoundStep(std::max(length / 120, interval)));
  }

  Status ChooseBuckets(int64_t interval) {
    const int64_t length = search_.range.last - search_.range.first;
    const int64_t step = StepFor(interval);
    SB_RETURN_IF_ERROR(CheckSteps(search_.range, step));
    buckets_ = {Grid::Within(search_.range, step), step};
    if (!windows_.calls.empty())
      buckets_.ends = {search_.range.first, step, static_cast<size_t>(length / step) + 1};
    if (buckets_.ends.count < kMinPoints) {
      return Invalid("the range must hold {} steps of {}", kMinPoints, FormatDuration(step));
    }
    target_.resize(buckets_.ends.count);
    return OkStatus();
  }

  Status Bucket(const SeriesRef& series, Worker& worker, Row out) const {
    const bool is_rate = TakesRate(search_.measure, series.key);
    const WindowFunction function = is_rate ? over_time::BucketRate : over_time::Average;
    // A rate starts from the sample before its bucket, so one more bucket is read.
    const Grid ends{buckets_.ends.start - buckets_.width, buckets_.width, out.size() + 1};
    std::vector<double> row(ends.count);
    SB_RETURN_IF_ERROR(worker.Evaluate(series.locator, {function, {ends, buckets_.width}}, row));
    std::ranges::copy(std::span(row).subspan(1), out.begin());
    BridgeGaps(search_.lookback_ms / buckets_.width, is_rate, out);
    return OkStatus();
  }

  Execution& execution_;
  const CorrelationSearch& search_;
  Windows buckets_;
  TargetWindows windows_;
  std::string target_key_;
  std::string target_expression_;
  bool is_stored_ = false;
  std::vector<double> target_;
};

}  // namespace

StatusOr<Matches> Correlate(const Resources& resources, const CorrelationSearch& search,
                            Interrupt interrupt) {
  if (search.limit == 0 || search.limit > kMaxMatches) {
    return Invalid("the limit must be from 1 to {}", kMaxMatches);
  }
  SB_RETURN_IF_ERROR(CheckQueryRange(search.range));
  Execution execution(resources, std::move(interrupt));
  Search running(execution, search);
  SB_RETURN_IF_ERROR(running.LoadTarget());
  return running.Rank();
}

}  // namespace silverback::query
