// What an expression evaluates to: some series, each with a row of values over the steps.
//
// Labels are computed at once, and values only on demand. So a chain of functions takes one
// series from its blocks to its result while it is in the cache, and holds no other meanwhile.
#pragma once

#include <cmath>
#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <vector>

#include "silverback/query/exec/execution.h"
#include "silverback/query/windows/reducers.h"

namespace silverback::query::promql {

// Computes the row of a series. Several threads may call it at once, but only once for each series.
// Use Materialize to read a row more often.
using Fill = std::function<Status(size_t series, Worker& worker, Row out)>;

// A scalar is one series without labels, and never absent.
struct Vector {
  std::vector<std::string> keys;  // They are distinct. A series may be absent at every step.
  Fill fill;
  bool ordered = false;  // The order of the keys matters, as after sort().
};

using Rows = Table<double>;

// Computes the rows of the `picked` series in parallel, and returns them in that order.
StatusOr<Rows> ComputeRows(Execution& execution, const Vector& vector,
                           std::span<const uint32_t> picked, size_t steps);
StatusOr<Rows> ComputeRows(Execution& execution, const Vector& vector, size_t steps);
// Returns a vector whose series have these keys and rows.
Vector FromRows(std::vector<std::string> keys, Rows rows);
Status Materialize(Execution& execution, size_t steps, Vector& vector);

// Computes the `picked` series in parallel, a batch at a time, and visits them in order.
Status VisitRows(Execution& execution, const Vector& vector, std::span<const uint32_t> picked,
                 size_t steps, absl::FunctionRef<Status(uint32_t series, ConstRow row)> visit);

// Points hold a sparse result: one with many series, of which few are present at any step.
struct Point {
  uint32_t step;
  double value;
};
Vector FromPoints(std::vector<std::string> keys, std::vector<std::vector<Point>> points);

// Returns one series without labels, whose value is `at(step)`.
Vector SingleSeries(std::function<double(size_t step)> at);

// Makes a vector's keys distinct. Series with equal keys become one, and it is an error if two of
// them are present at one step. `advice` ends the message.
Status MergeEqualKeys(Execution& execution, Vector& vector, std::string_view advice = "");
Status DropNames(Execution& execution, Vector& vector);

std::vector<uint32_t> AllPositions(size_t count);

// Replaces each value that is present with `of(value, step)`, which may be kAbsent.
template <typename Of>
void Transform(Vector& vector, Of of) {
  vector.fill = [fill = std::move(vector.fill), of = std::move(of)](size_t series, Worker& worker,
                                                                    Row out) {
    SB_RETURN_IF_ERROR(fill(series, worker, out));
    for (size_t step = 0; step < out.size(); ++step) {
      // Without its payload, a NaN cannot turn into kAbsent by a change of sign.
      if (!IsAbsent(out[step])) out[step] = of(std::isnan(out[step]) ? kNaN : out[step], step);
    }
    return worker.usage.AddWork(out.size());
  };
}

// Returns the error for a query that is well-formed, but cannot be evaluated on this data.
template <typename... Args>
Status EvaluationError(fmt::format_string<Args...> format, Args&&... args) {
  return Error(StatusCode::kFailedPrecondition, format, std::forward<Args>(args)...);
}

}  // namespace silverback::query::promql
