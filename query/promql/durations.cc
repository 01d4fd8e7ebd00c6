#include "silverback/query/promql/durations.h"

#include <algorithm>
#include <cmath>

#include "silverback/query/promql/literals.h"
#include "silverback/query/promql/tokens.h"
#include "silverback/query/windows/grid.h"

namespace silverback::query::promql {
namespace {

// Each method fills the node that it is given.
class DurationParser {
 public:
  explicit DurationParser(TextScanner& scanner) : scanner_(scanner) {}

  Status Binary(int weakest, Duration& node) {
    SB_RETURN_IF_ERROR(CountPart());
    SB_RETURN_IF_ERROR(Signed(/*takes_power=*/true, node));
    while (!AtWord(scanner_, "atan2")) {
      const Spelling* found = TakeOperator(scanner_, weakest);
      if (found == nullptr) break;
      Duration left = std::exchange(node, {.kind = Duration::Kind::kBinary, .op = found->op});
      node.operands.push_back(std::move(left));
      SB_RETURN_IF_ERROR(Binary(WeakestOnTheRight(*found), node.operands.emplace_back()));
    }
    return OkStatus();
  }

  // If `takes_power` is false, the sign of `-2 ^ 2` applies to the first 2 alone.
  Status Signed(bool takes_power, Duration& node) {
    const bool negated = scanner_.Accept("-");
    if (!negated && !scanner_.Accept("+")) return Primary(node);
    node = {.kind = Duration::Kind::kSign, .op = negated ? Operator::kSubtract : Operator::kAdd};
    Duration& operand = node.operands.emplace_back();
    if (takes_power) return Binary(kPowerPrecedence, operand);
    SB_RETURN_IF_ERROR(CountPart());
    return Signed(takes_power, operand);
  }

 private:
  Status Primary(Duration& node) {
    using enum Duration::Kind;
    node.kind = scanner_.Accept("(")             ? kParentheses
                : AcceptCall(scanner_, "step")   ? kStep
                : AcceptCall(scanner_, "range")  ? kRange
                : AcceptCall(scanner_, "min_of") ? kMin
                : AcceptCall(scanner_, "max_of") ? kMax
                                                 : kLiteral;
    if (node.kind == kLiteral) {
      SB_ASSIGN_OR_RETURN(node.literal, TakeNumber(scanner_, "a duration"));
      return OkStatus();
    }
    if (node.kind != kStep && node.kind != kRange) {
      SB_RETURN_IF_ERROR(Binary(kSumPrecedence, node.operands.emplace_back()));
    }
    if (node.kind == kMin || node.kind == kMax) {
      SB_RETURN_IF_ERROR(Require(scanner_, ","));
      SB_RETURN_IF_ERROR(Binary(kSumPrecedence, node.operands.emplace_back()));
    }
    return Require(scanner_, ")");
  }

  // This bounds the depth of the tree too.
  Status CountPart() {
    constexpr size_t kMaxParts = 128;
    if (++parts_ <= kMaxParts) return OkStatus();
    return scanner_.ErrorAt(scanner_.position(),
                            fmt::format("a duration may have {} parts", kMaxParts));
  }

  TextScanner& scanner_;
  size_t parts_ = 0;
};

bool DependsOnQuery(const Duration& duration) {
  return duration.kind == Duration::Kind::kStep || duration.kind == Duration::Kind::kRange ||
         std::ranges::any_of(duration.operands, DependsOnQuery);
}

StatusOr<double> Calculate(Operator op, double a, double b) {
  switch (op) {
    case Operator::kAdd:
      return a + b;
    case Operator::kSubtract:
      return a - b;
    case Operator::kMultiply:
      return a * b;
    case Operator::kPower:
      return std::pow(a, b);
    default:
      if (b == 0) return Invalid("the duration has a division by zero");
      return op == Operator::kDivide ? a / b : std::fmod(a, b);
  }
}

StatusOr<double> SecondsOf(const Duration& duration, const QueryTimes& times) {
  double of[2] = {};
  for (size_t i = 0; i < duration.operands.size(); ++i) {
    SB_ASSIGN_OR_RETURN(of[i], SecondsOf(duration.operands[i], times));
  }
  using enum Duration::Kind;
  switch (duration.kind) {
    case kLiteral:
      return duration.literal.value;
    case kStep:
      return Seconds(times.step_ms);
    case kRange:
      return Seconds(times.range.last - times.range.first);
    case kMin:
      return MinOf(of[0], of[1]);
    case kMax:
      return MaxOf(of[0], of[1]);
    case kParentheses:
      return of[0];
    case kSign:
      return Calculate(duration.op, 0, of[0]);
    default:
      return Calculate(duration.op, of[0], of[1]);
  }
}

}  // namespace

StatusOr<Duration> TakeDuration(TextScanner& scanner) {
  Duration duration;
  SB_RETURN_IF_ERROR(DurationParser(scanner).Binary(kSumPrecedence, duration));
  return duration;
}

StatusOr<Duration> TakeOffset(TextScanner& scanner) {
  if (scanner.Peek() == '(') return TakeDuration(scanner);
  Duration duration;
  SB_RETURN_IF_ERROR(DurationParser(scanner).Signed(/*takes_power=*/false, duration));
  return duration;
}

StatusOr<std::optional<int64_t>> Milliseconds(const Duration& duration,
                                              const std::optional<QueryTimes>& times) {
  if (!times && DependsOnQuery(duration)) return std::optional<int64_t>();
  SB_ASSIGN_OR_RETURN(const double seconds, SecondsOf(duration, times.value_or(QueryTimes())));
  if (std::isnan(seconds)) return Invalid("the duration is not a number");
  if (std::abs(seconds) > Seconds(kLongestDuration)) {
    return Invalid("expected at most {} seconds", kLongestDuration / 1000);
  }
  if (duration.IsLiteral()) return std::optional<int64_t>(std::llround(seconds * 1000));
  // Prometheus cuts a result down to milliseconds. A rounding error must not cost a whole one.
  return std::optional<int64_t>(std::llround(seconds * 1e6) / 1000);
}

double MinOf(double a, double b) {
  if (a == -HUGE_VAL || b == -HUGE_VAL) return -HUGE_VAL;
  return std::isnan(a) || a < b || (a == b && std::signbit(a)) ? a : b;
}

double MaxOf(double a, double b) { return -MinOf(-a, -b); }

}  // namespace silverback::query::promql
