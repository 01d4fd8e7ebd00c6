#include "silverback/cli/rules/selectors.h"

#include <algorithm>

#include "silverback/query/promql/parser.h"
#include "silverback/query/promql/printer.h"
#include "silverback/query/text_scanner.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::cli {
namespace {

void CollectSelectors(const query::promql::Expression& expression,
                      std::vector<storage::Selector>& selectors) {
  if (expression.kind == query::promql::Expression::Kind::kSelector)
    selectors.push_back(expression.selector);
  for (const query::promql::Expression& operand : expression.operands)
    CollectSelectors(operand, selectors);
}

bool IsBareName(const storage::Matcher& matcher) {
  const auto is_allowed = [](char c) { return query::IsWordChar(c) || c == ':'; };
  const std::string_view name = matcher.value();
  return matcher.name() == storage::kNameLabel && matcher.op() == storage::MatchOp::kEqual &&
         !name.empty() && !query::IsDigit(name[0]) && std::ranges::all_of(name, is_allowed);
}

}  // namespace

std::vector<storage::Selector> SelectorsOf(const server::RuleConfig& rule) {
  std::vector<storage::Selector> selectors;
  CollectSelectors(query::promql::Parse(rule.expression).value(), selectors);
  return selectors;
}

std::string SelectorText(const storage::Selector& selector) {
  std::string name;
  std::string matchers;
  for (const storage::Matcher& matcher : selector) {
    if (IsBareName(matcher) &&
        std::ranges::count(selector, matcher.name(), &storage::Matcher::name) == 1) {
      name = matcher.value();
      continue;
    }
    matchers += fmt::format(
        "{}{}{}{}", matchers.empty() ? "" : ",", query::promql::LabelNameText(matcher.name()),
        query::promql::NameOf(matcher.op()), query::promql::QuotedString(matcher.value()));
  }
  return matchers.empty() ? name : name + '{' + matchers + '}';
}

bool ReadsOutputOf(const storage::Selector& selector, const server::RuleConfig& rule) {
  const auto accepts = [&](std::string_view label, std::string_view value) {
    return std::ranges::all_of(selector, [&](const storage::Matcher& matcher) {
      return matcher.name() != label || matcher.Matches(value);
    });
  };
  // A selector that accepts the empty name does not ask by name.
  if (accepts(storage::kNameLabel, "")) return false;
  if (rule.kind == server::RuleConfig::Kind::kAlerting) {
    return accepts("alertname", rule.name) && (accepts(storage::kNameLabel, "ALERTS") ||
                                               accepts(storage::kNameLabel, "ALERTS_FOR_STATE"));
  }
  return accepts(storage::kNameLabel, rule.name) &&
         std::ranges::all_of(rule.labels,
                             [&](const auto& label) { return accepts(label.first, label.second); });
}

StatusOr<bool> HasStoredSeries(const client::Client& client, const std::string& selector,
                               TimeRange range) {
  v1::ListLabelValuesRequest request;
  request.set_label_name(std::string(storage::kNameLabel));
  request.set_selector(selector);
  request.mutable_range()->set_start_ms(range.first);
  request.mutable_range()->set_end_ms(range.last);
  SB_ASSIGN_OR_RETURN(const std::vector<std::string> names, client.ListLabelValues(request));
  return !names.empty();
}

}  // namespace silverback::cli
