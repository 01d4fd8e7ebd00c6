#include "silverback/server/grpc/conversions.h"

#include <algorithm>
#include <vector>

#include "silverback/codecs/histogram_block.h"
#include "silverback/query/selector_parser.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server {

static_assert(static_cast<size_t>(v1::Refusal::Reason_MAX) == storage::kRefusalReasonCount);

std::string KeyFromProto(const v1::Series& series) {
  std::vector<storage::Label> labels;
  labels.reserve(series.labels().size() + 1);
  labels.push_back({storage::kNameLabel, series.name()});
  for (const auto& [name, value] : series.labels()) labels.push_back({name, value});
  return storage::MakeKey(labels);
}

void KeyToProto(std::string_view key, v1::Series& series) {
  for (const auto [name, value] : storage::LabelRange(key)) {
    if (name == storage::kNameLabel) {
      series.mutable_name()->assign(value);
    } else {
      (*series.mutable_labels())[std::string(name)] = value;
    }
  }
}

StatusOr<TimeRange> RangeFromProto(const v1::TimeRange& range) {
  const TimeRange result{range.has_start_ms() ? range.start_ms() : kMinTime,
                         range.has_end_ms() ? range.end_ms() : kMaxTime};
  if (result.first > result.last) {
    return Invalid("the range is reversed: its start, {} ms, is after its end, {} ms", result.first,
                   result.last);
  }
  return result;
}

StatusOr<storage::Selector> RequiredSelector(const std::string& text) {
  if (text.empty()) return Invalid("a selector is required, such as up{{job=\"node\"}}");
  return query::ParseSelector(text);
}

void AppendToProto(SampleSpan samples, v1::TimeSeries& series) {
  series.mutable_times_ms()->Add(samples.times.begin(), samples.times.end());
  series.mutable_values()->Add(samples.values.begin(), samples.values.end());
}

void BlockToProto(const codecs::Block& block, v1::Block& message) {
  message.set_first_time_ms(block.times.span.first);
  message.set_last_time_ms(block.times.span.last);
  message.set_sample_count(static_cast<int32_t>(block.times.count));
  message.set_time_codec(static_cast<int32_t>(block.times.codec));
  message.mutable_times()->assign(AsText(block.times.bytes));
  message.set_value_codec(static_cast<int32_t>(block.values.codec));
  message.mutable_values()->assign(AsText(block.values.bytes));
  message.set_holds_histograms(codecs::HoldsHistograms(block));
}

void SummaryToProto(uint64_t accepted, const storage::Refusals& refusals,
                    v1::WriteSummary& summary) {
  summary.set_accepted_samples(static_cast<int64_t>(accepted));
  summary.set_refused_samples(static_cast<int64_t>(refusals.total()));
  for (size_t reason = 0; reason < storage::kRefusalReasonCount; ++reason) {
    const auto& [samples, example] = refusals.entries()[reason];
    if (samples == 0) continue;
    v1::Refusal& refusal = *summary.add_refusals();
    refusal.set_reason(static_cast<v1::Refusal::Reason>(reason + 1));
    refusal.set_sample_count(static_cast<int64_t>(samples));
    refusal.set_example(example);
  }
}

}  // namespace silverback::server
