// The routes that describe PromQL, and that read a query without running it.
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <map>

#include "silverback/query/number_text.h"
#include "silverback/query/promql/functions.h"
#include "silverback/query/promql/parser.h"
#include "silverback/query/promql/printer.h"
#include "silverback/query/promql/tokens.h"
#include "silverback/server/http/api_routes.h"

namespace silverback::server::api {
namespace {

namespace promql = query::promql;
using promql::Expression;

std::string_view JsonNameOf(promql::Type type) {
  constexpr std::string_view kNames[] = {"scalar", "string", "vector", "matrix"};
  return kNames[static_cast<size_t>(type)];
}

// Writes a syntax tree with the members that Prometheus gives each kind of node.
class TreeWriter {
 public:
  explicit TreeWriter(std::string& out) : out_(out) {}

  Status Node(const Expression& node) {
    SB_RETURN_IF_ERROR(promql::CheckPrintedLength(out_.size()));
    SB_RETURN_IF_ERROR(Members(node));
    out_ += '}';
    return OkStatus();
  }

 private:
  Status Members(const Expression& node) {
    if (const std::optional<promql::Literal> literal = SignedLiteral(node)) {
      OpenNumber(literal->value);
      return OkStatus();
    }
    using enum Expression::Kind;
    switch (node.kind) {
      case kString:
        Open("stringLiteral");
        AppendString(Member("val"), node.text);
        return OkStatus();
      case kSelector:
        Selector(node);
        return OkStatus();
      case kBinary:
        return Binary(node);
      case kCall:
        return node.function->aggregates ? Aggregation(node) : Call(node);
      case kSubquery:
        Open("subquery");
        Timing(node);
        DurationMembers("step", node.timing.step_ms, node.timing.written_step.get());
        break;
      case kParentheses:
        Open("parenExpr");
        break;
      default:
        Open("unaryExpr");
        AppendString(Member("op"), node.kind == kNegation ? "-" : "+");
    }
    return Child("expr", node.operands[0]);
  }

  void Selector(const Expression& node) {
    Open(node.type == promql::Type::kRangeVector ? "matrixSelector" : "vectorSelector");
    AppendString(Member("name"), node.text);
    storage::Selector matchers = node.selector;
    // Prometheus lists the name before the braces last.
    if (!node.text.empty()) std::ranges::rotate(matchers, matchers.begin() + 1);
    AppendArray(Member("matchers"), matchers, [&](const storage::Matcher& matcher) {
      Open(promql::NameOf(matcher.op()));
      AppendString(Member("name"), matcher.name());
      AppendString(Member("value"), matcher.value());
      out_ += '}';
    });
    Timing(node);
    Flag("anchored", node.timing.edges == promql::Edges::kAnchored);
    Flag("smoothed", node.timing.edges == promql::Edges::kSmoothed);
  }

  void Timing(const Expression& node) {
    using enum promql::Timing::Anchor;
    const promql::Timing& timing = node.timing;
    if (timing.written_range) DurationMembers("range", timing.range_ms, timing.written_range.get());
    DurationMembers("offset", timing.offset_ms.value_or(0), timing.written_offset.get());
    Member("timestamp") += timing.anchor == kTime ? std::to_string(timing.anchor_ms) : "null";
    Member("startOrEnd") += timing.anchor == kStart ? R"("start")"
                            : timing.anchor == kEnd ? R"("end")"
                                                    : "null";
  }

  // A duration is given in milliseconds if it is a literal, and otherwise as a tree.
  void DurationMembers(std::string_view name, int64_t ms, const promql::Duration* written) {
    const bool is_literal = written == nullptr || written->IsLiteral();
    Member(name) += std::to_string(is_literal ? ms : 0);
    DurationChild(fmt::format("{}Expr", name), is_literal ? nullptr : written);
  }

  void DurationChild(std::string_view name, const promql::Duration* node) {
    using enum promql::Duration::Kind;
    Member(name);
    if (node == nullptr) {
      out_ += "null";
      return;
    }
    // A plus sign leaves no trace, and neither do parentheses around a literal.
    const bool is_literal = node->IsLiteral();
    bool is_wrapped = false;
    double sign = 1;
    for (; node->operands.size() == 1; node = node->operands.data()) {
      const bool negates = node->kind == kSign && node->op == promql::Operator::kSubtract;
      if (negates && !is_literal) break;
      if (negates) sign = -sign;
      is_wrapped |= node->kind == kParentheses;
    }
    if (is_literal) {
      OpenNumber(sign * node->literal.value);
      Flag("duration", node->literal.has_unit);
    } else {
      const std::vector<promql::Duration>& operands = node->operands;
      Open("durationExpr");
      AppendString(Member("op"), OperationOf(*node));
      DurationChild("lhs", operands.size() == 2 ? operands.data() : nullptr);
      DurationChild("rhs", operands.empty() ? nullptr : &operands.back());
      Flag("wrapped", is_wrapped);
    }
    out_ += '}';
  }

