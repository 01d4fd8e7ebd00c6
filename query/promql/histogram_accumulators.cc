#include "silverback/query/promql/histogram_accumulators.h"

#include <algorithm>

namespace silverback::query::promql {

Status HistogramAccumulators::Add(size_t group, size_t steps, HistogramRow& row,
                                  UsageCounter& usage) {
  if (!Has(group)) {
    SB_RETURN_IF_ERROR(reservation_.Add(steps * sizeof(HistogramAggregate)));
    groups_.resize(std::max(groups_.size(), group + 1));
    groups_[group].assign(steps, HistogramAggregate(kind_));
  }
  size_t work = 0;
  for (size_t step = 0; step < row.end(); ++step) {
    FloatHistogram* const histogram = row.At(step);
    if (histogram == nullptr) continue;
    HistogramAggregate& aggregate = groups_[group][step];
    const size_t bytes = aggregate.heap_bytes();
    aggregate.Add(*histogram, adder_);
    if (aggregate.heap_bytes() > bytes)
      SB_RETURN_IF_ERROR(reservation_.Add(aggregate.heap_bytes() - bytes));
    work += bytes / sizeof(Sample);
  }
  row.Clear();
  return usage.AddWork(work);
}

Status HistogramAccumulators::Finish(std::span<HistogramAccumulators> parts, size_t group,
                                     Worker& worker, Row floats, HistogramRow& histograms) {
  const auto has_group = [&](const HistogramAccumulators& part) { return part.Has(group); };
  if (std::ranges::none_of(parts, has_group)) return OkStatus();
  HistogramScratch& scratch = worker.scratch;
  HistogramAggregate total(parts[0].kind_);
  Notices notices;
  for (size_t step = 0; step < floats.size(); ++step) {
    total.Clear();
    for (HistogramAccumulators& part : parts) {
      if (part.Has(group)) total.Add(part.groups_[group][step], scratch.adder);
    }
    if (total.empty()) continue;
    if (!IsAbsent(std::exchange(floats[step], kAbsent))) {
      notices.Add(Notice::kFloatsAndHistograms);
    } else if (total.Finish(scratch.result, notices)) {
      SB_RETURN_IF_ERROR(histograms.Take(step, scratch.result));
    }
    SB_RETURN_IF_ERROR(worker.usage.AddWork(parts.size() * total.heap_bytes() / sizeof(Sample)));
  }
  notices.Report(parts[0].kind_ == HistogramAggregate::Kind::kSum ? "sum" : "avg",
                 worker.annotations);
  return OkStatus();
}

}  // namespace silverback::query::promql
