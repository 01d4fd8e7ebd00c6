#include "silverback/query/promql/slices.h"

#include <absl/container/flat_hash_map.h>

#include <algorithm>

#include "silverback/base/clock.h"
#include "silverback/query/promql/result_series.h"

namespace silverback::query::promql {
namespace {

// A grid of one step has no alignment to keep, so other rollups could answer it than the range.
constexpr size_t kMinSliceSteps = 2;

Status ForEachSelector(const Evaluator& evaluator, const Expression& expression,
                       absl::FunctionRef<Status(const storage::Selector&, const Windows&)> visit) {
  if (expression.kind == Expression::Kind::kSelector)
    return visit(expression.selector, evaluator.WindowsOf(expression));
  if (expression.kind == Expression::Kind::kSubquery) {
    SB_ASSIGN_OR_RETURN(const Evaluator inner, evaluator.ForSubquery(expression));
    return inner.steps() == 0 ? OkStatus() : ForEachSelector(inner, expression.operands[0], visit);
  }
  for (const Expression& operand : expression.operands)
    SB_RETURN_IF_ERROR(ForEachSelector(evaluator, operand, visit));
  return OkStatus();
}

Evaluator ForLastSteps(const Evaluator& evaluator, size_t steps) {
  return evaluator.ForSlice({evaluator.steps() - steps, evaluator.steps()});
}

// Returns the longest time that a selector reads for one step.
StatusOr<int64_t> WidestWindow(const Evaluator& evaluator, const Expression& expression) {
  int64_t widest = 0;
  SB_RETURN_IF_ERROR(ForEachSelector(ForLastSteps(evaluator, 1), expression,
                                     [&](const storage::Selector&, const Windows& windows) {
                                       const auto [first, last] = windows.span();
                                       widest = std::max(widest, last - first + 1);
                                       return OkStatus();
                                     }));
  return widest;
}

// The size of what an expression's selectors find.
struct SelectionSize {
  double bytes() const { return key_bytes + row_bytes; }
  // Returns the bytes of a range `factor` times as long, if it has as many times the series.
  double BytesOfLonger(double factor) const { return (key_bytes + row_bytes * factor) * factor; }

  double series = 0;
  double key_bytes = 0;
  double row_bytes = 0;
};

// Series are spread over the shards by a hash, so one shard is a fair sample of them.
StatusOr<SelectionSize> EstimateSelections(const Evaluator& evaluator,
                                           const Expression& expression) {
  Execution& execution = evaluator.execution();
  const Interrupt check = [&] { return execution.budget().Check(); };
  const double shards = execution.source().shard_count();
  SelectionSize size;
  const auto add = [&](const storage::Selector& selector, const Windows& windows) {
    MemoryReservation memory(execution.budget());
    const auto reserve = [&](size_t bytes) { return memory.Add(bytes); };
    storage::SeriesSearch search{selector, windows.span(), check, reserve};
    // A selection that fills this page is too large for a slice, whatever else it has.
    search.max_bytes = execution.budget().memory_limit() / 4;
    SB_ASSIGN_OR_RETURN(const storage::SeriesPage page,
                        execution.source().SelectInShard(0, search));
    if (!page.series.empty()) execution.source().ReleasePage(page.series[0].locator);
    for (const storage::SeriesRef& series : page.series) {
      size.series += shards;
      size.key_bytes += shards * static_cast<double>(storage::SeriesRefBytes(series.key));
      size.row_bytes += shards * static_cast<double>(windows.ends.count * sizeof(double));
    }
    return OkStatus();
  };
  SB_RETURN_IF_ERROR(ForEachSelector(evaluator, expression, add));
  return size;
}

// Returns the length to try after a slice of `steps` has exceeded the memory limit. It falls
// steeply, so that a query that cannot fit fails soon.
size_t ShorterSliceSteps(size_t steps) { return std::max(steps / 8, kMinSliceSteps); }

StatusOr<std::vector<Series>> EvaluateSlice(const Evaluator& slice, const Expression& expression) {
  SB_ASSIGN_OR_RETURN(Vector vector, slice.Evaluate(expression));
  return Collect(slice.execution(), std::move(vector.keys),
                 slice.AsSamples(std::move(vector.fill)));
}

// Joins the series of slices, which must come in order of time.
class SliceMerger {
 public:
  Status Add(Execution& execution, std::vector<Series> slice) {
    for (Series& series : slice) {
      const auto [entry, is_new] = samples_.try_emplace(std::move(series.key));
      const MixedSpan more = series.span();
      SB_RETURN_IF_ERROR(execution.ReserveMemory((is_new ? ResultKeyBytes(entry->first) : 0) +
                                                 ResultBytes(MixedView::Of(more))));
      entry->second.samples.Add(more.floats);
      AddHistograms(entry->second, more.histograms);
      series = {};
    }
    return OkStatus();
  }

