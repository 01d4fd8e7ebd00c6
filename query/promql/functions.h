// The table of PromQL's functions and aggregations.
#pragma once

#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/query/promql/evaluator.h"

namespace silverback::query::promql {

struct Function {
  using Evaluate = StatusOr<Vector> (*)(const Evaluator& evaluator, const Expression& call);

  // Returns nothing if the function takes no argument at that position.
  std::optional<Type> TypeOfArgument(size_t position) const;
  // Returns text such as "round(vector[, scalar])".
  std::string Signature() const;

  std::string_view name;
  std::vector<Type> arguments;
  Evaluate evaluate;
  size_t required = arguments.size();
  Type result = Type::kInstantVector;
  bool repeats_last = false;
  bool aggregates = false;
  // If it is set, the function is constant in a query, and the parser puts its value in `number`.
  double (*of_query)(const QueryTimes& times) = nullptr;
};

const std::map<std::string_view, Function>& FunctionsByName();
// Returns null if no function has that name.
const Function* FindFunction(std::string_view name);

// Returns the names of the functions whose range may be anchored, or smoothed.
std::span<const std::string_view> FunctionsThatTake(Edges edges);

// Each part of the table is defined in the file of its name.
std::vector<Function> Aggregations();
std::vector<Function> HistogramFunctions();
std::vector<Function> InstantFunctions();
std::vector<Function> LabelFunctions();
std::vector<Function> RangeFunctions();
std::vector<Function> ScalarFunctions();
std::vector<Function> SubsetFunctions();

// Checks the name of a label that `call` is to set.
Status CheckLabelName(const Expression& call, std::string_view name);

// Warns that a function which sorts has no effect, if the evaluator has several steps.
void WarnIfSortingSteps(const Evaluator& evaluator, const Expression& call);

// Returns the first argument of a call such as topk, which says how many series to keep.
StatusOr<Rows> EvaluateSeriesCount(const Evaluator& evaluator, const Expression& call);

// Returns the labels that absent() gives its result.
std::string KeyOfAbsent(const Expression& argument);

}  // namespace silverback::query::promql
