#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "silverback/query/promql/engine.h"

namespace silverback::query::promql {

// An instant query that is parsed once and evaluated at many times. Immutable.
class InstantQuery {
 public:
  static StatusOr<InstantQuery> Parse(std::string_view text);

  // Gives what Execute does for a query at `time`.
  StatusOr<Result> Evaluate(Execution& execution, int64_t time,
                            int64_t lookback_ms = kDefaultLookbackMs) const;

  const std::string& text() const { return text_; }
  const Expression& expression() const { return expression_; }
  bool depends_on_time() const { return depends_on_time_; }

 private:
  std::string text_;
  Expression expression_;
  // The parser resolves start() and end(), so an expression with them is parsed for each time.
  bool depends_on_time_ = false;
};

}  // namespace silverback::query::promql
