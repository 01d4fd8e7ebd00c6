#include "silverback/query/promql/evaluator.h"

#include <algorithm>

#include "silverback/query/labels.h"
#include "silverback/query/number_text.h"
#include "silverback/query/promql/functions.h"
#include "silverback/query/promql/join.h"
#include "silverback/query/promql/operators.h"
#include "silverback/query/promql/slices.h"
#include "silverback/query/windows/edge_windows.h"

namespace silverback::query::promql {
namespace {

constexpr size_t kMaxSubquerySteps = 100'000'000;

// Returns the name that a selector asks for, if it has one.
std::optional<std::string_view> MetricNameOf(const Expression& selector) {
  for (const storage::Matcher& matcher : selector.selector) {
    if (matcher.name() == storage::kNameLabel && matcher.op() == storage::MatchOp::kEqual)
      return matcher.value();
  }
  return std::nullopt;
}

}  // namespace

std::string InvalidQuantileWarning(double quantile) {
  return fmt::format("a quantile should be between 0 and 1, not {}", FormatPlainly(quantile));
}

bool IsOfOneMetric(const Expression& expression) {
  if (expression.kind == Expression::Kind::kCall) {
    return expression.operands.size() == 1 && expression.operands[0].type == Type::kRangeVector &&
           expression.operands[0].kind == Expression::Kind::kSelector &&
           IsOfOneMetric(expression.operands[0]);
  }
  return expression.kind == Expression::Kind::kSelector && MetricNameOf(expression);
}

Evaluator Evaluator::ForHistogramFunction(bool reads_only_totals) const {
  Evaluator inner = *this;
  if (marks_resets_ != MarksResets::kNever)
    inner.marks_resets_ = reads_only_totals ? MarksResets::kYes : MarksResets::kNever;
  return inner;
}

Evaluator Evaluator::ForSlice(IndexRange steps) const {
  Evaluator slice = *this;
  slice.grid_ = grid_.Slice(steps);
  if (steps.begin > 0) {
    slice.evaluated_until_ =
        std::max(evaluated_until_.value_or(kMinTime), grid_.TimeAt(steps.begin - 1));
  }
  return slice;
}

StatusOr<Evaluator> Evaluator::ForSubquery(const Expression& subquery) const {
  const Timing& timing = subquery.timing;
  const int64_t step = timing.step_ms > 0 ? timing.step_ms : kDefaultSubqueryStepMs;
  Evaluator inner = *this;
  inner.marks_resets_ = MarksResets::kNever;
  inner.grid_ = Grid::Within(WindowsOf(subquery).span(), step);
  if (inner.steps() > kMaxSubquerySteps) {
    return Error(StatusCode::kResourceExhausted,
                 "a subquery has {} steps, and the limit is {}; give it a longer step",
                 inner.steps(), kMaxSubquerySteps);
  }
  if (evaluated_until_)
    inner.evaluated_until_ = (BucketNumber(CountedUntil(timing) + 1, step) - 1) * step;
  return inner;
}

StatusOr<Vector> Evaluator::Evaluate(const Expression& expression) const {
  SB_RETURN_IF_ERROR(execution_.budget().Check());
  switch (expression.kind) {
    case Expression::Kind::kNumber:
      return SingleSeries([number = expression.number](size_t) { return number; });
    case Expression::Kind::kSelector:
      if (expression.timing.edges != Edges::kSmoothed)
        return LookBack(expression, over_time::Last, over_mixed::Last);
      return ApplyToStored(expression,
                           {.function = over_time::Interpolated,
                            .windows = WindowsOf(expression),
                            .mixed = over_mixed::Interpolated},
                           std::nullopt);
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

StatusOr<Vector> Evaluator::EvaluateProjected(const Expression& expression,
                                              std::vector<std::string> labels) const {
  if (CanProjectJoin(expression)) return ProjectedJoin(*this, expression, std::move(labels));
  if (!IsOfOneMetric(expression)) return Evaluate(expression);

  labels.emplace_back(storage::kNameLabel);
  // Where the name does not tell a function that it has a counter, the type may.
  if (expression.kind == Expression::Kind::kCall &&
      !HasCounterSuffix(MetricNameOf(expression.operands[0]).value_or("")))
    labels.emplace_back(kTypeLabel);
  std::ranges::sort(labels);
  labels.erase(std::unique(labels.begin(), labels.end()), labels.end());
  Evaluator projecting = *this;
  projecting.projection_ = labels;
  return projecting.Evaluate(expression);
}

StatusOr<Rows> Evaluator::EvaluateScalar(const Expression& expression) const {
  SB_ASSIGN_OR_RETURN(const Vector scalar, Evaluate(expression));
  return ComputeRows(execution_, scalar, steps());
}

StatusOr<Rows> Evaluator::EvaluateQuantile(const Expression& quantile) const {
  SB_ASSIGN_OR_RETURN(Rows rows, EvaluateScalar(quantile));
  const ConstRow quantiles = rows[0];
  const auto wrong = std::ranges::find_if_not(quantiles, [](double q) { return q >= 0 && q <= 1; });
  if (wrong != quantiles.end() && warned_->insert(&quantile).second)
    execution_.AddWarning(InvalidQuantileWarning(*wrong));
  return rows;
}

StatusOr<RangeVector> Evaluator::EvaluateRange(const Expression& expression) const {
  if (expression.kind == Expression::Kind::kSubquery) return Subquery(expression);
  RangeVector range{{}, WindowsOf(expression), {}};
  const TimeRange span = range.windows.span();
  SB_ASSIGN_OR_RETURN(auto locators, Select(expression, span, range.keys));
  range.read = [locators = std::move(locators), span,
                counted_until = CountedUntil(expression.timing)](
                   size_t series, Worker& worker) -> StatusOr<MixedView> {
    SB_ASSIGN_OR_RETURN(const MixedView view, worker.ReadRawView(locators[series], span));
    worker.usage.RemoveSamples(view.CountUpTo(counted_until));
    return worker.WithoutStaleMarkers(view);
  };
  return range;
}

StatusOr<Vector> Evaluator::LookBack(const Expression& selector, WindowFunction function,
                                     MixedFunction mixed) const {
  return ApplyToStored(selector,
                       {.function = function,
                        .windows = {Shifted(selector.timing), lookback_ms_},
                        .looks_back = true,
                        .mixed = mixed},
                       std::nullopt);
}

StatusOr<Vector> Evaluator::OverTime(const Expression& range, WindowFunction function,
                                     std::optional<Rows> parameter, MixedFunction mixed) const {
  if (range.timing.edges != Edges::kPlain) std::tie(function, mixed) = EdgeFormsOf(function);
  const WindowQuery query{.function = function,
                          .windows = WindowsOf(range),
                          .parameter = parameter ? (*parameter)[0] : Row(),
                          .mixed = mixed,
                          .subject = "a subquery"};
  if (range.kind == Expression::Kind::kSelector)
    return ApplyToStored(range, query, std::move(parameter));
  SB_ASSIGN_OR_RETURN(RangeVector samples, Subquery(range));
  return Vector{std::move(samples.keys),
                [read = std::move(samples.read), query, parameter = std::move(parameter)](
                    size_t series, Worker& worker, Row out, HistogramRow& histograms) {
                  SB_ASSIGN_OR_RETURN(const MixedView view, read(series, worker));
                  return worker.Apply(query, view, {out, histograms});
                }};
}

int64_t Evaluator::Shifted(const Timing& timing, int64_t time) const {
  const int64_t anchor = timing.anchor == Timing::Anchor::kStep ? time : timing.anchor_ms;
  return anchor - timing.offset_ms.value_or(0);
}

Grid Evaluator::Shifted(const Timing& timing) const {
  return {Shifted(timing, grid_.start), timing.anchor == Timing::Anchor::kStep ? grid_.step : 0,
          grid_.count};
}

Windows Evaluator::WindowsOf(const Expression& expression) const {
  const Timing& timing = expression.timing;
  const Windows windows{Shifted(timing), timing.range_ms};
  if (timing.edges == Edges::kSmoothed) return windows.WithMargins({lookback_ms_, lookback_ms_});
  if (expression.type != Type::kRangeVector) return {windows.ends, lookback_ms_};
  return windows.WithMargins({timing.edges == Edges::kAnchored ? lookback_ms_ : 0, 0});
}

int64_t Evaluator::CountedUntil(const Timing& timing) const {
  return evaluated_until_ ? Shifted(timing, *evaluated_until_) : kMinTime;
}

// The query borrows its parameter from `parameter`.
StatusOr<Vector> Evaluator::ApplyToStored(const Expression& selector, WindowQuery query,
                                          std::optional<Rows> parameter) const {
  query.counted_until = CountedUntil(selector.timing) + query.windows.margins.after;
  query.marks_resets = marks_resets_ == MarksResets::kYes;
  query.subject = MetricNameOf(selector).value_or("a selector");
  Vector vector;
  SB_ASSIGN_OR_RETURN(auto locators, Select(selector, query.windows.span(), vector.keys));
  vector.fill = [locators = std::move(locators), query, parameter = std::move(parameter)](
                    size_t series, Worker& worker, Row out, HistogramRow& histograms) {
    return worker.Evaluate(locators[series], query, {out, histograms});
  };
  return vector;
}

StatusOr<std::vector<storage::SeriesLocator>> Evaluator::Select(
    const Expression& selector, TimeRange range, std::vector<std::string>& keys) const {
  SB_ASSIGN_OR_RETURN(std::vector<storage::SeriesRef> found,
                      execution_.Select(selector.selector, range, projection_));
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
  const Windows windows = WindowsOf(subquery);
  SB_ASSIGN_OR_RETURN(const Evaluator inner, ForSubquery(subquery));
  if (inner.steps() == 0) return RangeVector{{}, windows, {}};
  return EvaluateSubquery(inner, subquery.operands[0], windows, CountedUntil(subquery.timing));
}

RangeVector::Read Evaluator::AsSamples(Fill fill) const {
  return [&execution = execution_, fill = std::move(fill), grid = grid_](
             size_t series, Worker& worker) -> StatusOr<MixedView> {
    SB_ASSIGN_OR_RETURN(const Rows row, Rows::Make(execution.budget(), 1, grid.count));
    ScratchRow histograms(worker);
    SB_RETURN_IF_ERROR(fill(series, worker, row[0], histograms));
    return worker.FromRow(grid, row[0], histograms);
  };
}

}  // namespace silverback::query::promql
