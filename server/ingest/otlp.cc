#include "silverback/server/ingest/otlp.h"

#include <absl/strings/ascii.h>
#include <absl/strings/escaping.h>
#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <optional>

#include "silverback/base/histogram_spans.h"
#include "silverback/formats/sample_file.h"
#include "silverback/formats/series_printer.h"
#include "silverback/formats/text/value_text.h"
#include "silverback/query/number_text.h"
#include "silverback/server/ingest/otlp_names.h"

namespace silverback::server {
namespace {

using Attributes = google::protobuf::RepeatedPtrField<otlp::KeyValue>;
using LabelMap = std::map<std::string, std::string>;

constexpr std::string_view kDeltaAdvice =
    "has delta temporality, which is not stored; set "
    "OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE=cumulative";

// Arrays and maps become JSON.
std::string TextOf(const otlp::AnyValue& value, bool is_nested = false) {
  std::string text;
  std::vector<std::string> parts;
  switch (value.value_case()) {
    case otlp::AnyValue::kBoolValue:
      return value.bool_value() ? "true" : "false";
    case otlp::AnyValue::kIntValue:
      return std::to_string(value.int_value());
    case otlp::AnyValue::kDoubleValue:
      return query::FormatPlainly(value.double_value());
    case otlp::AnyValue::kArrayValue:
      for (const otlp::AnyValue& element : value.array_value().values())
        parts.push_back(TextOf(element, true));
      return fmt::format("[{}]", fmt::join(parts, ","));
    case otlp::AnyValue::kKvlistValue:
      for (const otlp::KeyValue& entry : value.kvlist_value().values()) {
        formats::AppendJsonString(parts.emplace_back(), entry.key());
        parts.back() += ":" + TextOf(entry.value(), true);
      }
      std::ranges::sort(parts);
      return fmt::format("{{{}}}", fmt::join(parts, ","));
    default:
      const std::string& plain =
          value.has_bytes_value() ? absl::Base64Escape(value.bytes_value()) : value.string_value();
      if (is_nested) formats::AppendJsonString(text, plain);
      return is_nested ? text : plain;
  }
}

// The values of keys that get the same name are joined, in the order of the keys.
LabelMap LabelsOf(const LabelMap& by_key) {
  LabelMap labels;
  for (const auto& [key, text] : by_key) {
    std::string& value = labels[PrometheusLabelName(key)];
    value += value.empty() ? text : ";" + text;
  }
  return labels;
}

LabelMap ByKey(const Attributes& attributes) {
  LabelMap by_key;
  for (const otlp::KeyValue& attribute : attributes)
    by_key[attribute.key()] = TextOf(attribute.value());
  return by_key;
}

// Returns the times at which target_info lets every one of `points` be joined with it. As in
// Prometheus, they run from the oldest point to the newest in steps of half the lookback. A long
// gap is not filled, or one point with a wrong time would cost millions of samples.
std::vector<int64_t> TargetInfoTimes(std::vector<int64_t> points, int64_t lookback_ms) {
  constexpr int64_t kMaxStepsInGap = 24;
  const int64_t step = std::max<int64_t>(lookback_ms / 2, 1);
  std::ranges::sort(points);
  std::vector<int64_t> times;
  int64_t next = points.front();
  for (const int64_t point : points) {
    if ((point - next) / step > kMaxStepsInGap) times.push_back(std::exchange(next, point));
    for (; next <= point; next += step) times.push_back(next);
  }
  if (times.back() != points.back()) times.push_back(points.back());
  return times;
}

// Only the buckets that are not empty are listed. The indexes of OTLP are one less than ours.
void AddOtlpBuckets(const otlp::ExponentialHistogramPoint::Buckets& buckets,
                    HistogramBuilder::Side& side) {
  int64_t gap = int64_t{buckets.offset()} + 1;
  for (const uint64_t count : buckets.bucket_counts()) {
    if (count == 0) {
      ++gap;
      continue;
    }
    side.AddSpan(std::exchange(gap, 0), 1);
    side.AddCount(count);
  }
}

// As in Prometheus, a missing sum is 0.
StatusOr<HistogramView> HistogramOf(const otlp::ExponentialHistogramPoint& point, bool is_stale,
                                    HistogramBuilder& builder) {
  builder.Clear();
  if (is_stale) return builder.Finish({.sum = FromBits(kStaleMarkerBits)});
  if (point.scale() < kMinSchema) {
    return Invalid("its scale is {}, and the lowest is {}; let the exporter use more buckets",
                   point.scale(), kMinSchema);
  }
  AddOtlpBuckets(point.negative(), builder.negative());
  AddOtlpBuckets(point.positive(), builder.positive());
  // From that schema on, every index of 32 bits is reduced to 0 or 1, so finer ones are no
  // different.
  return builder.Finish({.schema = std::min(point.scale(), kMaxReducibleSchema),
                         .zero_threshold = point.zero_threshold(),
                         .count = point.count(),
                         .zero_count = point.zero_count(),
                         .sum = point.sum()});
}

// Returns an id of `size` bytes in hexadecimal, which is how JSON brings it. It is empty if there
// is no id, and nullopt if the id is malformed.
std::optional<std::string> HexadecimalId(const std::string& id, size_t size) {
  if (id.empty() || id.size() == size) return absl::BytesToHexString(id);
  if (id.size() != 2 * size || !std::ranges::all_of(id, absl::ascii_isxdigit)) return std::nullopt;
  return absl::AsciiStrToLower(id);
}

double ValueOf(const otlp::Exemplar& exemplar) {
  return exemplar.has_as_int() ? static_cast<double>(exemplar.as_int()) : exemplar.as_double();
}

class OtlpConverter {
 public:
  OtlpConverter(ParsedRequest& parsed, int64_t lookback_ms)
      : parsed_(parsed), lookback_ms_(lookback_ms) {}

