// The functions of the values at one step.
#include <absl/time/civil_time.h>

#include <algorithm>
#include <cmath>
#include <numbers>

#include "silverback/query/promql/functions.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::query::promql {
namespace {

template <typename Of>
StatusOr<Vector> MapFirstArgument(const Evaluator& evaluator, const Expression& call, Of of) {
  SB_ASSIGN_OR_RETURN(Vector vector, evaluator.Evaluate(call.operands[0]));
  Transform(vector, std::move(of));
  SB_RETURN_IF_ERROR(DropNames(evaluator.execution(), vector));
  return vector;
}

template <double (*kOf)(double)>
StatusOr<Vector> Math(const Evaluator& evaluator, const Expression& call) {
  return MapFirstArgument(evaluator, call, [](double value, size_t) { return kOf(value); });
}

double Sign(double value) { return value < 0 ? -1 : value > 0 ? 1 : value; }
double Degrees(double radians) { return radians * 180 / std::numbers::pi; }
double Radians(double degrees) { return degrees * std::numbers::pi / 180; }

// Halves are rounded up. Dividing by the inverse gives 0.3 where multiplying by 0.1 would not.
StatusOr<Vector> Round(const Evaluator& evaluator, const Expression& call) {
  std::optional<Rows> unit;
  if (call.operands.size() > 1) {
    SB_ASSIGN_OR_RETURN(unit, evaluator.EvaluateScalar(call.operands[1]));
  }
  return MapFirstArgument(evaluator, call, [unit](double value, size_t step) {
    const double inverse = unit ? 1 / (*unit)[0][step] : 1;
    return std::floor(value * inverse + 0.5) / inverse;
  });
}

// As in Go, an infinity in the right direction beats NaN, and NaN beats all else.
double AtLeast(double value, double bound) {
  if (value == HUGE_VAL || bound == HUGE_VAL) return HUGE_VAL;
  return std::isnan(value) || std::isnan(bound) ? kNaN : std::max(value, bound);
}
double AtMost(double value, double bound) { return -AtLeast(-value, -bound); }

template <double (*kLimit)(double, double)>
StatusOr<Vector> ClampOneSide(const Evaluator& evaluator, const Expression& call) {
  SB_ASSIGN_OR_RETURN(const Rows bound, evaluator.EvaluateScalar(call.operands[1]));
  return MapFirstArgument(evaluator, call, [bound](double value, size_t step) {
    return kLimit(value, bound[0][step]);
  });
}

StatusOr<Vector> Clamp(const Evaluator& evaluator, const Expression& call) {
  SB_ASSIGN_OR_RETURN(const Rows lows, evaluator.EvaluateScalar(call.operands[1]));
  SB_ASSIGN_OR_RETURN(const Rows highs, evaluator.EvaluateScalar(call.operands[2]));
  return MapFirstArgument(evaluator, call, [lows, highs](double value, size_t step) {
    const double low = lows[0][step];
    const double high = highs[0][step];
    return high < low ? kAbsent : AtLeast(AtMost(value, high), low);
  });
}

StatusOr<Vector> Time(const Evaluator& evaluator, const Expression& /*call*/) {
  return SingleSeries(
      [grid = evaluator.grid()](size_t step) { return Seconds(grid.TimeAt(step)); });
}

StatusOr<Vector> Pi(const Evaluator& /*evaluator*/, const Expression& /*call*/) {
  return SingleSeries([](size_t) { return std::numbers::pi; });
}

// Only a selector's samples have times of their own.
StatusOr<Vector> Timestamp(const Evaluator& evaluator, const Expression& call) {
  Vector vector;
  if (call.operands[0].kind != Expression::Kind::kSelector) {
    SB_ASSIGN_OR_RETURN(vector, evaluator.Evaluate(call.operands[0]));
    vector.fill = HistogramsAsOnes(std::move(vector.fill));
    Transform(vector, [grid = evaluator.grid()](double, size_t step) {
      return Seconds(grid.TimeAt(step));
    });
  } else {
    SB_ASSIGN_OR_RETURN(
        vector, evaluator.LookBack(call.operands[0], over_time::LastTime, over_mixed::LastTime));
  }
  SB_RETURN_IF_ERROR(DropNames(evaluator.execution(), vector));
  return vector;
}

using absl::CivilSecond;
int64_t Year(CivilSecond time) { return time.year(); }
int64_t Month(CivilSecond time) { return time.month(); }
int64_t DayOfMonth(CivilSecond time) { return time.day(); }
int64_t DayOfWeek(CivilSecond time) { return (static_cast<int>(absl::GetWeekday(time)) + 1) % 7; }
int64_t DayOfYear(CivilSecond time) { return absl::GetYearDay(time); }
int64_t DaysInMonth(CivilSecond time) {
  return (absl::CivilDay(absl::CivilMonth(time) + 1) - 1).day();
}
int64_t Hour(CivilSecond time) { return time.hour(); }
int64_t Minute(CivilSecond time) { return time.minute(); }

// Takes a part of a UTC date from Unix seconds, which default to the time of the step.
template <int64_t (*kPart)(CivilSecond)>
StatusOr<Vector> Calendar(const Evaluator& evaluator, const Expression& call) {
  const auto part = [](double seconds, size_t) {
    if (!(std::abs(seconds) < 0x1p62)) return kNaN;
    return static_cast<double>(kPart(CivilSecond(1970) + static_cast<int64_t>(seconds)));
  };
  if (!call.operands.empty()) return MapFirstArgument(evaluator, call, part);
  SB_ASSIGN_OR_RETURN(Vector time, Time(evaluator, call));
  Transform(time, part);
  return time;
}

StatusOr<Vector> ToVector(const Evaluator& evaluator, const Expression& call) {
  return evaluator.Evaluate(call.operands[0]);
}

StatusOr<Vector> ToScalar(const Evaluator& evaluator, const Expression& call) {
  SB_ASSIGN_OR_RETURN(const Vector input, evaluator.Evaluate(call.operands[0]));
  SB_ASSIGN_OR_RETURN(const Rows only,
                      Rows::Make(evaluator.execution().budget(), 1, evaluator.steps()));
  std::ranges::fill(only[0], kAbsent);
  SB_RETURN_IF_ERROR(VisitRows(evaluator.execution(), input, AllPositions(input.keys.size()),
                               evaluator.steps(), [&](uint32_t, ConstRow row) {
                                 for (size_t step = 0; double& kept : only[0]) {
                                   const double value = row[step++];
                                   if (!IsAbsent(value)) kept = IsAbsent(kept) ? value : kNaN;
                                 }
                                 return OkStatus();
                               }));
  return SingleSeries(
      [only](size_t step) { return std::isnan(only[0][step]) ? kNaN : only[0][step]; });
}

// Prometheus too gives no series unless it is told to store start times.
StatusOr<Vector> StartTimestamp(const Evaluator& evaluator, const Expression& /*call*/) {
  evaluator.execution().AddInfo("start_timestamp gives no series, as start times are not stored");
  return Vector();
}

// NaN sorts last in both directions.
template <int kSign>
StatusOr<Vector> Sort(const Evaluator& evaluator, const Expression& call) {
  SB_ASSIGN_OR_RETURN(Vector input, evaluator.Evaluate(call.operands[0]));
  input.fill = WithoutHistograms(std::move(input.fill));
  WarnIfSortingSteps(evaluator, call);
  if (evaluator.steps() > 1) return input;
  SB_ASSIGN_OR_RETURN(const Rows rows, ComputeRows(evaluator.execution(), input, 1));
  std::vector<uint32_t> order = AllPositions(input.keys.size());
  std::ranges::sort(order, [&](uint32_t a, uint32_t b) {
    const double first = -kSign * rows[a][0];
    const double second = -kSign * rows[b][0];
    if (NanFirst()(first, second) || NanFirst()(second, first)) return NanFirst()(second, first);
    return input.ordered ? a < b : storage::KeyLess(input.keys[a], input.keys[b]);
  });
  Vector sorted{{},
                [rows, order](size_t series, Worker&, Row out, HistogramRow&) {
                  out[0] = rows[order[series]][0];
                  return OkStatus();
                },
                /*ordered=*/true};
  for (const uint32_t series : order) sorted.keys.push_back(std::move(input.keys[series]));
  return sorted;
}

}  // namespace

