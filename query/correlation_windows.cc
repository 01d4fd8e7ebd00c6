#include "silverback/query/correlation_windows.h"

#include <algorithm>
#include <iterator>

#include "silverback/query/number_text.h"
#include "silverback/query/promql/functions.h"
#include "silverback/query/promql/parser.h"
#include "silverback/query/promql/printer.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::query {
namespace {

constexpr std::string_view kMeanFunction = "avg_over_time";
constexpr std::string_view kQuantileFunction = "quantile_over_time";

// A function that a target may call, and those that take its place for series of other metrics.
struct Counterparts {
  std::string_view name;
  WindowFunction function;
  std::string_view for_gauges = name;
  std::string_view for_counters = "rate";
};

constexpr Counterparts kCounterparts[] = {
    {kMeanFunction, over_time::Average},
    {"rate", over_time::Rate, kMeanFunction},
    {"increase", over_time::Increase, kMeanFunction, "increase"},
    {"irate", over_time::InstantRate, "last_over_time", "irate"},
    {"idelta", over_time::InstantDelta, "idelta", "irate"},
    {"last_over_time", over_time::Last, "last_over_time", "irate"},
    {"changes", over_time::Changes, kMeanFunction},
    {"resets", over_time::Resets, kMeanFunction},
    {"count_over_time", over_time::Count, kMeanFunction},
    {"sum_over_time", over_time::Total},
    {"min_over_time", over_time::Min},
    {"max_over_time", over_time::Max},
    {"stddev_over_time", over_time::StandardDeviation},
    {"stdvar_over_time", over_time::StandardVariance},
    {kQuantileFunction, over_time::Quantile},
    {"delta", over_time::Delta},
    {"deriv", over_time::Slope},
    {"predict_linear", over_time::Predict},
};

// Any other function is taken for the mean.
const Counterparts& CounterpartsOf(std::string_view name) {
  const auto* found = std::ranges::find(kCounterparts, name, &Counterparts::name);
  return found == std::end(kCounterparts) ? kCounterparts[0] : *found;
}

WindowCall WindowCallOf(const promql::Expression& call, int64_t width_ms) {
  WindowCall result{CounterpartsOf(call.function->name).name, width_ms};
  for (const promql::Expression& operand : call.operands) {
    if (operand.type != promql::Type::kScalar) continue;
    if (operand.kind != promql::Expression::Kind::kNumber || result.function == kMeanFunction)
      return {kMeanFunction, width_ms};
    result.parameter = operand.number;
  }
  return result;
}

void AppendMetricNames(const promql::Expression& expression, std::vector<std::string>& names) {
  for (const storage::Matcher& matcher : expression.selector) {
    if (matcher.name() == storage::kNameLabel && matcher.op() == storage::MatchOp::kEqual)
      names.push_back(matcher.value());
  }
  for (const promql::Expression& operand : expression.operands) AppendMetricNames(operand, names);
}

TargetWindows WindowsOfCall(const promql::Expression& call, const promql::Expression& range) {
  // `@` makes the result a constant.
  if (range.timing.anchor != promql::Timing::Anchor::kStep) return {};
  WindowCall outer = WindowCallOf(call, range.timing.range_ms);
  TargetWindows windows;
  if (!range.operands.empty() && !outer.takes_counter()) windows = WindowsIn(range.operands[0]);
  if (windows.calls.empty()) {
    AppendMetricNames(range, windows.metrics);
  } else {
    outer.subquery_step_ms =
        range.timing.step_ms > 0 ? range.timing.step_ms : promql::kDefaultSubqueryStepMs;
  }
  windows.calls.push_back(outer);
  return windows;
}

// The parser knows best which names need quotes, such as `inf` and `web.hits`.
bool ParsesAs(const std::string& text, const storage::Matcher& matcher) {
  const StatusOr<promql::Expression> parsed = promql::Parse(text);
  return parsed.ok() && parsed->selector.size() == 1 &&
         parsed->selector[0].name() == matcher.name() &&
         parsed->selector[0].value() == matcher.value();
}

std::string FormatEqualities(const storage::Selector& selector) {
  std::string bare_name;
  std::vector<std::string> parts;
  for (const storage::Matcher& matcher : selector) {
    const std::string& name = matcher.name();
    if (name != storage::kNameLabel || matcher.value().empty()) {
      parts.push_back(promql::LabelNameText(name) + "=" + promql::QuotedString(matcher.value()));
    } else if (ParsesAs(matcher.value(), matcher)) {
      bare_name = matcher.value();
    } else {
      parts.insert(parts.begin(), promql::QuotedString(matcher.value()));
    }
  }
  return parts.empty() ? bare_name : fmt::format("{}{{{}}}", bare_name, fmt::join(parts, ", "));
}

}  // namespace