  Status Add(const otlp::ResourceMetrics& resource) {
    LabelMap by_key = ByKey(resource.resource().attributes());
    const auto take = [&](const char* key) {
      auto entry = by_key.extract(key);
      return entry ? std::move(entry.mapped()) : std::string();
    };
    const std::string space = take("service.namespace");
    job_ = take("service.name");
    if (!space.empty() && !job_.empty()) job_ = space + "/" + job_;
    instance_ = take("service.instance.id");
    // Host metrics come without a service, so without this, those of different hosts would be one
    // series.
    if (job_.empty() && instance_.empty()) instance_ = take("host.name");
    point_times_.clear();
    for (const auto& scope : resource.scope_metrics()) {
      for (const otlp::Metric& metric : scope.metrics()) SB_RETURN_IF_ERROR(AddMetric(metric));
    }
    if (by_key.empty() || point_times_.empty() || (job_.empty() && instance_.empty()))
      return OkStatus();
    // As in Prometheus, the resource's other attributes become the labels of target_info, for
    // joins.
    SetLabels(by_key);
    info_runs_.push_back(parsed_.batch.runs.size());
    for (const int64_t time : TargetInfoTimes(std::move(point_times_), lookback_ms_))
      parsed_.batch.samples.Add(time, 1);
    return parsed_.EndRun(ViewsOf("target_info"));
  }

  // Call this after the batch has been written, since the write refuses points too.
  int64_t CountRejectedPoints() const {
    int64_t rejected = unconverted_;
    for (size_t point = 0; point < first_runs_.size(); ++point) {
      const auto& runs = parsed_.batch.runs;
      size_t end = point + 1 < first_runs_.size() ? first_runs_[point + 1] : runs.size();
      // The run of target_info follows the last point of its resource, and is no part of it.
      if (end > first_runs_[point] && std::ranges::binary_search(info_runs_, end - 1)) --end;
      const auto own = std::span(runs).subspan(first_runs_[point], end - first_runs_[point]);
      rejected +=
          std::ranges::any_of(own, [](const auto& run) { return run.begin == run.end; }) ? 1 : 0;
    }
    return rejected;
  }

 private:
  Status AddMetric(const otlp::Metric& metric) {
    constexpr auto kCumulative = otlp::AGGREGATION_TEMPORALITY_CUMULATIVE;
    const bool is_counter = metric.has_sum() && metric.sum().is_monotonic();
    name_ = PrometheusMetricName(metric.name(), metric.unit(),
                                 is_counter           ? OtlpKind::kCounter
                                 : metric.has_gauge() ? OtlpKind::kGauge
                                                      : OtlpKind::kOther);
    const auto add_all = [&](const auto& points, const char* type) {
      parsed_.metadata.push_back(
          {name_, {type, metric.description(), PrometheusUnit(metric.unit())}});
      for (const auto& point : points) {
        if (point.time_unix_nano() == 0) {
          Refuse(storage::RefusalReason::kMalformed, 1, "has a point without a time");
          continue;
        }
        if (point.time_unix_nano() % 1'000'000 != 0) parsed_.Count(LossyConversion::kTimeTruncated);
        StartPoint(ByKey(point.attributes()),
                   static_cast<int64_t>(point.time_unix_nano() / 1'000'000), point.flags());
        SB_RETURN_IF_ERROR(AddPoint(point));
      }
      return OkStatus();
    };
    if (metric.has_gauge()) return add_all(metric.gauge().data_points(), "gauge");
    if (metric.has_summary()) return add_all(metric.summary().data_points(), "summary");
    if (metric.sum().aggregation_temporality() == kCumulative)
      return add_all(metric.sum().data_points(), is_counter ? "counter" : "gauge");
    if (metric.histogram().aggregation_temporality() == kCumulative)
      return add_all(metric.histogram().data_points(), "histogram");
    if (metric.exponential_histogram().aggregation_temporality() == kCumulative)
      return add_all(metric.exponential_histogram().data_points(), "histogram");
    const int count = metric.sum().data_points_size() + metric.histogram().data_points_size() +
                      metric.exponential_histogram().data_points_size();
    Refuse(storage::RefusalReason::kUnsupportedType, count, kDeltaAdvice);
    return OkStatus();
  }