  Status Binary(const Expression& node) {
    Open("binaryExpr");
    AppendString(Member("op"), NameOf(node.op));
    Flag("bool", node.returns_bool);
    if (std::ranges::count(node.operands, promql::Type::kScalar, &Expression::type) > 0) {
      Member("matching") += "null";
    } else {
      constexpr std::string_view kCardinalities[] = {"one-to-one", "many-to-one", "one-to-many"};
      AppendString(
          Member("matching") += R"({"card":)",
          IsSetOperator(node.op) ? "many-to-many" : kCardinalities[static_cast<size_t>(node.many)]);
      Names("labels", node.labels.names);
      Flag("on", node.labels.keeps_listed);
      Names("include", node.copied_labels);
      Member("fillValues") += fmt::format(R"({{"lhs":{},"rhs":{}}})", FillJson(node.fill_left),
                                          FillJson(node.fill_right));
      out_ += '}';
    }
    SB_RETURN_IF_ERROR(Child("lhs", node.operands[0]));
    return Child("rhs", node.operands[1]);
  }

  // JSON has no numbers for the infinities and NaN.
  static std::string FillJson(std::optional<double> value) {
    if (!value) return "null";
    const std::string text = query::FormatPlainly(*value);
    return std::isfinite(*value) ? text : fmt::format(R"("{}")", text);
  }

  Status Aggregation(const Expression& node) {
    Open("aggregation");
    AppendString(Member("op"), node.function->name);
    Names("grouping", node.labels.names);
    Flag("without", !node.labels.keeps_listed);
    if (node.operands.size() == 1) {
      Member("param") += "null";
    } else {
      SB_RETURN_IF_ERROR(Child("param", node.operands[0]));
    }
    return Child("expr", node.operands.back());
  }

  Status Call(const Expression& node) {
    const promql::Function& function = *node.function;
    Open("call");
    AppendString(Member("func") += R"({"name":)", function.name);
    AppendArray(Member("argTypes"), function.arguments,
                [&](promql::Type type) { AppendString(out_, JsonNameOf(type)); });
    Member("variadic") += function.repeats_last
                              ? "-1"
                              : std::to_string(function.arguments.size() - function.required);
    AppendString(Member("returnType"), JsonNameOf(function.result));
    out_ += '}';
    Status status;
    AppendArray(Member("args"), node.operands, [&](const Expression& argument) {
      if (status.ok()) status = Node(argument);
    });
    return status;
  }

  void Open(std::string_view type) { AppendString(out_ += R"({"type":)", type); }
  void OpenNumber(double value) {
    Open("numberLiteral");
    AppendString(Member("val"), query::FormatPlainly(value));
  }
  std::string& Member(std::string_view name) { return out_ += fmt::format(R"(,"{}":)", name); }
  void Flag(std::string_view name, bool value) { Member(name) += value ? "true" : "false"; }
  void Names(std::string_view name, const std::vector<std::string>& labels) {
    AppendArray(Member(name), labels, [&](const std::string& label) { AppendString(out_, label); });
  }
  Status Child(std::string_view name, const Expression& node) {
    Member(name);
    return Node(node);
  }

  std::string& out_;
};

StatusOr<Expression> QueryAsWritten(const ApiCall& call) {
  SB_ASSIGN_OR_RETURN(const std::string text, call.parameters.RequiredText("query"));
  return promql::ParseAsWritten(text);
}

}  // namespace

Status FormatQuery(ApiCall& call) {
  SB_ASSIGN_OR_RETURN(const Expression expression, QueryAsWritten(call));
  SB_ASSIGN_OR_RETURN(const std::string text, Print(expression));
  AppendString(call.out, text);
  return OkStatus();
}

Status ParseQuery(ApiCall& call) {
  SB_ASSIGN_OR_RETURN(const Expression expression, QueryAsWritten(call));
  return TreeWriter(call.out).Node(expression);
}

// A client takes a feature that is not listed to be absent.
Status Features(ApiCall& call) {
  using Names = std::vector<std::string_view>;
  std::map<std::string_view, Names> features = {
      {"api",
       {"admin", "label_values_match", "otlp_write_receiver", "query_warnings",
        "remote_write_receiver", "time_range_labels", "time_range_series"}},
      {"promql",
       {"anchored", "at_modifier", "bool", "by", "duration_expr", "fill", "fill_left", "fill_right",
        "group_left", "group_right", "ignoring", "negative_offset", "offset", "on",
        "per_query_lookback_delta", "smoothed", "subqueries", "without"}},
      {"promql_operators", {"!~", "=~", "@"}},
      {"tsdb", {"exemplar_storage", "native_histograms"}},
  };
  for (const promql::Spelling& spelling : promql::kOperators) {
    features["promql_operators"].push_back(spelling.text);
  }
  for (const auto& [name, function] : promql::FunctionsByName()) {
    features[function.aggregates ? "promql_operators" : "promql_functions"].push_back(name);
  }
  std::string& out = call.out += '{';
  for (const auto& [category, names] : features) {
    AppendString(out += out.back() == '{' ? "" : ",", category);
    out += fmt::format(R"(:{{"{}":true}})", fmt::join(names, R"(":true,")"));
  }
  out += '}';
  return OkStatus();
}

}  // namespace silverback::server::api
