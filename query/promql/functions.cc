#include "silverback/query/promql/functions.h"

namespace silverback::query::promql {

std::optional<Type> Function::TypeOfArgument(size_t position) const {
  if (position < arguments.size()) return arguments[position];
  return repeats_last ? std::optional(arguments.back()) : std::nullopt;
}

std::string Function::Signature() const {
  constexpr std::string_view kNames[] = {"scalar", "string", "vector", "range"};
  std::string text = fmt::format("{}(", name);
  for (size_t i = 0; i < arguments.size(); ++i) {
    text += fmt::format("{}{}{}", i == required ? "[" : "", i > 0 ? ", " : "",
                        kNames[static_cast<size_t>(arguments[i])]);
  }
  return fmt::format("{}{}{})", text, repeats_last ? "..." : "",
                     required < arguments.size() ? "]" : "");
}

const std::map<std::string_view, Function>& FunctionsByName() {
  static const auto kByName = [] {
    std::map<std::string_view, Function> by_name;
    for (const auto part : {Aggregations, HistogramFunctions, InstantFunctions, LabelFunctions,
                            RangeFunctions, ScalarFunctions, SubsetFunctions}) {
      for (const Function& function : part()) by_name.emplace(function.name, function);
    }
    return by_name;
  }();
  return kByName;
}

const Function* FindFunction(std::string_view name) {
  const auto found = FunctionsByName().find(name);
  return found == FunctionsByName().end() ? nullptr : &found->second;
}

std::span<const std::string_view> FunctionsThatTake(Edges edges) {
  static constexpr std::string_view kAnchored[] = {"changes", "delta", "increase", "rate",
                                                   "resets"};
  static constexpr std::string_view kSmoothed[] = {"delta", "increase", "rate"};
  if (edges == Edges::kAnchored) return kAnchored;
  return kSmoothed;
}

}  // namespace silverback::query::promql
