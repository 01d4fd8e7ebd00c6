#include "silverback/query/promql/result_series.h"

#include <algorithm>

#include "silverback/storage/series/series_key.h"

namespace silverback::query::promql {

// A count of a histogram takes as much as a point, since its text has the bucket's bounds.
uint64_t ResultBytes(const MixedView& samples) {
  uint64_t points = samples.size();
  for (size_t i = 0; i < samples.histograms.size(); ++i)
    points += samples.histograms[i].counts.size();
  return points * kResultSampleBytes;
}

void AddHistograms(Series& series, HistogramSpan histograms) {
  if (histograms.empty()) return;
  if (series.histograms == nullptr) series.histograms = std::make_shared<HistogramSamples>();
  series.histograms->Add(histograms);
}

StatusOr<std::vector<Series>> Collect(Execution& execution, std::vector<std::string> keys,
                                      const RangeVector::Read& read) {
  std::vector<Series> collected(keys.size());
  SB_RETURN_IF_ERROR(execution.ForEach(keys.size(), [&](size_t i, Worker& worker) {
    SB_ASSIGN_OR_RETURN(const MixedView view, read(i, worker));
    if (view.empty()) return OkStatus();
    SB_RETURN_IF_ERROR(execution.ReserveMemory(ResultKeyBytes(keys[i]) + ResultBytes(view)));
    collected[i] = {std::move(keys[i]), view.floats.Copy()};
    AddHistograms(collected[i], view.histograms);
    return OkStatus();
  }));
  std::erase_if(collected, [](const Series& series) { return series.span().empty(); });
  return collected;
}

void SortByLabels(std::vector<Series>& series) {
  std::ranges::sort(series, storage::KeyLess, &Series::key);
}

}  // namespace silverback::query::promql
