#include "silverback/formats/exposition/classic_converter.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "silverback/base/bytes.h"
#include "silverback/formats/sample_file.h"
#include "silverback/formats/text/value_text.h"

namespace silverback::formats {
namespace {

// It starts with a line break, which no id of a line of text has.
Bytes IdOfConverted(const Series& series) {
  Bytes id = {'\n', 'c'};
  PutSized(id, AsBytes(series.name));
  for (const auto& [name, value] : series.labels) {
    PutSized(id, AsBytes(name));
    PutSized(id, AsBytes(value));
  }
  return id;
}

// Exemplars have at most 128 characters, and those far beyond are not worth holding.
bool IsWorthCollecting(const ScrapedExemplar& exemplar) {
  size_t bytes = 0;
  for (const auto& [name, value] : exemplar.labels) bytes += 32 + name.size() + value.size();
  return bytes <= 4096;
}

}  // namespace

Status ClassicHistogramConverter::OnMetadata(std::string_view family, MetadataField field,
                                             std::string_view text) {
  SB_RETURN_IF_ERROR(Flush());
  if (field == MetadataField::kType) family_ = text == "histogram" ? family : "";
  return handler_.OnMetadata(family, field, text);
}

Status ClassicHistogramConverter::OnSample(const ScrapedSample& sample) {
  if (!family_.empty() && sample.histogram == nullptr && !sample.has_native_form) {
    SB_ASSIGN_OR_RETURN(const bool is_collected, Collect(sample));
    if (is_collected) return keeps_classic_ ? handler_.OnSample(sample) : OkStatus();
  }
  return handler_.OnSample(sample);
}

Status ClassicHistogramConverter::OnEnd() {
  SB_RETURN_IF_ERROR(Flush());
  return handler_.OnEnd();
}

StatusOr<bool> ClassicHistogramConverter::Collect(const ScrapedSample& sample) {
  SB_ASSIGN_OR_RETURN(Series series, sample.parse_series());
  if (!series.name.starts_with(family_)) return false;
  const std::string suffix = series.name.substr(family_.size());
  std::optional<double> bound;
  if (suffix == "_bucket") {
    bound = ParseValue(series.labels["le"]);
    if (!bound || std::isnan(*bound)) return false;
  } else if (suffix != "_count" && suffix != "_sum") {
    return false;
  }
  series.name = family_;
  series.labels.erase("le");
  if (!collected_ || collected_->series != series) {
    SB_RETURN_IF_ERROR(Flush());
    collected_ = Collected{std::move(series)};
  }

  Collected& collected = *collected_;
  collected.time = sample.time;
  if (bound) {
    collected.cumulative_counts.emplace(*bound, sample.value);
  } else if (suffix == "_count") {
    collected.count = sample.value;
  } else {
    collected.sum = sample.value;
  }
  if (collected.cumulative_counts.size() > kMaxHistogramBuckets) {
    return Invalid("the histogram {} has over {} buckets", Snippet(family_), kMaxHistogramBuckets);
  }
  constexpr size_t kMaxCollectedExemplars = 256;
  for (const ScrapedExemplar& exemplar : sample.exemplars) {
    if (collected.exemplars.size() < kMaxCollectedExemplars && IsWorthCollecting(exemplar))
      collected.exemplars.push_back(exemplar);
  }
  return true;
}

Status ClassicHistogramConverter::Flush() {
  if (!collected_) return OkStatus();
  Collected collected = std::move(*collected_);
  collected_.reset();
  const StatusOr<HistogramView> histogram = Build(collected);
  if (!histogram.ok()) {
    ++invalid_count_;
    return OkStatus();
  }
  const Bytes id = IdOfConverted(collected.series);
  const auto parse_series = [&]() -> StatusOr<Series> { return collected.series; };
  return handler_.OnSample(
      {AsText(id), parse_series, 0, &*histogram, collected.time, collected.exemplars});
}

StatusOr<HistogramView> ClassicHistogramConverter::Build(Collected& collected) {
  std::map<double, double>& cumulative = collected.cumulative_counts;
  const double count =
      collected.count.value_or(cumulative.empty() ? 0 : cumulative.rbegin()->second);
  constexpr double kInfinity = std::numeric_limits<double>::infinity();
  if (cumulative.emplace(kInfinity, count).first->second != count)
    return Invalid("its count is not that of its last bucket");

  const bool has_float_counts = std::ranges::any_of(cumulative, [](const auto& bucket) {
    return !(bucket.second >= 0 && bucket.second < 0x1p63) ||
           bucket.second != std::trunc(bucket.second);
  });
  const auto encode = [&](double number) {
    return has_float_counts ? ToBits(number) : static_cast<uint64_t>(number);
  };
  builder_.Clear();
  builder_.positive().AddSpan(0, cumulative.size());
  for (double below = 0; const auto& [bound, up_to_bound] : cumulative) {
    if (!(up_to_bound >= below)) return Invalid("its buckets are not cumulative");
    if (bound != kInfinity) builder_.AddCustomBound(bound);
    builder_.positive().AddCount(encode(up_to_bound - std::exchange(below, up_to_bound)));
  }
  return builder_.Finish({.schema = kCustomSchema,
                          .has_float_counts = has_float_counts,
                          .count = encode(count),
                          .sum = collected.sum});
}

}  // namespace silverback::formats
