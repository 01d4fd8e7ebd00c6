#include "silverback/query/correlation.h"

#include <algorithm>
#include <cmath>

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
  const std::string_view name = storage::LabelValue(key, storage::kNameLabel);
  return name.ends_with("_total") || name.ends_with("_count") || name.ends_with("_sum") ||
         name.ends_with("_bucket");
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
      if (!found.empty()) return LoadStored(found);
    }
    const StatusOr<promql::Expression> expression = promql::ParseAsWritten(search_.target);
    if (!expression.ok()) return selector.ok() ? NotOneSeries({}) : expression.status();
    return LoadComputed(expression->type);
  }

  StatusOr<Matches> Rank() {
    const auto points = static_cast<size_t>(
        std::ranges::count_if(target_, [](double value) { return std::isfinite(value); }));
    if (points < kMinPoints || !Pearson(target_, target_)) {
      return promql::EvaluationError(
          "the target has {} points at a step of {}{}; it needs {} that differ", points,
          FormatDuration(buckets_.width), points >= kMinPoints ? ", too alike" : "", kMinPoints);
    }
    SB_ASSIGN_OR_RETURN(std::vector<SeriesRef> candidates,
                        execution_.Select(search_.candidates, search_.range));
    SB_RETURN_IF_ERROR(
        execution_.ReserveMemory(candidates.size() * (sizeof(Correlation) + sizeof(Match))));
    std::vector<Correlation> found(candidates.size());
    SB_RETURN_IF_ERROR(execution_.ForEach(candidates.size(), [&](size_t i, Worker& worker) {
      if (is_stored_ && candidates[i].key == target_key_) return OkStatus();
      std::vector<double> row(target_.size());
      SB_RETURN_IF_ERROR(Bucket(candidates[i], worker, row));
      found[i] = Pearson(target_, row).value_or(Correlation());
      return OkStatus();
    }));

    std::vector<Match> best;
    best.reserve(candidates.size());
    for (size_t i = 0; i < candidates.size(); ++i) {
      if (found[i].points < std::max(kMinPoints, (points + 1) / 2)) continue;
      const bool is_rate = TakesRate(search_.measure, candidates[i].key);
      best.push_back({std::move(candidates[i].key), found[i], is_rate});
    }
    const auto end = best.begin() + static_cast<ptrdiff_t>(std::min(best.size(), search_.limit));
    std::ranges::partial_sort(best, end, [](const Match& a, const Match& b) {
      const double lead = std::abs(a.correlation.coefficient) - std::abs(b.correlation.coefficient);
      return lead != 0 ? lead > 0 : storage::KeyLess(a.key, b.key);
    });
    best.erase(end, best.end());
    return Matches{target_key_, buckets_.width, candidates.size(), std::move(best),
                   execution_.TakeAnnotations()};
  }

 private:
  Status LoadStored(std::span<const SeriesRef> found) {
    Worker worker(execution_.source(), execution_.budget(), std::nullopt);
    const SeriesRef* target = nullptr;
    int64_t interval = 0;
    const Windows whole{{search_.range.last}, search_.range.last - search_.range.first + 1};
    for (const SeriesRef& series : found) {
      double count = 0;
      SB_RETURN_IF_ERROR(worker.Evaluate(series.locator, {over_time::Count, whole}, {&count, 1}));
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
    return Bucket(*target, worker, target_);
  }

  // The expression is evaluated at a fine step and averaged over each bucket, as the candidates
  // are.
  Status LoadComputed(promql::Type type) {
    constexpr int64_t kMinStepMs = 5000;
    constexpr int64_t kMaxSteps = 10'000;
    if (type == promql::Type::kRangeVector) {
      return Invalid("the target must be an instant vector, not a range vector");
    }
    SB_RETURN_IF_ERROR(ChooseBuckets(0));
    const int64_t parts = std::min(buckets_.width / kMinStepMs, kMaxSteps / std::ssize(target_));
    const Grid grid = Grid::Within(buckets_.span(), buckets_.width / std::max<int64_t>(parts, 1));
    SB_ASSIGN_OR_RETURN(const promql::Expression expression,
                        promql::Parse(search_.target, {search_.range, grid.step}));
    // No sample may fall between two steps.
    const promql::Evaluator evaluator(execution_, grid, std::max(search_.lookback_ms, grid.step));
    SB_ASSIGN_OR_RETURN(const promql::Vector vector, evaluator.Evaluate(expression));
    Worker worker(execution_.source(), execution_.budget(), std::nullopt);
    std::vector<std::string> keys;
    const auto take = [&](uint32_t series, ConstRow row) {
      if (std::ranges::all_of(row, IsAbsent)) return OkStatus();
      keys.push_back(vector.keys[series]);
      if (keys.size() > 1) return NotOneSeries(keys);
      SB_ASSIGN_OR_RETURN(const SeriesView view, worker.FromRow(grid, row));
      return worker.Apply(over_time::Average, view, buckets_, {}, target_);
    };
    SB_RETURN_IF_ERROR(
        VisitRows(execution_, vector, promql::AllPositions(vector.keys.size()), grid.count, take));
    if (keys.empty()) return NotOneSeries(keys);
    target_key_ = keys[0];
    return OkStatus();
  }

  Status ChooseBuckets(int64_t interval) {
    const int64_t length = search_.range.last - search_.range.first;
    const int64_t step = search_.step_ms.value_or(RoundStep(std::max(length / 120, interval)));
    SB_RETURN_IF_ERROR(CheckSteps(search_.range, step));
    buckets_ = {Grid::Within(search_.range, step), step};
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
  std::string target_key_;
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