  Status AddPoint(const otlp::NumberPoint& point) {
    if (!point.has_as_int() && !point.has_as_double() && !is_stale_) {
      Refuse(storage::RefusalReason::kMalformed, 1, "has a point without a value");
      return OkStatus();
    }
    SB_RETURN_IF_ERROR(
        AddSample(name_, point.has_as_int() ? ToDouble(point.as_int()) : point.as_double()));
    for (const otlp::Exemplar& exemplar : point.exemplars()) AddExemplar(exemplar, LastKey());
    return parsed_.ReserveMemory();
  }

  Status AddPoint(const otlp::HistogramPoint& point) {
    if (point.explicit_bounds_size() + 1 != std::max(point.bucket_counts_size(), 1)) {
      Refuse(storage::RefusalReason::kMalformed, 1,
             "has a point whose buckets are not one more than its bounds");
      return OkStatus();
    }
    if (point.has_sum()) SB_RETURN_IF_ERROR(AddSample(name_ + "_sum", point.sum()));
    SB_RETURN_IF_ERROR(AddSample(name_ + "_count", ToDouble(point.count())));
    uint64_t total = 0;
    for (int i = 0; i < point.explicit_bounds_size(); ++i) {
      labels_["le"] = query::FormatPlainly(point.explicit_bounds(i));
      SB_RETURN_IF_ERROR(AddSample(name_ + "_bucket", ToDouble(total += point.bucket_counts(i))));
    }
    labels_["le"] = "+Inf";
    SB_RETURN_IF_ERROR(AddSample(name_ + "_bucket", ToDouble(point.count())));
    const auto& bounds = point.explicit_bounds();
    const auto buckets = std::span(parsed_.batch.runs).last(bounds.size() + 1);
    for (const otlp::Exemplar& exemplar : point.exemplars()) {
      // A NaN belongs to the last bucket.
      const auto is_below = [&](double bound) { return !(ValueOf(exemplar) <= bound); };
      const auto bound = std::partition_point(bounds.begin(), bounds.end(), is_below);
      AddExemplar(exemplar, buckets[bound - bounds.begin()].key);
    }
    return parsed_.ReserveMemory();
  }

  Status AddPoint(const otlp::ExponentialHistogramPoint& point) {
    const StatusOr<HistogramView> histogram = HistogramOf(point, is_stale_, histogram_builder_);
    if (!histogram.ok()) ++unconverted_;
    SB_RETURN_IF_ERROR(parsed_.Add(ViewsOf(name_), time_, histogram));
    for (const otlp::Exemplar& exemplar : point.exemplars()) AddExemplar(exemplar, LastKey());
    return parsed_.ReserveMemory();
  }

  Status AddPoint(const otlp::SummaryPoint& point) {
    SB_RETURN_IF_ERROR(AddSample(name_ + "_sum", point.sum()));
    SB_RETURN_IF_ERROR(AddSample(name_ + "_count", ToDouble(point.count())));
    for (const auto& entry : point.quantile_values()) {
      labels_["quantile"] = query::FormatPlainly(entry.quantile());
      SB_RETURN_IF_ERROR(AddSample(name_, entry.value()));
    }
    return OkStatus();
  }