void WarnIfSortingSteps(const Evaluator& evaluator, const Expression& call) {
  if (evaluator.steps() == 1) return;
  evaluator.execution().AddWarning(
      fmt::format("{} has no effect over a range, whose series are in the order of their labels",
                  call.function->name));
}

std::vector<Function> InstantFunctions() {
  using enum Type;
  return {
      {"abs", {kInstantVector}, Math<fabs>},
      {"acos", {kInstantVector}, Math<acos>},
      {"acosh", {kInstantVector}, Math<acosh>},
      {"asin", {kInstantVector}, Math<asin>},
      {"asinh", {kInstantVector}, Math<asinh>},
      {"atan", {kInstantVector}, Math<atan>},
      {"atanh", {kInstantVector}, Math<atanh>},
      {"ceil", {kInstantVector}, Math<ceil>},
      {"cos", {kInstantVector}, Math<cos>},
      {"cosh", {kInstantVector}, Math<cosh>},
      {"deg", {kInstantVector}, Math<Degrees>},
      {"exp", {kInstantVector}, Math<exp>},
      {"floor", {kInstantVector}, Math<floor>},
      {"ln", {kInstantVector}, Math<log>},
      {"log10", {kInstantVector}, Math<log10>},
      {"log2", {kInstantVector}, Math<log2>},
      {"rad", {kInstantVector}, Math<Radians>},
      {"sgn", {kInstantVector}, Math<Sign>},
      {"sin", {kInstantVector}, Math<sin>},
      {"sinh", {kInstantVector}, Math<sinh>},
      {"sqrt", {kInstantVector}, Math<sqrt>},
      {"tan", {kInstantVector}, Math<tan>},
      {"tanh", {kInstantVector}, Math<tanh>},

      {"clamp", {kInstantVector, kScalar, kScalar}, Clamp},
      {"clamp_max", {kInstantVector, kScalar}, ClampOneSide<AtMost>},
      {"clamp_min", {kInstantVector, kScalar}, ClampOneSide<AtLeast>},
      {"round", {kInstantVector, kScalar}, Round, /*required=*/1},

      {"day_of_month", {kInstantVector}, Calendar<DayOfMonth>, /*required=*/0},
      {"day_of_week", {kInstantVector}, Calendar<DayOfWeek>, /*required=*/0},
      {"day_of_year", {kInstantVector}, Calendar<DayOfYear>, /*required=*/0},
      {"days_in_month", {kInstantVector}, Calendar<DaysInMonth>, /*required=*/0},
      {"hour", {kInstantVector}, Calendar<Hour>, /*required=*/0},
      {"minute", {kInstantVector}, Calendar<Minute>, /*required=*/0},
      {"month", {kInstantVector}, Calendar<Month>, /*required=*/0},
      {"year", {kInstantVector}, Calendar<Year>, /*required=*/0},
      {"start_timestamp", {kInstantVector}, StartTimestamp},
      {"timestamp", {kInstantVector}, Timestamp},

      {"pi", {}, Pi, /*required=*/0, kScalar},
      {"time", {}, Time, /*required=*/0, kScalar},
      {"scalar", {kInstantVector}, ToScalar, /*required=*/1, kScalar},
      {"vector", {kScalar}, ToVector},
      {"sort", {kInstantVector}, Sort<1>},
      {"sort_desc", {kInstantVector}, Sort<-1>},
  };
}

}  // namespace silverback::query::promql
