#include "silverback/query/promql/parser.h"

#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>

#include "silverback/query/promql/durations.h"
#include "silverback/query/promql/functions.h"
#include "silverback/query/promql/info.h"
#include "silverback/query/promql/literals.h"
#include "silverback/query/promql/tokens.h"
#include "silverback/query/selector_parser.h"
#include "silverback/query/windows/grid.h"
#include "silverback/query/windows/reducers.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::query::promql {
namespace {

using Kind = Expression::Kind;

constexpr size_t kMaxListed = 256;

Expression Node(Kind kind, Type type) {
  Expression node;
  node.kind = kind;
  node.type = type;
  return node;
}

// Each method fills the node that it is given.
class Parser {
 public:
  // Without `times`, it parses as written.
  Parser(std::string_view text, std::optional<QueryTimes> times) : scanner_(text), times_(times) {}

  Status Whole(Expression& node) {
    SB_RETURN_IF_ERROR(Binary(0, node));
    return scanner_.AtEnd() ? OkStatus() : scanner_.Expected("an operator or the end");
  }

 private:
  // Takes the operators that bind at least as tightly as `weakest`.
  Status Binary(int weakest, Expression& node) {
    if (++depth_ > kMaxDepth) return TooDeep(scanner_);
    const size_t left_at = scanner_.position();
    SB_RETURN_IF_ERROR(Unary(node));
    while (true) {
      const size_t at = scanner_.position();
      const Spelling* found = TakeOperator(scanner_, weakest);
      if (found == nullptr) {
        --depth_;
        return OkStatus();
      }
      SB_RETURN_IF_ERROR(CheckOperand(left_at, node, found->op));
      SB_RETURN_IF_ERROR(Wrap(Kind::kBinary, node.type, node));
      node.op = found->op;
      SB_ASSIGN_OR_RETURN(const bool matches_labels, Modifiers(node));
      SB_RETURN_IF_ERROR(FillValues(node));
      const size_t right_at = scanner_.position();
      Expression& right = node.operands.emplace_back();
      SB_RETURN_IF_ERROR(Binary(WeakestOnTheRight(*found), right));
      SB_RETURN_IF_ERROR(CheckOperand(right_at, right, found->op));
      SB_RETURN_IF_ERROR(FinishBinary(at, matches_labels, node));
    }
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

  Status FillValues(Expression& node) {
    while (true) {
      const size_t at = scanner_.position();
      const bool both = AcceptCall(scanner_, "fill");
      const bool left = both || AcceptCall(scanner_, "fill_left");
      const bool right = both || (!left && AcceptCall(scanner_, "fill_right"));
      if (!left && !right) return OkStatus();
      if (IsSetOperator(node.op)) {
        return scanner_.ErrorAt(at, "'and', 'or' and 'unless' take no fill value");
      }
      if ((left && node.fill_left) || (right && node.fill_right)) {
        return scanner_.ErrorAt(at, "a side's fill value is given twice");
      }
      SB_ASSIGN_OR_RETURN(const double value, TakeSignedNumber(scanner_));
      if (left) node.fill_left = value;
      if (right) node.fill_right = value;
      SB_RETURN_IF_ERROR(Require(")"));
    }
  }

  Status FinishBinary(size_t at, bool matches_labels, Expression& node) {
    const auto vectors = std::ranges::count(node.operands, Type::kInstantVector, &Expression::type);
    if (vectors < 2 && matches_labels) {
      return scanner_.ErrorAt(at, "'on' and 'ignoring' need an instant vector on both sides");
    }
    if (vectors < 2 && (node.fill_left || node.fill_right)) {
      return scanner_.ErrorAt(at, "a fill value needs an instant vector on both sides");
    }
    if (vectors == 0 && IsTrim(node.op)) {
      return scanner_.ErrorAt(at,
                              fmt::format("'{}' trims histograms, not scalars", NameOf(node.op)));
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
    if (negated) return Wrap(Kind::kNegation, node.type, node);
    WrapIfAsWritten(Kind::kPlus, node);
    return OkStatus();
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
      const Edges edges = AcceptWord("anchored")   ? Edges::kAnchored
                          : AcceptWord("smoothed") ? Edges::kSmoothed
                                                   : Edges::kPlain;
      if (edges != Edges::kPlain) {
        SB_RETURN_IF_ERROR(
            SetEdges(at, edges, timeable && node.kind == Kind::kSelector, node.timing));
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
    std::shared_ptr<const Duration> written;
    SB_ASSIGN_OR_RETURN(const int64_t range_ms, TakeAndResolve(/*is_offset=*/false, written));
    if (scanner_.Accept(":")) {
      SB_RETURN_IF_ERROR(Wrap(Kind::kSubquery, Type::kRangeVector, node));
      if (scanner_.Peek() != ']') {
        SB_ASSIGN_OR_RETURN(node.timing.step_ms,
                            TakeAndResolve(/*is_offset=*/false, node.timing.written_step));
      }
    } else if (!is_bare_selector) {
      return scanner_.Expected("':' for a subquery, as only a selector takes a plain range");
    } else if (node.timing.offset_ms || node.timing.anchor != Timing::Anchor::kStep) {
      return scanner_.Expected("':' for a subquery, as a plain range goes before 'offset' and '@'");
    }
    node.type = Type::kRangeVector;
    node.timing.range_ms = range_ms;
    node.timing.written_range = std::move(written);
    return Require("]");
  }

  // Returns 0 for a duration that is not known until the query is.
  StatusOr<int64_t> TakeAndResolve(bool is_offset, std::shared_ptr<const Duration>& written) {
    const size_t at = scanner_.position();
    SB_ASSIGN_OR_RETURN(Duration duration,
                        is_offset ? TakeOffset(scanner_) : TakeDuration(scanner_));
    const StatusOr<std::optional<int64_t>> ms = Milliseconds(duration, times_);
    if (!ms.ok()) return scanner_.ErrorAt(at, MessageOf(ms.status()));
    if (!is_offset && ms->value_or(1) <= 0) {
      return scanner_.ErrorAt(at, "expected a duration of 1ms or more");
    }
    if (!times_) written = std::make_shared<const Duration>(std::move(duration));
    return ms->value_or(0);
  }

  Status Offset(size_t at, Timing& timing) {
    if (timing.offset_ms) return scanner_.ErrorAt(at, "'offset' is given twice");
    SB_ASSIGN_OR_RETURN(timing.offset_ms,
                        TakeAndResolve(/*is_offset=*/true, timing.written_offset));
    return OkStatus();
  }

  Status SetEdges(size_t at, Edges edges, bool is_selector, Timing& timing) const {
    if (!is_selector) {
      return scanner_.ErrorAt(at, fmt::format("'{}' must follow a selector", NameOf(edges)));
    }
    if (timing.edges != Edges::kPlain && timing.edges != edges) {
      return scanner_.ErrorAt(at, "a selector cannot be both anchored and smoothed");
    }
    timing.edges = edges;
    return OkStatus();
  }

  Status Anchor(size_t at, Timing& timing) {
    using enum Timing::Anchor;
    if (timing.anchor != kStep) return scanner_.ErrorAt(at, "'@' is given twice");
    timing.anchor = AcceptWord("start") ? kStart : AcceptWord("end") ? kEnd : kTime;
    if (timing.anchor != kTime) {
      SB_RETURN_IF_ERROR(Require("("));
      if (times_) {
        timing.anchor_ms = timing.anchor == kStart ? times_->range.first : times_->range.last;
        timing.anchor = kTime;
      }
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
      WrapIfAsWritten(Kind::kParentheses, node);
      return scanner_.Accept(")") ? OkStatus() : scanner_.Expected("an operator or ')'");
    }
    if (scanner_.AtString()) {
      node = Node(Kind::kString, Type::kString);
      SB_ASSIGN_OR_RETURN(node.text, scanner_.TakeString());
      return OkStatus();
    }
    if (AtNumber(scanner_)) {
      SB_ASSIGN_OR_RETURN(const Literal literal, TakeNumber(scanner_, "a number"));
      node.number = literal.value;
      node.has_unit = literal.has_unit;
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
      node.text = name;
      node.selector = {
          storage::Matcher::Equal(std::string(storage::kNameLabel), std::string(name))};
    }
    if (scanner_.Peek() == '{')
      SB_RETURN_IF_ERROR(ParseMatchers(scanner_, regexes_, node.selector));
    if (storage::HasNonEmptyMatcher(node.selector)) return OkStatus();
    return scanner_.ErrorAt(at, "a selector needs a matcher that an absent label does not meet");
  }

  // Unlike a selector, these may all match an absent label.
  Status LabelMatchers(Expression& node) {
    node = Node(Kind::kSelector, Type::kInstantVector);
    if (scanner_.Peek() != '{') return scanner_.Expected("label matchers in braces");
    return ParseMatchers(scanner_, regexes_, node.selector);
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
      SB_RETURN_IF_ERROR(function.name == kInfoFunction && count == 1 ? LabelMatchers(argument)
                                                                      : Binary(0, argument));
      if (argument.type != *wanted) {
        return WrongType(at, fmt::format("{} {}", NameOf(*wanted), usage()), argument);
      }
      SB_RETURN_IF_ERROR(CheckEdges(at, function, argument));
    }
    if (times_ && function.name == kInfoFunction) SB_RETURN_IF_ERROR(CompleteInfoSelector(node));
    if (times_ && function.of_query != nullptr) node.number = function.of_query(*times_);
    if (function.aggregates && !grouped_before) SB_RETURN_IF_ERROR(Grouping(node.labels));
    return Measure(node);
  }

  Status CheckEdges(size_t at, const Function& function, const Expression& argument) const {
    const Edges edges = argument.timing.edges;
    if (!times_ || argument.type != Type::kRangeVector || edges == Edges::kPlain) return OkStatus();
    const std::span<const std::string_view> takers = FunctionsThatTake(edges);
    if (std::ranges::count(takers, function.name) > 0) return OkStatus();
    return scanner_.ErrorAt(at, fmt::format("the {} modifier can only be used with {}, not with {}",
                                            NameOf(edges), fmt::join(takers, ", "), function.name));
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
    return node.height <= kMaxDepth ? OkStatus() : TooDeep(scanner_);
  }

  // Records a pair of parentheses or a plus sign, if the form is wanted. Neither adds to the
  // height, so both ways of parsing accept the same expressions.
  void WrapIfAsWritten(Kind kind, Expression& node) const {
    if (times_) return;
    Expression parent = Node(kind, node.type);
    parent.height = node.height;
    parent.operands.push_back(std::move(node));
    node = std::move(parent);
  }

  bool AcceptWord(std::string_view word) { return promql::AcceptWord(scanner_, word); }
  bool AtWord(std::string_view word) { return promql::AtWord(scanner_, word); }
  Status Require(std::string_view token) { return promql::Require(scanner_, token); }

  Status WrongType(size_t at, std::string_view wanted, const Expression& found) const {
    return scanner_.ErrorAt(at, fmt::format("expected {}, found {}", wanted, NameOf(found.type)));
  }

  TextScanner scanner_;
  std::optional<QueryTimes> times_;
  storage::RegexQuota regexes_;
  size_t depth_ = 0;
};

StatusOr<Expression> ParseWhole(std::string_view text, std::optional<QueryTimes> times) {
  SB_RETURN_IF_ERROR(CheckQueryLength(text.size()));
  Expression expression;
  SB_RETURN_IF_ERROR(WithContext(Parser(text, times).Whole(expression), "parse error"));
  return expression;
}

}  // namespace

StatusOr<Expression> Parse(std::string_view text, const QueryTimes& times) {
  return ParseWhole(text, times);
}

StatusOr<Expression> ParseAsWritten(std::string_view text) {
  return ParseWhole(text, std::nullopt);
}

}  // namespace silverback::query::promql
