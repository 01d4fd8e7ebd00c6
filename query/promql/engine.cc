#include "silverback/query/promql/engine.h"

#include <algorithm>

#include "silverback/query/promql/evaluator.h"
#include "silverback/query/promql/functions.h"
#include "silverback/query/promql/instant_query.h"
#include "silverback/query/promql/parser.h"
#include "silverback/query/promql/result_series.h"
#include "silverback/query/promql/slices.h"
#include "silverback/query/windows/edge_windows.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::query::promql {
namespace {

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

// Shows the samples of an anchored or smoothed range as delta sees them.
Status CutAtEdges(Edges edges, const Windows& windows, std::vector<Series>& all) {
  for (Series& series : all) {
    if (series.histograms != nullptr) {
      return EvaluationError("{} has histograms, whose {} range can only be a function's argument",
                             storage::DescribeKey(series.key), NameOf(edges));
    }
    series.samples = SamplesFromEdgeToEdge(series.samples.span(), windows);
  }
  std::erase_if(all, [](const Series& series) { return series.samples.empty(); });
  return OkStatus();
}

Status EvaluateInstant(const Evaluator& evaluator, const Expression& expression, Result& result) {
  Execution& execution = evaluator.execution();
  if (expression.type == Type::kString) {
    result.text = expression.text;
    return OkStatus();
  }
  if (expression.type == Type::kRangeVector) {
    SB_ASSIGN_OR_RETURN(RangeVector range, evaluator.EvaluateRange(expression));
    SB_ASSIGN_OR_RETURN(result.series, Collect(execution, std::move(range.keys), range.read));
    SortByLabels(result.series);
    const Edges edges = expression.timing.edges;
    return edges == Edges::kPlain ? OkStatus() : CutAtEdges(edges, range.windows, result.series);
  }
  SB_ASSIGN_OR_RETURN(Vector vector, evaluator.Evaluate(expression));
  SB_ASSIGN_OR_RETURN(result.series, Collect(execution, std::move(vector.keys),
                                             evaluator.AsSamples(std::move(vector.fill))));
  if (!vector.ordered) SortByLabels(result.series);
  return OkStatus();
}

// Requires an expression as it was written.
bool RefersToQueryTimes(const Expression& expression) {
  const Timing::Anchor anchor = expression.timing.anchor;
  return anchor == Timing::Anchor::kStart || anchor == Timing::Anchor::kEnd ||
         (expression.function != nullptr && expression.function->of_query != nullptr) ||
         std::ranges::any_of(expression.operands, RefersToQueryTimes);
}

}  // namespace

StatusOr<InstantQuery> InstantQuery::Parse(std::string_view text) {
  InstantQuery query;
  query.text_ = text;
  SB_ASSIGN_OR_RETURN(query.expression_, promql::Parse(text));
  SB_ASSIGN_OR_RETURN(const Expression written, ParseAsWritten(text));
  query.depends_on_time_ = RefersToQueryTimes(written);
  return query;
}

StatusOr<Result> InstantQuery::Evaluate(Execution& execution, int64_t time,
                                        int64_t lookback_ms) const {
  SB_ASSIGN_OR_RETURN(const Grid grid, GridOf({"", {time, time}, std::nullopt, lookback_ms}));
  std::optional<Expression> for_this_time;
  if (depends_on_time_) {
    SB_ASSIGN_OR_RETURN(for_this_time, promql::Parse(text_, {{time, time}, 0}));
  }
  Result result;
  result.type = expression_.type;
  SB_RETURN_IF_ERROR(EvaluateInstant(Evaluator(execution, grid, lookback_ms),
                                     for_this_time ? *for_this_time : expression_, result));
  result.annotations = execution.TakeAnnotations();
  return result;
}

StatusOr<Result> Execute(const Resources& resources, const Query& query, Interrupt interrupt) {
  SB_ASSIGN_OR_RETURN(const Grid grid, GridOf(query));
  const QueryTimes times{{grid.start, query.range.last}, grid.step};
  SB_ASSIGN_OR_RETURN(const Expression expression, Parse(query.expression, times));
  if (query.step_ms &&
      (expression.type == Type::kString || expression.type == Type::kRangeVector)) {
    return Invalid("a range query needs a scalar or an instant vector, not {}",
                   NameOf(expression.type));
  }
  SB_RETURN_IF_ERROR(CheckResolution(query.resolution));
  Execution execution(resources, std::move(interrupt), query.resolution);
  Result result;
  result.type = query.step_ms ? Type::kRangeVector : expression.type;
  const Evaluator evaluator(execution, grid, query.lookback_ms);
  if (query.step_ms) {
    SB_ASSIGN_OR_RETURN(const size_t slice_steps, ChooseSliceSteps(evaluator, expression));
    SB_ASSIGN_OR_RETURN(result.series, EvaluateInSlices(evaluator, expression, slice_steps));
  } else {
    SB_RETURN_IF_ERROR(EvaluateInstant(evaluator, expression, result));
  }
  result.annotations = execution.TakeAnnotations();
  return result;
}

}  // namespace silverback::query::promql
