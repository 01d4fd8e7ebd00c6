// The functions that make labels.
#include <re2/re2.h>

#include <algorithm>

#include "silverback/query/promql/functions.h"
#include "silverback/query/promql/info.h"
#include "silverback/query/replacement.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::query::promql {
namespace {

// Sets the label that the second argument names to `value_of(key)`, where that gives one.
StatusOr<Vector> SetLabel(
    const Evaluator& evaluator, const Expression& call,
    absl::FunctionRef<std::optional<std::string>(std::string_view key)> value_of) {
  Execution& execution = evaluator.execution();
  const std::string& name = call.operands[1].text;
  SB_RETURN_IF_ERROR(CheckLabelName(call, name));
  SB_ASSIGN_OR_RETURN(Vector vector, evaluator.Evaluate(call.operands[0]));
  for (std::string& key : vector.keys) {
    SB_RETURN_IF_ERROR(execution.budget().Check());
    const std::optional<std::string> value = value_of(key);
    if (!value) continue;
    key = WithLabel(key, name, *value);
    if (key.size() > storage::kMaxKeySize) {
      return EvaluationError("{} makes labels of over {} bytes", call.function->name,
                             storage::kMaxKeySize);
    }
    SB_RETURN_IF_ERROR(execution.ReserveMemory(name.size() + value->size()));
  }
  SB_RETURN_IF_ERROR(MergeEqualKeys(execution, vector));
  return vector;
}

StatusOr<Vector> LabelReplace(const Evaluator& evaluator, const Expression& call) {
  SB_ASSIGN_OR_RETURN(const auto compiled,
                      storage::CompileRegex(call.operands[4].text, /*captures=*/true));
  const RE2& regex = *compiled;
  std::vector<re2::StringPiece> groups(regex.NumberOfCapturingGroups() + 1);
  return SetLabel(evaluator, call, [&](std::string_view key) -> std::optional<std::string> {
    const std::string source(storage::LabelValue(key, call.operands[3].text));
    if (!regex.Match(source, 0, source.size(), RE2::ANCHOR_BOTH, groups.data(),
                     static_cast<int>(groups.size()))) {
      return std::nullopt;
    }
    return ExpandReplacement(call.operands[2].text, regex, groups, storage::kMaxKeySize);
  });
}

StatusOr<Vector> LabelJoin(const Evaluator& evaluator, const Expression& call) {
  return SetLabel(evaluator, call, [&](std::string_view key) {
    std::string joined;
    for (size_t i = 3; i < call.operands.size() && joined.size() <= storage::kMaxKeySize; ++i) {
      if (i > 3) joined += call.operands[2].text;
      joined += storage::LabelValue(key, call.operands[i].text);
    }
    return std::optional(joined);
  });
}

}  // namespace

Status CheckLabelName(const Expression& call, std::string_view name) {
  if (!name.empty() && storage::IsUtf8(name)) return OkStatus();
  return EvaluationError("{} needs a label name that is not empty, in UTF-8", call.function->name);
}

// A label is known if its last matcher, and no other, is an equality.
std::string KeyOfAbsent(const Expression& argument) {
  std::string key;
  std::set<std::string_view> equated = {storage::kNameLabel};
  for (const storage::Matcher& matcher : argument.selector) {
    const bool known =
        matcher.op() == storage::MatchOp::kEqual && equated.insert(matcher.name()).second;
    key = WithLabel(key, matcher.name(), known ? std::string_view(matcher.value()) : "");
  }
  return key;
}

std::vector<Function> LabelFunctions() {
  using enum Type;
  return {
      {"label_replace", {kInstantVector, kString, kString, kString, kString}, LabelReplace},
      {kInfoFunction, {kInstantVector, kInstantVector}, Info, /*required=*/1},
      {.name = "label_join",
       .arguments = {kInstantVector, kString, kString, kString},
       .evaluate = LabelJoin,
       .required = 3,
       .repeats_last = true},
  };
}

}  // namespace silverback::query::promql
