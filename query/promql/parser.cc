#include "silverback/query/promql/parser.h"

#include <algorithm>
#include <cmath>

#include "silverback/query/promql/functions.h"
#include "silverback/query/promql/literals.h"
#include "silverback/query/selector_parser.h"
#include "silverback/query/windows/grid.h"
#include "silverback/query/windows/reducers.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::query::promql {
namespace {

using Kind = Expression::Kind;

// Parsing and evaluation recurse. Each operator of a chain such as `a or b or c` is a level.
constexpr size_t kMaxDepth = 512;
constexpr size_t kMaxListed = 256;

struct Spelling {
  std::string_view text;
  Operator op;
  int precedence;
};
constexpr int kPowerPrecedence = 6;
// If one operator is a prefix of another, the longer comes first.
constexpr Spelling kOperators[] = {
    {"or", Operator::kOr, 1},         {"and", Operator::kAnd, 2},
    {"unless", Operator::kUnless, 2}, {"==", Operator::kEqual, 3},
    {"!=", Operator::kNotEqual, 3},   {"<=", Operator::kLessOrEqual, 3},
    {"<", Operator::kLess, 3},        {">=", Operator::kGreaterOrEqual, 3},
    {">", Operator::kGreater, 3},     {"+", Operator::kAdd, 4},
    {"-", Operator::kSubtract, 4},    {"*", Operator::kMultiply, 5},
    {"/", Operator::kDivide, 5},      {"%", Operator::kModulo, 5},
    {"atan2", Operator::kAtan2, 5},   {"^", Operator::kPower, kPowerPrecedence},
};

bool IsMetricNameChar(char c) { return IsWordChar(c) || c == ':'; }

std::string Lowered(std::string_view word) {
  std::string lower(word);
  for (char& c : lower) c = c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
  return lower;
}

Expression Node(Kind kind, Type type) {
  Expression node;
  node.kind = kind;
  node.type = type;
  return node;
}

// Each method fills the node that it is given.
class Parser {
 public:
  explicit Parser(std::string_view text) : scanner_(text) {}

  Status Whole(Expression& node) {
    SB_RETURN_IF_ERROR(Binary(0, node));
    return scanner_.AtEnd() ? OkStatus() : scanner_.Expected("an operator or the end");
  }

 private:
  // Takes the operators that bind at least as tightly as `weakest`.
  Status Binary(int weakest, Expression& node) {
    if (++depth_ > kMaxDepth) return TooDeep();
    const size_t left_at = scanner_.position();
    SB_RETURN_IF_ERROR(Unary(node));
    while (true) {
      const size_t at = scanner_.position();
      const Spelling* found = TakeOperator();
      if (found == nullptr || found->precedence < weakest) {
        scanner_.Rewind(at);
        --depth_;
        return OkStatus();
      }
      SB_RETURN_IF_ERROR(CheckOperand(left_at, node, found->op));
      SB_RETURN_IF_ERROR(Wrap(Kind::kBinary, node.type, node));
      node.op = found->op;
      SB_ASSIGN_OR_RETURN(const bool matches_labels, Modifiers(node));
      const size_t right_at = scanner_.position();
      Expression& right = node.operands.emplace_back();
      const bool binds_right = found->precedence == kPowerPrecedence;
      SB_RETURN_IF_ERROR(Binary(found->precedence + (binds_right ? 0 : 1), right));
      SB_RETURN_IF_ERROR(CheckOperand(right_at, right, found->op));
      SB_RETURN_IF_ERROR(FinishBinary(at, matches_labels, node));
    }
  }

  const Spelling* TakeOperator() {
    for (const Spelling& spelling : kOperators) {
      const std::string_view text = spelling.text;
      if (IsWordChar(text[0]) ? AcceptWord(text) : scanner_.Accept(text)) return &spelling;
    }
    return nullptr;
  }

  Status CheckOperand(size_t at, const Expression& operand, Operator op) const {
    if (operand.type == Type::kInstantVector) return OkStatus();
    if (IsSetOperator(op)) return WrongType(at, "an instant vector", operand);
    return operand.type == Type::kScalar ? OkStatus()
                                         : WrongType(at, "a scalar or an instant vector", operand);
  }

