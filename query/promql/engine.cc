#include "silverback/query/promql/engine.h"

#include <algorithm>

#include "silverback/query/promql/evaluator.h"
#include "silverback/query/promql/parser.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::query::promql {
namespace {

// This covers a sample of the result, and its text or message in the reply.
constexpr size_t kResultSampleBytes = 4 * sizeof(Sample);

StatusOr<Grid> GridOf(const Query& query) {
  if (query.lookback_ms <= 0 || query.lookback_ms > kLongestDuration) {
    return Invalid("the lookback must be from 1ms to 292y, not {} ms", query.lookback_ms);
  }
  const auto [start, end] = query.range;
  SB_RETURN_IF_ERROR(CheckQueryRange({query.step_ms ? start : end, end}));
  if (!query.step_ms) return Grid{end};
  const int64_t step = *query.step_ms;
  SB_RETURN_IF_ERROR(CheckSteps(query.range, step));
  return Grid{start, step, static_cast<size_t>((end - start) / step) + 1};
}

// `read(i, worker)` gives the samples of the series with the i-th key.
template <typename Read>
Status Collect(Execution& execution, std::vector<std::string>& keys, const Read& read,
               Result& result) {
  result.series.resize(keys.size());
  SB_RETURN_IF_ERROR(execution.ForEach(keys.size(), [&](size_t i, Worker& worker) {
    SB_ASSIGN_OR_RETURN(const SeriesView view, read(i, worker));
    if (view.times.empty()) return OkStatus();
    SB_RETURN_IF_ERROR(
        execution.ReserveMemory(2 * keys[i].size() + view.times.size() * kResultSampleBytes));
    result.series[i] = {std::move(keys[i]), view.Copy()};
    return OkStatus();
  }));
  std::erase_if(result.series, [](const Series& series) { return series.samples.empty(); });
  return OkStatus();
}

// Returns whether the order of the series is to be kept.
StatusOr<bool> Evaluate(const Evaluator& evaluator, const Expression& expression, Result& result) {
  Execution& execution = evaluator.execution();
  if (expression.type == Type::kString) {
    result.text = expression.text;
    return false;
  }
  if (expression.type == Type::kRangeVector) {
    SB_ASSIGN_OR_RETURN(RangeVector range, evaluator.EvaluateRange(expression));
    SB_RETURN_IF_ERROR(Collect(execution, range.keys, range.read, result));
    return false;
  }
  SB_ASSIGN_OR_RETURN(Vector vector, evaluator.Evaluate(expression));
  SB_RETURN_IF_ERROR(
      Collect(execution, vector.keys, evaluator.AsSamples(std::move(vector.fill)), result));
  return vector.ordered;
}

}  // namespace

StatusOr<Result> Execute(const Resources& resources, const Query& query, Interrupt interrupt) {
  SB_ASSIGN_OR_RETURN(const Grid grid, GridOf(query));
  SB_ASSIGN_OR_RETURN(const Expression expression, Parse(query.expression));
  if (query.step_ms &&
      (expression.type == Type::kString || expression.type == Type::kRangeVector)) {
    return Invalid("a range query needs a scalar or an instant vector, not {}",
                   NameOf(expression.type));
  }
  SB_RETURN_IF_ERROR(CheckResolution(query.resolution));
  Execution execution(resources, std::move(interrupt), query.resolution);
  Result result;
  result.type = query.step_ms ? Type::kRangeVector : expression.type;
  SB_ASSIGN_OR_RETURN(const bool ordered,
                      Evaluate(Evaluator(execution, grid, query.lookback_ms), expression, result));
  if (!ordered || query.step_ms) std::ranges::sort(result.series, storage::KeyLess, &Series::key);
  result.annotations = execution.TakeAnnotations();
  return result;
}

}  // namespace silverback::query::promql
