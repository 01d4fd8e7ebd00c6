// The functions that a template can call.
#pragma once

#include <cstddef>
#include <deque>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/status.h"
#include "silverback/server/rules/template/template.h"
#include "silverback/server/rules/template/value.h"

namespace silverback::server::templates {

// What the functions of one expansion share.
struct Environment {
  const TemplateData& data;
  // Samples point into these.
  std::deque<std::vector<query::promql::Series>> query_results = {};
  size_t steps = 0;
};

// Its arguments have the types that the function asks for.
struct Call {
  const std::string& Text(size_t i) const { return std::get<std::string>(arguments[i].content); }

  std::span<const Value> arguments;
  Environment& environment;
};

struct Function {
  std::string_view name;
  // A letter for each parameter: `s` a string, `v` a vector, `p` a sample and `a` any value. A last
  // `*` is any number of any values.
  std::string_view parameters;
  // It is null for `and` and `or`, which evaluate only the arguments that they need.
  StatusOr<Value> (*run)(const Call&);
};

std::span<const Function> GoFunctions();
std::span<const Function> PrometheusFunctions();

// Returns null if there is none of that name.
const Function* FindFunction(std::string_view name);

}  // namespace silverback::server::templates