  // Returns whether the modifiers name labels to match by.
  StatusOr<bool> Modifiers(Expression& node) {
    size_t at = scanner_.position();
    node.returns_bool = AcceptWord("bool");
    if (node.returns_bool && !IsComparison(node.op)) {
      return scanner_.ErrorAt(at, "only a comparison takes 'bool'");
    }
    node.labels.keeps_listed = AcceptWord("on");
    if (!node.labels.keeps_listed && !AcceptWord("ignoring")) return false;
    SB_RETURN_IF_ERROR(LabelList(node.labels.names));

    at = scanner_.position();
    node.many = AcceptWord("group_left")    ? ManySide::kLeft
                : AcceptWord("group_right") ? ManySide::kRight
                                            : ManySide::kNone;
    if (node.many != ManySide::kNone && IsSetOperator(node.op)) {
      return scanner_.ErrorAt(at, "'and', 'or' and 'unless' always match many to many");
    }
    if (node.many != ManySide::kNone && scanner_.Peek() == '(') {
      SB_RETURN_IF_ERROR(LabelList(node.copied_labels));
    }
    for (const std::string& name : node.copied_labels) {
      if (node.labels.keeps_listed && std::ranges::count(node.labels.names, name) > 0) {
        return scanner_.ErrorAt(at, fmt::format("'{}' is in 'on', so it cannot be copied", name));
      }
    }
    return !node.labels.names.empty();
  }

  Status FinishBinary(size_t at, bool matches_labels, Expression& node) {
    const auto vectors = std::ranges::count(node.operands, Type::kInstantVector, &Expression::type);
    if (vectors < 2 && matches_labels) {
      return scanner_.ErrorAt(at, "'on' and 'ignoring' need an instant vector on both sides");
    }
    if (vectors == 0 && IsComparison(node.op) && !node.returns_bool) {
      return scanner_.ErrorAt(at, "a comparison of two scalars needs 'bool'");
    }
    node.type = vectors > 0 ? Type::kInstantVector : Type::kScalar;
    return Measure(node);
  }

  Status Unary(Expression& node) {
    const bool negated = scanner_.Accept("-");
    if (!negated && !scanner_.Accept("+")) return Postfixed(node);
    const size_t at = scanner_.position();
    SB_RETURN_IF_ERROR(Binary(kPowerPrecedence, node));
    SB_RETURN_IF_ERROR(CheckOperand(at, node, Operator::kSubtract));
    return negated ? Wrap(Kind::kNegation, node.type, node) : OkStatus();
  }

  Status Postfixed(Expression& node) {
    const size_t start = scanner_.position();
    const bool parenthesised = scanner_.Peek() == '(';
    SB_RETURN_IF_ERROR(Primary(node));
    for (bool timeable = !parenthesised && node.kind == Kind::kSelector;;) {
      const size_t at = scanner_.position();
      if (scanner_.Accept("[")) {
        SB_RETURN_IF_ERROR(Range(start, timeable, node));
        timeable = true;
        continue;
      }
      const bool is_offset = AcceptWord("offset");
      if (!is_offset && !scanner_.Accept("@")) return OkStatus();
      if (!timeable) {
        return scanner_.ErrorAt(at, "'offset' and '@' must follow a selector or a subquery");
      }
      SB_RETURN_IF_ERROR(is_offset ? Offset(at, node.timing) : Anchor(at, node.timing));
    }
  }

  Status Range(size_t start, bool is_bare_selector, Expression& node) {
    if (node.type != Type::kInstantVector) return WrongType(start, "an instant vector", node);
    SB_ASSIGN_OR_RETURN(const int64_t range_ms, PositiveDuration());
    if (scanner_.Accept(":")) {
      SB_RETURN_IF_ERROR(Wrap(Kind::kSubquery, Type::kRangeVector, node));
      if (scanner_.Peek() != ']') {
        SB_ASSIGN_OR_RETURN(node.timing.step_ms, PositiveDuration());
      }
    } else if (!is_bare_selector) {
      return scanner_.Expected("':' for a subquery, as only a selector takes a plain range");
    } else if (node.timing.offset_ms || node.timing.anchor != Timing::Anchor::kStep) {
      return scanner_.Expected("':' for a subquery, as a plain range goes before 'offset' and '@'");
    }
    node.type = Type::kRangeVector;
    node.timing.range_ms = range_ms;
    return Require("]");
  }

