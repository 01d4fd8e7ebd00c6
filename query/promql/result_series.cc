#include "silverback/query/promql/result_series.h"

#include <algorithm>

#include "silverback/storage/series/series_key.h"

namespace silverback::query::promql {

StatusOr<std::vector<Series>> Collect(Execution& execution, std::vector<std::string> keys,
                                      const RangeVector::Read& read) {
  std::vector<Series> collected(keys.size());
  SB_RETURN_IF_ERROR(execution.ForEach(keys.size(), [&](size_t i, Worker& worker) {
    SB_ASSIGN_OR_RETURN(const SeriesView view, read(i, worker));
    if (view.times.empty()) return OkStatus();
    SB_RETURN_IF_ERROR(
        execution.ReserveMemory(ResultKeyBytes(keys[i]) + view.times.size() * kResultSampleBytes));
    collected[i] = {std::move(keys[i]), view.Copy()};
    return OkStatus();
  }));
  std::erase_if(collected, [](const Series& series) { return series.samples.empty(); });
  return collected;
}

void SortByLabels(std::vector<Series>& series) {
  std::ranges::sort(series, storage::KeyLess, &Series::key);
}

}  // namespace silverback::query::promql