  // As in Prometheus, attributes keep their names, and are left out if they make the labels too
  // long.
  void AddExemplar(const otlp::Exemplar& exemplar, std::string_view key) {
    ExemplarBatch& batch = parsed_.exemplars;
    const std::optional<std::string> trace = HexadecimalId(exemplar.trace_id(), 16);
    const std::optional<std::string> span = HexadecimalId(exemplar.span_id(), 8);
    if (!trace || !span) return batch.Skip(ExemplarFault::kMalformed);
    views_.clear();
    LabelMap attributes = ByKey(exemplar.filtered_attributes());
    const storage::Label ids[] = {{"trace_id", *trace}, {"span_id", *span}};
    for (const storage::Label id : ids) {
      if (id.value.empty()) continue;
      views_.push_back(id);
      attributes.erase(std::string(id.name));
    }
    std::vector<storage::Label> all = views_;
    for (const auto& [name, text] : attributes) all.push_back({name, text});
    const bool fits = CheckExemplarLabels(all) != ExemplarFault::kLabelsTooLong;
    if (!fits) parsed_.Count(LossyConversion::kExemplarAttributesSkipped);
    const auto time = static_cast<int64_t>(exemplar.time_unix_nano() / 1'000'000);
    batch.Add(fits ? all : views_, exemplar.time_unix_nano() == 0 ? time_ : time,
              ValueOf(exemplar));
    batch.EndRun(key);
  }

  // Returns the key of the sample that was added or refused last.
  std::string_view LastKey() const { return parsed_.batch.owned_keys.back(); }

  void SetLabels(const LabelMap& by_key) {
    labels_ = LabelsOf(by_key);
    labels_.erase(std::string(storage::kNameLabel));
    if (!job_.empty()) labels_["job"] = job_;
    if (!instance_.empty()) labels_["instance"] = instance_;
  }

  std::span<storage::Label> ViewsOf(std::string_view name) {
    views_.assign({{storage::kNameLabel, name}});
    for (const auto& [label, text] : labels_) views_.push_back({label, text});
    return views_;
  }

  void StartPoint(const LabelMap& by_key, int64_t time, uint32_t flags) {
    SetLabels(by_key);
    time_ = time;
    if (point_times_.empty() || point_times_.back() != time) point_times_.push_back(time);
    is_stale_ = (flags & 1) != 0;
    first_runs_.push_back(parsed_.batch.runs.size());
  }

  Status AddSample(const std::string& name, double value) {
    // A metric without a name must not become "_sum".
    return parsed_.Add(ViewsOf(name_.empty() ? name_ : name), time_,
                       is_stale_ ? FromBits(kStaleMarkerBits) : value);
  }

  template <typename Integer>
  double ToDouble(Integer number) {
    if (!formats::IsExactDouble(number)) parsed_.Count(LossyConversion::kIntegerRounded);
    return static_cast<double>(number);
  }

  void Refuse(storage::RefusalReason reason, int points, std::string_view why) {
    unconverted_ += points;
    parsed_.batch.refusals.Add(reason, points,
                               [&] { return fmt::format("{} {}", formats::Snippet(name_), why); });
  }

  ParsedRequest& parsed_;
  const int64_t lookback_ms_;
  // For each point, this is the index of its first run in the batch.
  std::vector<size_t> first_runs_;
  std::vector<size_t> info_runs_;  // The indexes of the runs of target_info.
  int64_t unconverted_ = 0;
  HistogramBuilder histogram_builder_;

  std::string job_;
  std::string instance_;
  std::vector<int64_t> point_times_;  // Those of the current resource.
  std::string name_;
  LabelMap labels_;
  std::vector<storage::Label> views_;
  int64_t time_ = 0;
  bool is_stale_ = false;
};

}  // namespace

Status ExportMetrics(IngestService& ingest, const RequestContext& context,
                     const otlp::ExportMetricsServiceRequest& request,
                     otlp::ExportMetricsServiceResponse& response) {
  ParsedRequest parsed;
  ingest.Prepare(context, parsed);
  return ConvertMetrics(
      request, ingest.lookback_ms(), parsed, [&] { return ingest.Write(context, parsed).status(); },
      response);
}

Status ConvertMetrics(const otlp::ExportMetricsServiceRequest& request, int64_t lookback_ms,
                      ParsedRequest& parsed, absl::FunctionRef<Status()> store,
                      otlp::ExportMetricsServiceResponse& response) {
  OtlpConverter converter(parsed, lookback_ms);
  parsed.time_unit_ns = 1;
  for (const otlp::ResourceMetrics& resource : request.resource_metrics())
    SB_RETURN_IF_ERROR(converter.Add(resource));
  SB_RETURN_IF_ERROR(store());
  if (parsed.batch.refusals.total() == 0) return OkStatus();
  response.mutable_partial_success()->set_rejected_data_points(converter.CountRejectedPoints());
  response.mutable_partial_success()->set_error_message("refused " +
                                                        DescribeRefusals(parsed.batch.refusals));
  return OkStatus();
}

}  // namespace silverback::server