  StatusOr<int64_t> PositiveDuration() {
    const size_t at = scanner_.position();
    SB_ASSIGN_OR_RETURN(const int64_t ms,
                        TakeMilliseconds(scanner_, "a duration", kLongestDuration));
    if (ms <= 0) return scanner_.ErrorAt(at, "expected a duration of 1ms or more");
    return ms;
  }

  Status Offset(size_t at, Timing& timing) {
    if (timing.offset_ms) return scanner_.ErrorAt(at, "'offset' is given twice");
    SB_ASSIGN_OR_RETURN(timing.offset_ms,
                        TakeMilliseconds(scanner_, "a duration", kLongestDuration));
    return OkStatus();
  }

  Status Anchor(size_t at, Timing& timing) {
    using enum Timing::Anchor;
    if (timing.anchor != kStep) return scanner_.ErrorAt(at, "'@' is given twice");
    timing.anchor = AcceptWord("start") ? kStart : AcceptWord("end") ? kEnd : kTime;
    if (timing.anchor != kTime) {
      SB_RETURN_IF_ERROR(Require("("));
      return Require(")");
    }
    SB_ASSIGN_OR_RETURN(
        timing.anchor_ms,
        TakeMilliseconds(scanner_, "Unix seconds, start() or end()", kMaxQueryTimeMs));
    return OkStatus();
  }

  Status Primary(Expression& node) {
    if (scanner_.Accept("(")) {
      SB_RETURN_IF_ERROR(Binary(0, node));
      return scanner_.Accept(")") ? OkStatus() : scanner_.Expected("an operator or ')'");
    }
    if (scanner_.AtString()) {
      node = Node(Kind::kString, Type::kString);
      SB_ASSIGN_OR_RETURN(node.text, scanner_.TakeString());
      return OkStatus();
    }
    if (AtNumber(scanner_)) {
      SB_ASSIGN_OR_RETURN(node.number, TakeNumber(scanner_, "a number"));
      return OkStatus();
    }
    const size_t at = scanner_.position();
    const std::string_view name = scanner_.TakeWhile(IsMetricNameChar);
    if (name.empty() && scanner_.Peek() != '{') return scanner_.Expected("an expression");
    const std::string word = Lowered(name);
    if (word == "inf" || word == "nan") {
      node.number = word == "inf" ? HUGE_VAL : kNaN;
      return OkStatus();
    }
    // An aggregation is a keyword, whose case does not matter; yet it may name a metric.
    const Function* aggregation = FindFunction(word);
    if (aggregation != nullptr && aggregation->aggregates &&
        (scanner_.Peek() == '(' || AtWord("by") || AtWord("without"))) {
      return Call(*aggregation, node);
    }
    if (scanner_.Peek() != '(') return Selector(at, name, node);
    if (const Function* function = FindFunction(name)) return Call(*function, node);
    return scanner_.ErrorAt(at, fmt::format("there is no function '{:.80}'", name));
  }

  Status Selector(size_t at, std::string_view name, Expression& node) {
    node = Node(Kind::kSelector, Type::kInstantVector);
    if (!name.empty()) {
      node.selector = {
          storage::Matcher::Equal(std::string(storage::kNameLabel), std::string(name))};
    }
    if (scanner_.Peek() == '{')
      SB_RETURN_IF_ERROR(ParseMatchers(scanner_, regexes_, node.selector));
    if (storage::HasNonEmptyMatcher(node.selector)) return OkStatus();
    return scanner_.ErrorAt(at, "a selector needs a matcher that an absent label does not meet");
  }

