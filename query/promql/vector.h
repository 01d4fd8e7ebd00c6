// What an expression evaluates to: some series, each with a row of values over the steps.
//
// Labels are computed at once, and values only on demand. So a chain of functions takes one
// series from its blocks to its result while it is in the cache, and holds no other meanwhile.
#pragma once

#include <cmath>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "silverback/query/exec/execution.h"
#include "silverback/query/windows/reducers.h"

namespace silverback::query::promql {

// Computes the row of a series. Several threads may call it at once, but only once for each series.
// Use Materialize to read a row more often. `histograms` must be empty, and stays so unless the
// series has some. `out` is kAbsent at their steps.
using Fill =
    std::function<Status(size_t series, Worker& worker, Row out, HistogramRow& histograms)>;

inline bool IsPresent(ConstRow floats, const HistogramRow& histograms, size_t step) {
  return !IsAbsent(floats[step]) || histograms.At(step) != nullptr;
}

// A scalar is one series without labels, and never absent.
struct Vector {
  std::vector<std::string> keys;  // They are distinct. A series may be absent at every step.
  Fill fill;
  bool ordered = false;  // The order of the keys matters, as after sort().
};

// Rows of equal length, whose memory counts against a budget. Copies share the rows.
class Rows {
 public:
  // The values start uninitialised.
  static StatusOr<Rows> Make(Budget& budget, size_t rows, size_t steps);

  Row operator[](size_t row) const { return floats_[row]; }
  // Only ComputeRows gives rows that have histograms.
  const HistogramRow& HistogramsOf(size_t row) const;
  // Does for a row what a Fill does.
  Status CopyTo(size_t row, Worker& worker, Row out, HistogramRow& histograms) const;

 private:
  friend StatusOr<Rows> ComputeRows(Execution& execution, const Vector& vector,
                                    std::span<const uint32_t> picked, size_t steps);

  Table<double> floats_;
  std::shared_ptr<const std::vector<HistogramRow>> histograms_;  // It is null if no row has any.
};

// Computes the rows of the `picked` series in parallel, and returns them in that order.
StatusOr<Rows> ComputeRows(Execution& execution, const Vector& vector,
                           std::span<const uint32_t> picked, size_t steps);
StatusOr<Rows> ComputeRows(Execution& execution, const Vector& vector, size_t steps);
// Returns a vector whose series have these keys and rows.
Vector FromRows(std::vector<std::string> keys, Rows rows);
Status Materialize(Execution& execution, size_t steps, Vector& vector);

// Computes the `picked` series in parallel, a batch at a time, and visits them in order. The first
// form passes over histograms.
Status VisitRows(Execution& execution, const Vector& vector, std::span<const uint32_t> picked,
                 size_t steps, absl::FunctionRef<Status(uint32_t series, ConstRow row)> visit);
Status VisitRows(Execution& execution, const Vector& vector, std::span<const uint32_t> picked,
                 size_t steps,
                 absl::FunctionRef<Status(uint32_t series, ConstRow, const HistogramRow&)> visit);

// Points hold a sparse result: one with many series, of which few are present at any step.
struct Point {
  uint32_t step;
  double value;
};
Vector FromPoints(std::vector<std::string> keys, std::vector<std::vector<Point>> points);

// Returns one series without labels, whose value is `at(step)`.
Vector SingleSeries(std::function<double(size_t step)> at);

// Puts the series of `more` after those of `vector`. Their keys may then repeat.
void Append(Vector& vector, Vector more);

// Makes a vector's keys distinct. Series with equal keys become one, and it is an error if two of
// them are present at one step. `advice` ends the message.
Status MergeEqualKeys(Execution& execution, Vector& vector, std::string_view advice = "");
Status DropNames(Execution& execution, Vector& vector);

std::vector<uint32_t> AllPositions(size_t count);
// Returns all positions in the order of their labels, unless the vector has an order of its own.
std::vector<uint32_t> PositionsInOrder(const Vector& vector);

// Leaves out the histograms. If `function` is not empty, an info says that it has ignored them.
Fill WithoutHistograms(Fill fill, std::string_view function = "");
// Turns each histogram into the float 1, for a caller that asks only where a series is present.
Fill HistogramsAsOnes(Fill fill);

// Replaces each float with `of(value, step)`, which may be kAbsent, and leaves out the histograms.
template <typename Of>
void Transform(Vector& vector, Of of) {
  vector.fill = [fill = std::move(vector.fill), of = std::move(of)](
                    size_t series, Worker& worker, Row out, HistogramRow& histograms) {
    SB_RETURN_IF_ERROR(fill(series, worker, out, histograms));
    histograms.Clear();
    for (size_t step = 0; step < out.size(); ++step) {
      // Without its payload, a NaN cannot turn into kAbsent by a change of sign.
      if (!IsAbsent(out[step])) out[step] = of(std::isnan(out[step]) ? kNaN : out[step], step);
    }
    return worker.usage.AddWork(out.size());
  };
}

// Calls `visit(histogram, step)` for each histogram of a row.
template <typename AnyHistogramRow, typename Visit>
Status ForEachHistogram(AnyHistogramRow& histograms, Worker& worker, const Visit& visit) {
  for (size_t step = 0; step < histograms.end(); ++step) {
    auto* const histogram = histograms.At(step);
    if (histogram == nullptr) continue;
    visit(*histogram, step);
    SB_RETURN_IF_ERROR(worker.usage.AddWork(histogram->counts.size()));
  }
  return OkStatus();
}

// Returns the error for a query that is well-formed, but cannot be evaluated on this data.
template <typename... Args>
Status EvaluationError(fmt::format_string<Args...> format, Args&&... args) {
  return Error(StatusCode::kFailedPrecondition, format, std::forward<Args>(args)...);
}

}  // namespace silverback::query::promql
