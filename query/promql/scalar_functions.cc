// The functions that give a scalar from the query's times or from other scalars.
#include "silverback/query/promql/durations.h"
#include "silverback/query/promql/functions.h"

namespace silverback::query::promql {
namespace {

StatusOr<Vector> NumberOfCall(const Evaluator&, const Expression& call) {
  return SingleSeries([number = call.number](size_t) { return number; });
}

Function OfQuery(std::string_view name, double (*value)(const QueryTimes&)) {
  return {.name = name,
          .arguments = {},
          .evaluate = NumberOfCall,
          .result = Type::kScalar,
          .of_query = value};
}

template <double (*kOf)(double, double)>
StatusOr<Vector> OfTwoScalars(const Evaluator& evaluator, const Expression& call) {
  SB_ASSIGN_OR_RETURN(const Rows a, evaluator.EvaluateScalar(call.operands[0]));
  SB_ASSIGN_OR_RETURN(const Rows b, evaluator.EvaluateScalar(call.operands[1]));
  return SingleSeries([a, b](size_t step) { return kOf(a[0][step], b[0][step]); });
}

}  // namespace

std::vector<Function> ScalarFunctions() {
  using enum Type;
  return {
      OfQuery("start", [](const QueryTimes& times) { return Seconds(times.range.first); }),
      OfQuery("end", [](const QueryTimes& times) { return Seconds(times.range.last); }),
      OfQuery("step", [](const QueryTimes& times) { return Seconds(times.step_ms); }),
      OfQuery(
          "range",
          [](const QueryTimes& times) { return Seconds(times.range.last - times.range.first); }),
      {"max_of", {kScalar, kScalar}, OfTwoScalars<MaxOf>, /*required=*/2, kScalar},
      {"min_of", {kScalar, kScalar}, OfTwoScalars<MinOf>, /*required=*/2, kScalar},
  };
}

}  // namespace silverback::query::promql