  // The series are in no order.
  std::vector<Series> Take() {
    std::vector<Series> merged;
    merged.reserve(samples_.size());
    for (auto entry = samples_.begin(); entry != samples_.end();) {
      auto node = samples_.extract(entry++);
      merged.emplace_back(std::move(node.mapped())).key = std::move(node.key());
    }
    return merged;
  }

 private:
  absl::flat_hash_map<std::string, Series> samples_;  // The values lack their keys.
};

// The rows of the operand are computed as they are read, so the subquery holds none of them.
StatusOr<RangeVector> WholeSubquery(const Evaluator& inner, const Expression& operand,
                                    const Windows& windows, int64_t counted_until) {
  SB_ASSIGN_OR_RETURN(Vector vector, inner.Evaluate(operand));
  const size_t points = inner.steps() - inner.grid().CountUpTo(counted_until);
  return RangeVector{std::move(vector.keys), windows,
                     [read = inner.AsSamples(std::move(vector.fill)), points](
                         size_t series, Worker& worker) -> StatusOr<MixedView> {
                       SB_RETURN_IF_ERROR(worker.usage.AddSamples(points));
                       return read(series, worker);
                     }};
}

// Returns whether all the points of an operand would take over half of the query's memory. It
// evaluates the last steps, since an operand may give far fewer series than it selects.
StatusOr<bool> HasTooManyPointsToHold(const Evaluator& inner, const Expression& operand) {
  Execution& execution = inner.execution();
  const Execution::Savepoint savepoint = execution.MakeSavepoint();
  const StatusOr<std::vector<Series>> last =
      EvaluateSlice(ForLastSteps(inner, kMinSliceSteps), operand);
  if (execution.RollBackIfOutOfMemory(savepoint, last.status())) return true;
  SB_RETURN_IF_ERROR(last.status());
  execution.RollBack(savepoint);
  uint64_t bytes = 0;
  for (const Series& series : *last) bytes += ResultBytes(MixedView::Of(series.span()));
  return bytes * inner.steps() / kMinSliceSteps > execution.budget().memory_limit() / 2;
}

// The subquery holds all the points of its operand.
StatusOr<RangeVector> SlicedSubquery(const Evaluator& inner, const Expression& operand,
                                     const Windows& windows, int64_t counted_until,
                                     size_t slice_steps) {
  SB_ASSIGN_OR_RETURN(std::vector<Series> all, EvaluateInSlices(inner, operand, slice_steps));
  RangeVector range{{}, windows, {}};
  for (Series& series : all) range.keys.push_back(std::move(series.key));
  range.read = [all = std::move(all), counted_until](size_t series,
                                                     Worker& worker) -> StatusOr<MixedView> {
    const MixedView view = MixedView::Of(all[series].span());
    SB_RETURN_IF_ERROR(worker.usage.AddSamples(view.size() - view.CountUpTo(counted_until)));
    return view;
  };
  return range;
}

}  // namespace

// This looks at ever longer ranges that end at the last step, so it never selects much more than a
// slice would. If series came and went only earlier, the memory limit still shortens the slices.
StatusOr<size_t> ChooseSliceSteps(const Evaluator& evaluator, const Expression& expression) {
  constexpr size_t kGrowth = 4;
  // A smaller slice would spend much of its time on selecting.
  constexpr double kMinSliceBytes = 4 << 20;
  // A range up to this size gains less from slices than they cost.
  constexpr uint64_t kMaxUnslicedBytes = 64 << 20;

  const Grid grid = evaluator.grid();
  const auto steps_in = [&](int64_t ms) {
    return std::max(static_cast<size_t>(ms / grid.step), kGrowth);
  };
  if (steps_in(kHourMs) * kGrowth >= grid.count) return grid.count;
  // Each slice reads its first window anew, so it should not be shorter than that.
  SB_ASSIGN_OR_RETURN(const int64_t widest, WidestWindow(evaluator, expression));
  size_t steps = steps_in(std::max(widest, kHourMs));
  if (steps * kGrowth >= grid.count) return grid.count;

  // Operators copy keys and rows, and the result needs room too.
  const auto max_bytes = static_cast<double>(
      std::min(evaluator.execution().budget().memory_limit() / 8, kMaxUnslicedBytes));
  std::optional<double> series_at_once;
  for (;; steps *= kGrowth) {
    SB_ASSIGN_OR_RETURN(const SelectionSize size,
                        EstimateSelections(ForLastSteps(evaluator, steps), expression));
    const double slices = static_cast<double>(grid.count) / static_cast<double>(steps);
    if (size.BytesOfLonger(slices) <= max_bytes) return grid.count;
    if (!series_at_once) series_at_once = size.series;
    const bool churns = size.series > 2 * *series_at_once;
    if (churns && size.bytes() > max_bytes) {
      const double fitting = static_cast<double>(steps) * max_bytes / size.bytes();
      return std::max(static_cast<size_t>(fitting), steps / kGrowth);
    }
    if (churns && size.bytes() > kMinSliceBytes) return steps;
    if (steps * kGrowth >= grid.count) return churns ? steps : grid.count;
  }
}

StatusOr<std::vector<Series>> EvaluateInSlices(const Evaluator& evaluator,
                                               const Expression& expression, size_t slice_steps) {
  Execution& execution = evaluator.execution();
  const size_t count = evaluator.steps();
  SliceMerger merger;
  for (size_t begin = 0; begin < count;) {
    const size_t end = begin + slice_steps + kMinSliceSteps > count ? count : begin + slice_steps;
    const Execution::Savepoint savepoint = execution.MakeSavepoint();
    StatusOr<std::vector<Series>> slice =
        EvaluateSlice(evaluator.ForSlice({begin, end}), expression);
    if (end - begin >= 2 * kMinSliceSteps &&
        execution.RollBackIfOutOfMemory(savepoint, slice.status())) {
      slice_steps = ShorterSliceSteps(end - begin);
      continue;
    }
    SB_RETURN_IF_ERROR(slice.status());
    if (end - begin == count) {
      SortByLabels(*slice);
      return slice;
    }
    execution.ReleaseMemory(savepoint);
    SB_RETURN_IF_ERROR(merger.Add(execution, *std::move(slice)));
    begin = end;
  }
  std::vector<Series> merged = merger.Take();
  SortByLabels(merged);
  return merged;
}

StatusOr<RangeVector> EvaluateSubquery(const Evaluator& inner, const Expression& operand,
                                       const Windows& windows, int64_t counted_until) {
  const auto whole = [&] { return WholeSubquery(inner, operand, windows, counted_until); };
  const auto sliced = [&](size_t steps) {
    return SlicedSubquery(inner, operand, windows, counted_until, steps);
  };
  // If the enclosing steps span more than a window, it is they that are sliced.
  if (windows.ends.end() + windows.ends.step - windows.ends.start >= windows.width) return whole();

  // Either way may need the less memory, so each is the other's fallback.
  SB_ASSIGN_OR_RETURN(const size_t slice_steps, ChooseSliceSteps(inner, operand));
  const bool is_one_slice = slice_steps == inner.steps();
  SB_ASSIGN_OR_RETURN(const bool prefers_whole,
                      is_one_slice ? StatusOr<bool>(true) : HasTooManyPointsToHold(inner, operand));
  const Execution::Savepoint savepoint = inner.execution().MakeSavepoint();
  StatusOr<RangeVector> range = prefers_whole ? whole() : sliced(slice_steps);
  if (!inner.execution().RollBackIfOutOfMemory(savepoint, range.status())) return range;
  if (!prefers_whole) return whole();
  return sliced(is_one_slice ? ShorterSliceSteps(slice_steps) : slice_steps);
}

}  // namespace silverback::query::promql
