#include "silverback/server/rules/subquery_step.h"

#include <memory>

#include "silverback/query/promql/parser.h"
#include "silverback/query/promql/printer.h"

namespace silverback::server {
namespace {

// Returns whether any subquery lacked a step.
bool SetSubquerySteps(query::promql::Expression& written, int64_t step_ms) {
  bool has_changed = written.kind == query::promql::Expression::Kind::kSubquery &&
                     written.timing.written_step == nullptr;
  if (has_changed) {
    written.timing.step_ms = step_ms;
    written.timing.written_step = std::make_shared<query::promql::Duration>(
        query::promql::Duration{.literal = {static_cast<double>(step_ms) / 1000, true}});
  }
  for (query::promql::Expression& operand : written.operands)
    has_changed |= SetSubquerySteps(operand, step_ms);
  return has_changed;
}

}  // namespace

StatusOr<std::string> WithSubqueryStep(const std::string& expression, int64_t step_ms) {
  if (step_ms == query::promql::kDefaultSubqueryStepMs) return expression;
  SB_ASSIGN_OR_RETURN(query::promql::Expression written, query::promql::ParseAsWritten(expression));
  if (!SetSubquerySteps(written, step_ms)) return expression;
  SB_ASSIGN_OR_RETURN(std::string printed, query::promql::Print(written));
  // The steps may have made it too long, and those who read a loaded rule count on its parsing.
  SB_RETURN_IF_ERROR(query::promql::Parse(printed).status());
  return printed;
}

}  // namespace silverback::server
