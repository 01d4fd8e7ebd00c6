#include "silverback/query/promql/operators.h"

#include <algorithm>

#include "silverback/query/promql/arithmetic.h"
#include "silverback/query/promql/join.h"
#include "silverback/query/promql/set_operators.h"

namespace silverback::query::promql {
namespace {

StatusOr<Vector> WithScalar(const Evaluator& evaluator, const Expression& binary) {
  const bool scalar_left = binary.operands[0].type == Type::kScalar;
  const Arithmetic apply(binary, /*replaces_left=*/!scalar_left);
  SB_ASSIGN_OR_RETURN(Rows scalar, evaluator.EvaluateScalar(binary.operands[scalar_left ? 0 : 1]));
  SB_ASSIGN_OR_RETURN(Vector vector, evaluator.Evaluate(binary.operands[scalar_left ? 1 : 0]));
  apply.ToVector(std::move(scalar), vector);
  if (!apply.keeps_names()) SB_RETURN_IF_ERROR(DropNames(evaluator.execution(), vector));
  return vector;
}

}  // namespace

StatusOr<Vector> Negate(const Evaluator& evaluator, const Expression& negation) {
  SB_ASSIGN_OR_RETURN(Vector vector, evaluator.Evaluate(negation.operands[0]));
  vector.fill = [fill = std::move(vector.fill)](size_t series, Worker& worker, Row out,
                                                HistogramRow& histograms) {
    SB_RETURN_IF_ERROR(fill(series, worker, out, histograms));
    // Without its payload, a NaN cannot turn into kAbsent by a change of sign.
    for (double& value : out) value = IsAbsent(value) ? kAbsent : std::isnan(value) ? kNaN : -value;
    SB_RETURN_IF_ERROR(worker.usage.AddWork(out.size()));
    return ForEachHistogram(histograms, worker,
                            [](FloatHistogram& histogram, size_t) { histogram.Multiply(-1); });
  };
  SB_RETURN_IF_ERROR(DropNames(evaluator.execution(), vector));
  return vector;
}

StatusOr<Vector> ApplyOperator(const Evaluator& evaluator, const Expression& binary) {
  if (std::ranges::count(binary.operands, Type::kScalar, &Expression::type) > 0) {
    return WithScalar(evaluator, binary);
  }
  SB_ASSIGN_OR_RETURN(Vector left, evaluator.Evaluate(binary.operands[0]));
  SB_ASSIGN_OR_RETURN(Vector right, evaluator.Evaluate(binary.operands[1]));
  if (!IsSetOperator(binary.op)) return Join(evaluator, binary, std::move(left), std::move(right));
  if (binary.op == Operator::kOr) {
    return Union(evaluator, binary.labels, std::move(left), std::move(right));
  }
  SB_RETURN_IF_ERROR(
      FilterByMatch(evaluator, binary.labels, right, binary.op == Operator::kAnd, left));
  return left;
}

}  // namespace silverback::query::promql
