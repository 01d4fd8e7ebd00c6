#include "silverback/cli/rules/selectors.h"

#include <algorithm>

#include "silverback/query/promql/printer.h"
#include "silverback/query/text_scanner.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::cli {
namespace {

bool IsBareName(const storage::Matcher& matcher) {
  const auto is_allowed = [](char c) { return query::IsWordChar(c) || c == ':'; };
  const std::string_view name = matcher.value();
  return matcher.name() == storage::kNameLabel && matcher.op() == storage::MatchOp::kEqual &&
         !name.empty() && !query::IsDigit(name[0]) && std::ranges::all_of(name, is_allowed);
}

}  // namespace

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