  Status Call(const Function& function, Expression& node) {
    node = Node(Kind::kCall, function.result);
    node.function = &function;
    const bool grouped_before = function.aggregates && scanner_.Peek() != '(';
    if (grouped_before) SB_RETURN_IF_ERROR(Grouping(node.labels));
    SB_RETURN_IF_ERROR(Require("("));
    for (size_t count = 0; count < function.required || !scanner_.Accept(")"); ++count) {
      const std::optional<Type> wanted = function.TypeOfArgument(count);
      const auto usage = [&] { return fmt::format("in {}", function.Signature()); };
      if (!wanted || count == kMaxListed) return scanner_.Expected("')' " + usage());
      if (count > 0 && !scanner_.Accept(",")) {
        return scanner_.Expected((count < function.required ? "',' " : "',' or ')' ") + usage());
      }
      const size_t at = scanner_.position();
      Expression& argument = node.operands.emplace_back();
      SB_RETURN_IF_ERROR(Binary(0, argument));
      if (argument.type != *wanted) {
        return WrongType(at, fmt::format("{} {}", NameOf(*wanted), usage()), argument);
      }
    }
    if (function.aggregates && !grouped_before) SB_RETURN_IF_ERROR(Grouping(node.labels));
    return Measure(node);
  }

  Status Grouping(LabelFilter& labels) {
    labels.keeps_listed = !AcceptWord("without");
    return !labels.keeps_listed || AcceptWord("by") ? LabelList(labels.names) : OkStatus();
  }

  Status LabelList(std::vector<std::string>& names) {
    SB_RETURN_IF_ERROR(Require("("));
    while (!scanner_.Accept(")")) {
      if (names.size() == kMaxListed) {
        return scanner_.Expected(fmt::format("')' after {} labels", kMaxListed));
      }
      const size_t at = scanner_.position();
      std::string& name = names.emplace_back();
      if (scanner_.AtString()) {
        SB_ASSIGN_OR_RETURN(name, scanner_.TakeString());
      } else if (!IsDigit(scanner_.Peek())) {
        name = scanner_.TakeWhile(IsWordChar);
      }
      if (name.empty()) {
        scanner_.Rewind(at);
        return scanner_.Expected("a label name or ')'");
      }
      if (!scanner_.Accept(",") && scanner_.Peek() != ')') return scanner_.Expected("',' or ')'");
    }
    return OkStatus();
  }

  // Makes `node` the first operand of a new one.
  Status Wrap(Kind kind, Type type, Expression& node) {
    Expression parent = Node(kind, type);
    parent.operands.push_back(std::move(node));
    node = std::move(parent);
    return Measure(node);
  }

  Status Measure(Expression& node) {
    for (const Expression& operand : node.operands) {
      node.height = std::max(node.height, operand.height + 1);
    }
    return node.height <= kMaxDepth ? OkStatus() : TooDeep();
  }

  bool AcceptWord(std::string_view word) {
    const size_t at = scanner_.position();
    if (Lowered(scanner_.TakeWhile(IsMetricNameChar)) == word) return true;
    scanner_.Rewind(at);
    return false;
  }

  bool AtWord(std::string_view word) {
    const size_t at = scanner_.position();
    const bool found = AcceptWord(word);
    scanner_.Rewind(at);
    return found;
  }

  Status Require(std::string_view token) {
    return scanner_.Accept(token) ? OkStatus() : scanner_.Expected(fmt::format("'{}'", token));
  }

  Status WrongType(size_t at, std::string_view wanted, const Expression& found) const {
    return scanner_.ErrorAt(at, fmt::format("expected {}, found {}", wanted, NameOf(found.type)));
  }

  Status TooDeep() {
    return scanner_.ErrorAt(
        scanner_.position(),
        fmt::format("the expression is nested over {} deep, counting each operator of a chain",
                    kMaxDepth));
  }

  TextScanner scanner_;
  storage::RegexQuota regexes_;
  size_t depth_ = 0;
};

}  // namespace

StatusOr<Expression> Parse(std::string_view text) {
  SB_RETURN_IF_ERROR(CheckQueryLength(text.size()));
  Expression expression;
  SB_RETURN_IF_ERROR(WithContext(Parser(text).Whole(expression), "parse error"));
  return expression;
}

}  // namespace silverback::query::promql
