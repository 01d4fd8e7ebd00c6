// The functions of a range vector. The arithmetic is in query/windows/window_functions.h.
#include <algorithm>

#include "silverback/query/promql/aggregations.h"
#include "silverback/query/promql/functions.h"

namespace silverback::query::promql {
namespace {

StatusOr<Vector> WithoutNames(const Evaluator& evaluator, StatusOr<Vector> vector) {
  if (vector.ok()) SB_RETURN_IF_ERROR(DropNames(evaluator.execution(), *vector));
  return vector;
}

template <WindowFunction kFunction>
StatusOr<Vector> OverTime(const Evaluator& evaluator, const Expression& call) {
  return WithoutNames(evaluator, evaluator.OverTime(call.operands[0], kFunction));
}

// The result is a sample of the same metric, so it keeps its name.
StatusOr<Vector> LastOverTime(const Evaluator& evaluator, const Expression& call) {
  return evaluator.OverTime(call.operands[0], over_time::Last);
}

StatusOr<Vector> QuantileOverTime(const Evaluator& evaluator, const Expression& call) {
  SB_ASSIGN_OR_RETURN(const Rows quantiles, evaluator.EvaluateQuantile(call));
  return WithoutNames(evaluator,
                      evaluator.OverTime(call.operands[1], over_time::Quantile, quantiles));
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

StatusOr<Vector> Absent(const Evaluator& evaluator, const Expression& call) {
  const Expression& argument = call.operands[0];
  SB_ASSIGN_OR_RETURN(Vector input, argument.type == Type::kRangeVector
                                        ? evaluator.OverTime(argument, over_time::Present)
                                        : evaluator.Evaluate(argument));
  Vector result = SingleSeries([](size_t) { return 1.0; });
  result.keys = {KeyOfAbsent(argument)};
  if (input.keys.empty()) return result;
  SB_ASSIGN_OR_RETURN(Vector presence,
                      Presence(evaluator, std::move(input.fill), Groups(input.keys, {})));
  result.fill = [fill = std::move(presence.fill)](size_t, Worker& worker, Row out) {
    SB_RETURN_IF_ERROR(fill(0, worker, out));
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
      {"avg_over_time", {kRangeVector}, OverTime<over_time::Average>},
      {"changes", {kRangeVector}, OverTime<over_time::Changes>},
      {"count_over_time", {kRangeVector}, OverTime<over_time::Count>},
      {"delta", {kRangeVector}, OverTime<over_time::Delta>},
      {"deriv", {kRangeVector}, OverTime<over_time::Slope>},
      {"idelta", {kRangeVector}, OverTime<over_time::InstantDelta>},
      {"increase", {kRangeVector}, OverTime<over_time::Increase>},
      {"irate", {kRangeVector}, OverTime<over_time::InstantRate>},
      {"last_over_time", {kRangeVector}, LastOverTime},
      {"max_over_time", {kRangeVector}, OverTime<over_time::Max>},
      {"min_over_time", {kRangeVector}, OverTime<over_time::Min>},
      {"predict_linear", {kRangeVector, kScalar}, PredictLinear},
      {"present_over_time", {kRangeVector}, OverTime<over_time::Present>},
      {"quantile_over_time", {kScalar, kRangeVector}, QuantileOverTime},
      {"rate", {kRangeVector}, OverTime<over_time::Rate>},
      {"resets", {kRangeVector}, OverTime<over_time::Resets>},
      {"stddev_over_time", {kRangeVector}, OverTime<over_time::StandardDeviation>},
      {"stdvar_over_time", {kRangeVector}, OverTime<over_time::StandardVariance>},
      {"sum_over_time", {kRangeVector}, OverTime<over_time::Total>},
  };
}

}  // namespace silverback::query::promql
