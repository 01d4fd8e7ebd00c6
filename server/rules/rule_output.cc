#include "silverback/server/rules/rule_output.h"

#include <algorithm>
#include <iterator>
#include <set>

#include "silverback/storage/series/series_key.h"

namespace silverback::server {
namespace {

Status AddToBatch(const query::promql::Series& series, int64_t time, storage::WriteBatch& batch) {
  if (!series.samples.empty()) {
    batch.samples.Add(time, series.samples.values[0]);
    batch.EndRun(series.key);
    return OkStatus();
  }
  HistogramView histogram = series.histograms->values[0];
  // A hint about resets holds only between the samples that it was stored with.
  if (histogram.hint != ResetHint::kGauge) histogram.hint = ResetHint::kUnknown;
  if (const Status valid = Validate(histogram); !valid.ok())
    return WithContext(valid, storage::DescribeKey(series.key));
  batch.AddHistogram(time, histogram);
  batch.EndHistogramRun(series.key);
  return OkStatus();
}

}  // namespace

Status RuleOutput::Write(std::vector<query::promql::Series> result, int64_t time,
                         RuleStore& store) {
  using query::promql::Series;
  if (result.empty() && keys_.empty()) return OkStatus();
  std::ranges::sort(result, {}, &Series::key);
  if (const auto twin = std::ranges::adjacent_find(result, {}, &Series::key);
      twin != result.end()) {
    return Invalid("vector contains metrics with the same labelset after applying rule labels: {}",
                   storage::DescribeKey(twin->key));
  }
  storage::WriteBatch batch;
  Status status;
  for (const Series& series : result) status.Update(AddToBatch(series, time, batch));
  for (const std::string& key : keys_) {
    if (std::ranges::binary_search(result, key, {}, &Series::key)) continue;
    batch.samples.Add(time, FromBits(kStaleMarkerBits));
    batch.EndRun(key);
  }
  Status written = batch.runs.empty() ? OkStatus() : store.Write(batch);
  // The next write brings the markers that this one may have lost.
  if (IsOutage(written)) return written;
  keys_.clear();
  for (Series& series : result) keys_.push_back(std::move(series.key));
  status.Update(written);
  return status;
}

void RuleOutput::Adopt(std::vector<std::string> keys) {
  std::ranges::move(keys, std::back_inserter(keys_));
  std::ranges::sort(keys_);
  keys_.erase(std::unique(keys_.begin(), keys_.end()), keys_.end());
}

Status EndSeries(std::vector<std::string> keys, int64_t written_at, int64_t time, RuleStore& store,
                 RuleHistory& history) {
  std::set<std::string> names;
  for (const std::string& key : keys) names.emplace(storage::LabelValue(key, storage::kNameLabel));
  std::set<std::string> continued;
  for (const std::string& name : names) {
    SB_ASSIGN_OR_RETURN(
        auto later,
        history.ReadLastSamples({storage::Matcher::Equal(std::string(storage::kNameLabel), name)},
                                {written_at + 1, kMaxTime}));
    for (RuleHistory::LastSample& sample : later) continued.insert(std::move(sample.key));
  }
  std::erase_if(keys, [&](const std::string& key) { return continued.contains(key); });
  RuleOutput output;
  output.Adopt(std::move(keys));
  return output.Write({}, time, store);
}

}  // namespace silverback::server
