#include "silverback/query/promql/arithmetic.h"

#include <cmath>

#include "silverback/query/promql/bucket_estimates.h"
#include "silverback/query/promql/tokens.h"

namespace silverback::query::promql {

Arithmetic::Arithmetic(const Expression& binary, bool replaces_left)
    : op_(binary.op),
      filters_(IsComparison(op_) && !binary.returns_bool),
      keeps_right_(binary.operands[0].type == Type::kScalar),
      replaces_left_(replaces_left) {}

Arithmetic Arithmetic::WithoutFilter() const {
  Arithmetic unfiltered = *this;
  unfiltered.filters_ = false;
  return unfiltered;
}

Status Arithmetic::operator()(ConstRow other, const HistogramRow& other_histograms, Worker& worker,
                              Row out, HistogramRow& histograms) const {
  if (histograms.empty() && other_histograms.empty() && !IsTrim(op_)) {
    replaces_left_ ? OfFloats(out, other, out) : OfFloats(other, out, out);
    return worker.usage.AddWork(out.size());
  }
  Notices notices;
  for (size_t step = 0; step < out.size(); ++step) {
    Operand left{out[step], histograms.At(step)};
    Operand right{other[step], other_histograms.At(step)};
    if (!replaces_left_) std::swap(left, right);
    size_t work = 0;
    if (OfAnyKinds(left, right, worker.scratch, notices, out[step])) {
      work = worker.scratch.result.counts.size();
      SB_RETURN_IF_ERROR(histograms.Take(step, worker.scratch.result));
    } else {
      histograms.Erase(step);
    }
    SB_RETURN_IF_ERROR(worker.usage.AddWork(work));
  }
  notices.Report(NameOf(op_), worker.annotations);
  return OkStatus();
}

void Arithmetic::ToVector(Rows scalar, Vector& vector) const {
  vector.fill = [apply = *this, scalar = std::move(scalar), fill = std::move(vector.fill)](
                    size_t series, Worker& worker, Row out, HistogramRow& histograms) {
    SB_RETURN_IF_ERROR(fill(series, worker, out, histograms));
    return apply(scalar[0], HistogramRow(), worker, out, histograms);
  };
}

void Arithmetic::OfFloats(ConstRow left, ConstRow right, Row out) const {
  const auto compute = [&](const auto& of) {
    for (size_t i = 0; i < out.size(); ++i) {
      out[i] = IsAbsent(left[i]) || IsAbsent(right[i]) ? kAbsent : of(left[i], right[i]);
    }
  };
  const auto compare = [&](const auto& holds) {
    compute([&](double a, double b) {
      if (!filters_) return holds(a, b) ? 1.0 : 0.0;
      return !holds(a, b) ? kAbsent : keeps_right_ ? b : a;
    });
  };
  switch (op_) {
    case Operator::kAdd:
      return compute(std::plus());
    case Operator::kSubtract:
      return compute(std::minus());
    case Operator::kMultiply:
      return compute(std::multiplies());
    case Operator::kDivide:
      return compute(std::divides());
    case Operator::kModulo:
      return compute([](double a, double b) { return std::fmod(a, b); });
    case Operator::kPower:
      return compute([](double a, double b) { return std::pow(a, b); });
    case Operator::kAtan2:
      return compute([](double a, double b) { return std::atan2(a, b); });
    case Operator::kEqual:
      return compare(std::equal_to());
    case Operator::kNotEqual:
      return compare(std::not_equal_to());
    case Operator::kLess:
      return compare(std::less());
    case Operator::kLessOrEqual:
      return compare(std::less_equal());
    case Operator::kGreater:
      return compare(std::greater());
    default:
      return compare(std::greater_equal());
  }
}

bool Arithmetic::OfAnyKinds(Operand left, Operand right, HistogramScratch& scratch,
                            Notices& notices, double& number) const {
  number = kAbsent;
  for (const Operand& operand : {left, right}) {
    if (operand.histogram == nullptr && IsAbsent(operand.number)) return false;
  }
  if (op_ == Operator::kMultiply && left.histogram == nullptr) std::swap(left, right);
  const int histograms = (left.histogram != nullptr ? 1 : 0) + (right.histogram != nullptr ? 1 : 0);
  const bool has_number_on_right = histograms == 1 && left.histogram != nullptr;
  if (histograms == 0 && !IsTrim(op_)) {
    OfFloats({&left.number, 1}, {&right.number, 1}, {&number, 1});
    return false;
  }

  FloatHistogram& result = scratch.result;
  if (left.histogram != nullptr) result = *left.histogram;
  if (has_number_on_right && op_ == Operator::kMultiply) {
    result.Multiply(right.number);
  } else if (has_number_on_right && op_ == Operator::kDivide) {
    result.Divide(right.number);
  } else if (has_number_on_right && IsTrim(op_)) {
    Trim(result, right.number, /*keeps_below=*/op_ == Operator::kTrimUpper);
  } else if (histograms == 2 && (op_ == Operator::kAdd || op_ == Operator::kSubtract)) {
    const Combination combination = op_ == Operator::kAdd
                                        ? scratch.adder.Add(result, *right.histogram)
                                        : scratch.adder.Subtract(result, *right.histogram);
    if (op_ == Operator::kSubtract) result.hint = ResetHint::kGauge;
    if (combination.hints_conflict) notices.Add(Notice::kHintsConflict);
    return notices.Check(combination);
  } else if (histograms == 2 && (op_ == Operator::kEqual || op_ == Operator::kNotEqual)) {
    const bool holds = result.Equals(*right.histogram) == (op_ == Operator::kEqual);
    if (!filters_) number = holds ? 1 : 0;
    return filters_ && holds;
  } else {
    notices.Add(Notice::kUndefinedOperation);
    return false;
  }
  return true;
}

}  // namespace silverback::query::promql
