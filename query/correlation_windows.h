// The windows through which a correlation search looks at its candidates. A window smooths and
// delays the target, so a candidate that moved with it only matches through the same one.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/query/exec/budget.h"
#include "silverback/query/exec/worker.h"
#include "silverback/query/promql/syntax.h"

namespace silverback::query {

// A call of one of PromQL's functions of a range vector.
struct WindowCall {
  bool takes_counter() const;

  std::string_view function;
  int64_t width_ms = 0;
  int64_t subquery_step_ms = 0;  // It is 0 for the call that reads the stored series.
  std::optional<double> parameter = std::nullopt;
};

// Calls around one stored series, from the innermost to the outermost.
using WindowCalls = std::vector<WindowCall>;

struct TargetWindows {
  // Returns how far the calls look back together.
  int64_t reach_ms() const;
  // Returns the calls that treat a counter, or a gauge, as the target treats its own metrics.
  WindowCalls For(bool is_counter) const;

  WindowCalls calls;                 // It is empty if the target has no window.
  std::vector<std::string> metrics;  // The names to which the target applies the innermost call.
};

// Returns the calls of `target` that look furthest back.
TargetWindows WindowsIn(const promql::Expression& target);

// Gives what a range query of FormatCalls gives at the steps of `grid`. Requires a call.
Status EvaluateCalls(std::span<const WindowCall> calls, const storage::SeriesLocator& series,
                     Grid grid, Budget& budget, Worker& worker, Row out);

// Returns the PromQL for the calls around a selector. All its matchers must be of equality.
std::string FormatCalls(std::span<const WindowCall> calls, const storage::Selector& selector);

}  // namespace silverback::query