bool WindowCall::takes_counter() const { return CounterpartsOf(function).for_counters == function; }

int64_t TargetWindows::reach_ms() const {
  int64_t reach = 0;
  for (const WindowCall& call : calls) reach += call.width_ms;
  return reach;
}

WindowCalls TargetWindows::For(bool is_counter) const {
  WindowCalls result = calls;
  const Counterparts& counterparts = CounterpartsOf(calls[0].function);
  const std::string_view function =
      is_counter ? counterparts.for_counters : counterparts.for_gauges;
  if (function != calls[0].function) result[0] = {function, calls[0].width_ms};
  return result;
}

TargetWindows WindowsIn(const promql::Expression& target) {
  TargetWindows widest;
  for (const promql::Expression& operand : target.operands) {
    TargetWindows found = operand.type == promql::Type::kRangeVector
                              ? WindowsOfCall(target, operand)
                              : WindowsIn(operand);
    if (found.calls.empty()) continue;
    if (found.reach_ms() > widest.reach_ms()) std::swap(found, widest);
    if (!found.calls.empty() && found.calls[0].function == widest.calls[0].function)
      widest.metrics.insert(widest.metrics.end(), found.metrics.begin(), found.metrics.end());
  }
  return widest;
}

Status EvaluateCalls(std::span<const WindowCall> calls, const storage::SeriesLocator& series,
                     Grid grid, Budget& budget, Worker& worker, Row out) {
  const WindowCall& call = calls.back();
  const WindowFunction function = CounterpartsOf(call.function).function;
  const Windows windows{grid, call.width_ms};
  Row parameter;
  Table<double> parameters;
  if (call.parameter) {
    SB_ASSIGN_OR_RETURN(parameters, Table<double>::Make(budget, 1, grid.count));
    std::ranges::fill(parameter = parameters[0], *call.parameter);
  }
  if (calls.size() == 1) return worker.Evaluate(series, {function, windows, parameter}, out);

  const Grid inner = Grid::Within(windows.span(), call.subquery_step_ms);
  SB_ASSIGN_OR_RETURN(const Table<double> rows, Table<double>::Make(budget, 1, inner.count));
  if (inner.count > 0) {
    SB_RETURN_IF_ERROR(
        EvaluateCalls(calls.first(calls.size() - 1), series, inner, budget, worker, rows[0]));
  }
  SB_ASSIGN_OR_RETURN(const SeriesView view, worker.FromRow(inner, rows[0]));
  return worker.Apply(function, view, windows, parameter, out);
}

std::string FormatCalls(std::span<const WindowCall> calls, const storage::Selector& selector) {
  std::string text = FormatEqualities(selector);
  for (const WindowCall& call : calls) {
    text += "[" + FormatDuration(call.width_ms);
    if (call.subquery_step_ms > 0) text += ":" + FormatDuration(call.subquery_step_ms);
    text += "]";
    if (call.parameter) {
      const std::string number = FormatPlainly(*call.parameter);
      text = call.function == kQuantileFunction ? fmt::format("{}, {}", number, text)
                                                : fmt::format("{}, {}", text, number);
    }
    text = fmt::format("{}({})", call.function, text);
  }
  return text;
}

}  // namespace silverback::query
