#include "silverback/query/promql/evaluator.h"

#include "silverback/query/promql/functions.h"
#include "silverback/query/promql/operators.h"

namespace silverback::query::promql {
namespace {

// This is Prometheus's default evaluation interval.
constexpr int64_t kDefaultSubqueryStepMs = 60'000;
constexpr size_t kMaxSubquerySteps = 100'000'000;

Vector Apply(RangeVector range, WindowFunction function, std::optional<Rows> parameter) {
  return {std::move(range.keys),
          [read = std::move(range.read), windows = range.windows, function,
           parameter = std::move(parameter)](size_t series, Worker& worker, Row out) {
            SB_ASSIGN_OR_RETURN(const SeriesView view, read(series, worker));
            return worker.Apply(function, view, windows, parameter ? (*parameter)[0] : Row(), out);
          }};
}

}  // namespace

StatusOr<Vector> Evaluator::Evaluate(const Expression& expression) const {
  SB_RETURN_IF_ERROR(execution_.budget().Check());
  switch (expression.kind) {
    case Expression::Kind::kNumber:
      return SingleSeries([number = expression.number](size_t) { return number; });
    case Expression::Kind::kSelector:
      return LookBack(expression, over_time::Last);
    case Expression::Kind::kNegation:
      return Negate(*this, expression);
    case Expression::Kind::kBinary:
      return ApplyOperator(*this, expression);
    case Expression::Kind::kCall:
      return expression.function->evaluate(*this, expression);
    default:
      return Invalid("{} has no value at a step", NameOf(expression.type));
  }
}

StatusOr<Rows> Evaluator::EvaluateScalar(const Expression& expression) const {
  SB_ASSIGN_OR_RETURN(const Vector scalar, Evaluate(expression));
  return ComputeRows(execution_, scalar, steps());
}

StatusOr<RangeVector> Evaluator::EvaluateRange(const Expression& expression) const {
  if (expression.kind == Expression::Kind::kSubquery) return Subquery(expression);
  RangeVector range{{}, {Shifted(expression.timing), expression.timing.range_ms}, {}};
  const TimeRange span = range.windows.span();
  SB_ASSIGN_OR_RETURN(auto locators, Select(expression, span, range.keys));
  range.read = [locators = std::move(locators), span](size_t series,
                                                      Worker& worker) -> StatusOr<SeriesView> {
    SB_ASSIGN_OR_RETURN(const SeriesView view, worker.ReadRaw(locators[series], span));
    return worker.WithoutStaleMarkers(view);
  };
  return range;
}

StatusOr<Vector> Evaluator::LookBack(const Expression& selector, WindowFunction function) const {
  const Windows windows{Shifted(selector.timing), lookback_ms_};
  return ApplyToStored(selector, {function, windows, {}, /*looks_back=*/true}, std::nullopt);
}

StatusOr<Vector> Evaluator::OverTime(const Expression& range, WindowFunction function,
                                     std::optional<Rows> parameter) const {
  if (range.kind == Expression::Kind::kSelector) {
    const Windows windows{Shifted(range.timing), range.timing.range_ms};
    return ApplyToStored(range, {function, windows, parameter ? (*parameter)[0] : Row()},
                         parameter);
  }
  SB_ASSIGN_OR_RETURN(RangeVector samples, Subquery(range));
  return Apply(std::move(samples), function, std::move(parameter));
}

Grid Evaluator::Shifted(const Timing& timing) const {
  using enum Timing::Anchor;
  Grid shifted = grid_;
  if (timing.anchor != kStep) {
    shifted.step = 0;
    shifted.start = timing.anchor == kStart ? query_.start
                    : timing.anchor == kEnd ? query_.end()
                                            : timing.anchor_ms;
  }
  shifted.start -= timing.offset_ms.value_or(0);
  return shifted;
}

// The query borrows its parameter from `parameter`.
StatusOr<Vector> Evaluator::ApplyToStored(const Expression& selector, const WindowQuery& query,
                                          std::optional<Rows> parameter) const {
  Vector vector;
  SB_ASSIGN_OR_RETURN(auto locators, Select(selector, query.windows.span(), vector.keys));
  vector.fill = [locators = std::move(locators), query, parameter = std::move(parameter)](
                    size_t series, Worker& worker, Row out) {
    return worker.Evaluate(locators[series], query, out);
  };
  return vector;
}

StatusOr<std::vector<storage::SeriesLocator>> Evaluator::Select(
    const Expression& selector, TimeRange range, std::vector<std::string>& keys) const {
  SB_ASSIGN_OR_RETURN(std::vector<storage::SeriesRef> found,
                      execution_.Select(selector.selector, range));
  std::vector<storage::SeriesLocator> locators;
  keys.reserve(found.size());
  locators.reserve(found.size());
  for (auto& [locator, key] : found) {
    locators.push_back(locator);
    keys.push_back(std::move(key));
  }
  return locators;
}

StatusOr<RangeVector> Evaluator::Subquery(const Expression& subquery) const {
  const Timing& timing = subquery.timing;
  RangeVector range{{}, {Shifted(timing), timing.range_ms}, {}};
  Evaluator inner = *this;
  inner.grid_ = Grid::Within(range.windows.span(),
                             timing.step_ms > 0 ? timing.step_ms : kDefaultSubqueryStepMs);
  if (inner.steps() == 0) return range;
  if (inner.steps() > kMaxSubquerySteps) {
    return Error(StatusCode::kResourceExhausted,
                 "a subquery has {} steps, and the limit is {}; give it a longer step",
                 inner.steps(), kMaxSubquerySteps);
  }
  SB_ASSIGN_OR_RETURN(Vector vector, inner.Evaluate(subquery.operands[0]));
  range.keys = std::move(vector.keys);
  range.read = [read = inner.AsSamples(std::move(vector.fill)), steps = inner.steps()](
                   size_t series, Worker& worker) -> StatusOr<SeriesView> {
    SB_RETURN_IF_ERROR(worker.usage.AddSamples(steps));
    return read(series, worker);
  };
  return range;
}

RangeVector::Read Evaluator::AsSamples(Fill fill) const {
  return [&execution = execution_, fill = std::move(fill), grid = grid_](
             size_t series, Worker& worker) -> StatusOr<SeriesView> {
    SB_ASSIGN_OR_RETURN(const Rows row, Rows::Make(execution.budget(), 1, grid.count));
    SB_RETURN_IF_ERROR(fill(series, worker, row[0]));
    return worker.FromRow(grid, row[0]);
  };
}

}  // namespace silverback::query::promql
