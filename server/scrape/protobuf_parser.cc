#include "silverback/server/scrape/protobuf_parser.h"

#include <array>
#include <cmath>
#include <limits>

#include "silverback/formats/sample_file.h"
#include "silverback/server/ingest/histogram_fields.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server::scrape {
namespace {

constexpr uint64_t BytesTag(uint64_t field) { return WireReader::Tag(field, WireReader::kBytes); }
constexpr uint64_t VarintTag(uint64_t field) { return WireReader::Tag(field, WireReader::kVarint); }
constexpr uint64_t DoubleTag(uint64_t field) {
  return WireReader::Tag(field, WireReader::kFixed64);
}

enum FamilyType : uint8_t { kCounter, kGauge, kSummary, kUntyped, kHistogram, kGaugeHistogram };
struct FamilyTypeInfo {
  std::string_view name;
  uint64_t metric_field;  // The field of a Metric that has the values of this type.
};
constexpr auto kFamilyTypes = std::to_array<FamilyTypeInfo>({{"counter", 3},
                                                             {"gauge", 2},
                                                             {"summary", 4},
                                                             {"unknown", 5},
                                                             {"histogram", 7},
                                                             {"gaugehistogram", 7}});

constexpr size_t kMaxExemplarsOfSample = 256;
constexpr double kLastBound = std::numeric_limits<double>::infinity();

Status CheckRead(const WireReader& fields, std::string_view message) {
  return fields.ok() ? OkStatus() : Invalid("the bytes of a {} are malformed", message);
}

Status AddLabelPair(ByteView message, std::map<std::string, std::string>& labels) {
  std::string_view name;
  std::string_view value;
  WireReader fields(message);
  while (fields.Next()) {
    if (fields.tag() == BytesTag(1)) name = AsText(fields.bytes());
    if (fields.tag() == BytesTag(2)) value = AsText(fields.bytes());
  }
  SB_RETURN_IF_ERROR(CheckRead(fields, "LabelPair"));
  if (name.empty()) return Invalid("a label has no name");
  if (labels.size() == storage::kMaxLabels || message.size() > storage::kMaxKeySize) {
    return Invalid("there are over {} labels, or one has over {} bytes", storage::kMaxLabels,
                   storage::kMaxKeySize);
  }
  if (name == storage::kNameLabel || !labels.emplace(name, value).second)
    return Invalid("the label '{}' is there twice", formats::Snippet(name));
  return OkStatus();
}

StatusOr<int64_t> ParseTimestamp(ByteView message) {
  int64_t seconds = 0;
  int32_t nanoseconds = 0;
  WireReader fields(message);
  while (fields.Next()) {
    if (fields.tag() == VarintTag(1)) seconds = static_cast<int64_t>(fields.number());
    if (fields.tag() == VarintTag(2)) nanoseconds = static_cast<int32_t>(fields.number());
  }
  SB_RETURN_IF_ERROR(CheckRead(fields, "Timestamp"));
  if (seconds > kMaxTime / 2000 || seconds < kMinTime / 2000)
    return Invalid("an exemplar's time of {} seconds is out of range", seconds);
  return 1000 * seconds + nanoseconds / 1'000'000;
}

struct ClassicBucket {
  double cumulative_count = 0;
  double bound = 0;
  std::optional<ByteView> exemplar;
};

StatusOr<ClassicBucket> ParseClassicBucket(ByteView message) {
  ClassicBucket bucket;
  double float_count = 0;
  WireReader fields(message);
  while (fields.Next()) {
    if (fields.tag() == VarintTag(1))
      bucket.cumulative_count = static_cast<double>(fields.number());
    if (fields.tag() == DoubleTag(2)) bucket.bound = FromBits(fields.number());
    if (fields.tag() == BytesTag(3)) bucket.exemplar = fields.bytes();
    if (fields.tag() == DoubleTag(4)) float_count = FromBits(fields.number());
  }
  SB_RETURN_IF_ERROR(CheckRead(fields, "Bucket"));
  if (float_count > 0) bucket.cumulative_count = float_count;
  return bucket;
}

}  // namespace

// The fields of a Histogram that are not repeated.
struct ProtobufPageParser::HistogramFields {
  bool has_float_counts() const { return float_count > 0 || float_zero_count > 0; }
  bool is_native() const {
    return has_spans || zero_threshold > 0 || zero_count > 0 || float_zero_count > 0;
  }

  uint64_t count = 0;
  double float_count = 0;
  uint64_t zero_count = 0;
  double float_zero_count = 0;
  double sum = 0;
  int64_t schema = 0;
  double zero_threshold = 0;
  bool has_spans = false;
  bool has_deltas = false;
  bool has_float_buckets = false;
  bool has_exemplars = false;
  bool is_gauge = false;
};

Status ProtobufPageParser::Parse(std::string_view chunk) {
  const bool is_buffered = !unfinished_.empty();
  if (is_buffered) PutBytes(unfinished_, AsBytes(chunk));
  ByteView rest = is_buffered ? ByteView(unfinished_) : AsBytes(chunk);
  while (!rest.empty()) {
    ByteReader reader(rest);
    const uint64_t size = reader.Varint();
    if (!reader.ok() && rest.size() >= kMaxVarintSize)
      return Invalid("the length of a MetricFamily is malformed");
    if (!reader.ok() || size > reader.remaining()) break;
    SB_RETURN_IF_ERROR(ParseFamily(reader.Take(size)));
    rest = reader.rest();
  }
  if (is_buffered) {
    unfinished_.erase(unfinished_.begin(), unfinished_.end() - std::ssize(rest));
  } else {
    PutBytes(unfinished_, rest);
  }
  return OkStatus();
}

Status ProtobufPageParser::Finish() {
  return unfinished_.empty() ? handler_.OnEnd() : Invalid("the page ends within a MetricFamily");
}

Status ProtobufPageParser::ParseFamily(ByteView message) {
  family_ = {};
  std::string_view help;
  std::string_view unit;
  uint64_t type = kCounter;
  bool has_metrics = false;
  WireReader fields(message);
  while (fields.Next()) {
    if (fields.tag() == BytesTag(1)) family_ = AsText(fields.bytes());
    if (fields.tag() == BytesTag(2)) help = AsText(fields.bytes());
    if (fields.tag() == VarintTag(3)) type = fields.number();
    if (fields.tag() == BytesTag(4)) has_metrics = true;
    if (fields.tag() == BytesTag(5)) unit = AsText(fields.bytes());
  }
  SB_RETURN_IF_ERROR(CheckRead(fields, "MetricFamily"));
  if (!has_metrics) return OkStatus();

  const auto parse = [&] {
    if (family_.empty()) return Invalid("it has no name");
    if (!storage::IsUtf8(family_) || !storage::IsUtf8(help) || !storage::IsUtf8(unit))
      return Invalid("its name, help or unit is not UTF-8");
    if (type >= kFamilyTypes.size()) return Invalid("its type {} is unknown", type);
    using enum formats::MetadataField;
    SB_RETURN_IF_ERROR(handler_.OnMetadata(family_, kHelp, help));
    SB_RETURN_IF_ERROR(handler_.OnMetadata(family_, kType, kFamilyTypes[type].name));
    if (!unit.empty()) SB_RETURN_IF_ERROR(handler_.OnMetadata(family_, kUnit, unit));
    for (WireReader metrics(message); metrics.Next();) {
      if (metrics.tag() == BytesTag(4)) SB_RETURN_IF_ERROR(ParseMetric(metrics.bytes(), type));
    }
    return OkStatus();
  };
  const Status status = parse();
  if (status.ok()) return OkStatus();
  return WithContext(status, fmt::format("the family '{}'", formats::Snippet(family_)));
}

Status ProtobufPageParser::ParseMetric(ByteView message, uint64_t type) {
  metric_ = message;
  time_.reset();
  has_native_form_ = false;
  // No id of a line of text has a line break.
  id_.assign({'\n', 'p'});
  PutSized(id_, AsBytes(family_));
  ByteView values;
  WireReader fields(message);
  while (fields.Next()) {
    if (fields.tag() == BytesTag(1)) {
      id_.push_back('l');
      PutSized(id_, fields.bytes());
    } else if (fields.tag() == BytesTag(kFamilyTypes[type].metric_field)) {
      values = fields.bytes();
    } else if (fields.tag() == VarintTag(6) && fields.number() != 0) {
      time_ = static_cast<int64_t>(fields.number());
    }
  }
  SB_RETURN_IF_ERROR(CheckRead(fields, "Metric"));
  // Each of its samples has its id hashed.
  if (id_.size() > 2 * storage::kMaxKeySize)
    return Invalid("a series has over {} bytes of labels", storage::kMaxKeySize);
  id_prefix_size_ = id_.size();
  if (type == kSummary) return ParseSummary(values);
  if (type >= kHistogram) return ParseHistogram(values, type == kGaugeHistogram);
  return ParseSingleValue(values, type == kCounter);
}

Status ProtobufPageParser::ParseSingleValue(ByteView message, bool is_counter) {
  double value = 0;
  WireReader fields(message);
  while (fields.Next()) {
    if (fields.tag() == DoubleTag(1)) value = FromBits(fields.number());
    if (is_counter && fields.tag() == BytesTag(2)) SB_RETURN_IF_ERROR(AddExemplar(fields.bytes()));
  }
  SB_RETURN_IF_ERROR(CheckRead(fields, "value"));
  return Emit({}, value);
}

Status ProtobufPageParser::ParseSummary(ByteView message) {
  double count = 0;
  double sum = 0;
  WireReader fields(message);
  while (fields.Next()) {
    if (fields.tag() == VarintTag(1)) count = static_cast<double>(fields.number());
    if (fields.tag() == DoubleTag(2)) sum = FromBits(fields.number());
  }
  SB_RETURN_IF_ERROR(CheckRead(fields, "Summary"));
  SB_RETURN_IF_ERROR(Emit({"_count"}, count));
  SB_RETURN_IF_ERROR(Emit({"_sum"}, sum));
  for (WireReader quantiles(message); quantiles.Next();) {
    if (quantiles.tag() != BytesTag(3)) continue;
    double quantile = 0;
    double value = 0;
    WireReader parts(quantiles.bytes());
    while (parts.Next()) {
      if (parts.tag() == DoubleTag(1)) quantile = FromBits(parts.number());
      if (parts.tag() == DoubleTag(2)) value = FromBits(parts.number());
    }
    SB_RETURN_IF_ERROR(CheckRead(parts, "Quantile"));
    SB_RETURN_IF_ERROR(Emit({"", "quantile", quantile}, value));
  }
  return OkStatus();
}

Status ProtobufPageParser::ParseHistogram(ByteView message, bool is_gauge) {
  SB_ASSIGN_OR_RETURN(HistogramFields fields, ReadHistogramFields(message));
  fields.is_gauge = is_gauge;
  if (options_.takes_native_histograms && fields.is_native()) {
    SB_RETURN_IF_ERROR(EmitNative(message, fields));
    if (!options_.keeps_classic_histograms) return OkStatus();
    has_native_form_ = true;
  }
  return EmitClassic(message, fields);
}

// The native buckets go straight to the builder.
StatusOr<ProtobufPageParser::HistogramFields> ProtobufPageParser::ReadHistogramFields(
    ByteView message) {
  constexpr uint64_t kNegativeSpans = 9;
  constexpr uint64_t kPositiveSpans = 12;
  HistogramFields histogram;
  builder_.Clear();
  bool is_valid = true;
  WireReader fields(message);
  while (is_valid && fields.Next()) {
    const uint64_t number = fields.number();
    if (fields.tag() == VarintTag(1)) histogram.count = number;
    if (fields.tag() == DoubleTag(2)) histogram.sum = FromBits(number);
    if (fields.tag() == DoubleTag(4)) histogram.float_count = FromBits(number);
    if (fields.tag() == VarintTag(5)) histogram.schema = SignedOf(number);
    if (fields.tag() == DoubleTag(6)) histogram.zero_threshold = FromBits(number);
    if (fields.tag() == VarintTag(7)) histogram.zero_count = number;
    if (fields.tag() == DoubleTag(8)) histogram.float_zero_count = FromBits(number);
    if (fields.tag() == BytesTag(16)) histogram.has_exemplars = true;
    if (fields.field() < kNegativeSpans || fields.field() > kPositiveSpans + 2) continue;

    // Each side has three fields in a row: spans, deltas and float counts.
    HistogramBuilder::Side& side =
        fields.field() < kPositiveSpans ? builder_.negative() : builder_.positive();
    if (const uint64_t place = (fields.field() - kNegativeSpans) % 3; place == 0) {
      histogram.has_spans = true;
      is_valid = fields.type() == WireReader::kBytes && ParseBucketSpan(fields.bytes(), side);
    } else if (place == 1) {
      is_valid = ForEachNumber<WireReader::kVarint>(fields, [&](uint64_t delta) {
        histogram.has_deltas = true;
        side.AddDelta(SignedOf(delta));
      });
    } else {
      is_valid = ForEachNumber<WireReader::kFixed64>(fields, [&](uint64_t count) {
        histogram.has_float_buckets = true;
        side.AddCount(count);
      });
    }
  }
  if (!is_valid || !fields.ok()) return Invalid("the bytes of a Histogram are malformed");
  return histogram;
}

Status ProtobufPageParser::EmitNative(ByteView message, const HistogramFields& fields) {
  const bool is_float = fields.has_float_counts();
  if (is_float ? fields.has_deltas : fields.has_float_buckets)
    return Invalid("a histogram has both integer and float counts");
  if (fields.schema == kCustomSchema) return Invalid("a histogram has no exponential schema");
  StatusOr<HistogramView> histogram = builder_.Finish(
      {.schema = fields.schema,
       .has_float_counts = is_float,
       .zero_threshold = fields.zero_threshold,
       .count = is_float ? ToBits(fields.float_count) : fields.count,
       .zero_count = is_float ? ToBits(fields.float_zero_count) : fields.zero_count,
       .sum = fields.sum,
       .hint = static_cast<uint64_t>(fields.is_gauge ? ResetHint::kGauge : ResetHint::kUnknown)});
  if (!histogram.ok()) return WithContext(histogram.status(), "a histogram is invalid");
  const HistogramLayout& layout = *histogram->layout;
  while (layout.schema > kMinSchema &&
         (layout.schema > options_.max_schema || layout.bucket_count() > options_.max_buckets))
    builder_.HalveResolution(*histogram);

  // Older clients have exemplars only in their classic buckets.
  for (WireReader parts(message); parts.Next();) {
    if (parts.tag() == BytesTag(16)) SB_RETURN_IF_ERROR(AddExemplar(parts.bytes()));
    if (parts.tag() != BytesTag(3) || fields.has_exemplars) continue;
    SB_ASSIGN_OR_RETURN(const ClassicBucket bucket, ParseClassicBucket(parts.bytes()));
    if (bucket.exemplar) SB_RETURN_IF_ERROR(AddExemplar(*bucket.exemplar));
  }
  // Without times, a scrape could not tell which of them are new.
  std::erase_if(exemplars_, [](const auto& exemplar) { return !exemplar.time; });
  return Emit({}, 0, &*histogram);
}

Status ProtobufPageParser::EmitClassic(ByteView message, const HistogramFields& fields) {
  const double count =
      fields.float_count > 0 ? fields.float_count : static_cast<double>(fields.count);
  SB_RETURN_IF_ERROR(Emit({"_count"}, count));
  SB_RETURN_IF_ERROR(Emit({"_sum"}, fields.sum));
  for (WireReader parts(message); parts.Next();) {
    if (parts.tag() != BytesTag(3)) continue;
    SB_ASSIGN_OR_RETURN(const ClassicBucket bucket, ParseClassicBucket(parts.bytes()));
    if (bucket.exemplar) SB_RETURN_IF_ERROR(AddExemplar(*bucket.exemplar));
    SB_RETURN_IF_ERROR(Emit({"_bucket", "le", bucket.bound}, bucket.cumulative_count));
    if (bucket.bound == kLastBound) return OkStatus();
  }
  return Emit({"_bucket", "le", kLastBound}, count);
}

Status ProtobufPageParser::AddExemplar(ByteView message) {
  constexpr size_t kMaxExemplarMessageBytes = 4096;
  if (exemplars_.size() == kMaxExemplarsOfSample || message.size() > kMaxExemplarMessageBytes) {
    return Invalid("a sample has over {} exemplars, or one of over {} bytes", kMaxExemplarsOfSample,
                   kMaxExemplarMessageBytes);
  }
  formats::ScrapedExemplar& exemplar = exemplars_.emplace_back();
  WireReader fields(message);
  while (fields.Next()) {
    if (fields.tag() == BytesTag(1))
      SB_RETURN_IF_ERROR(AddLabelPair(fields.bytes(), exemplar.labels));
    if (fields.tag() == DoubleTag(2)) exemplar.value = FromBits(fields.number());
    if (fields.tag() == BytesTag(3)) {
      SB_ASSIGN_OR_RETURN(exemplar.time, ParseTimestamp(fields.bytes()));
    }
  }
  return CheckRead(fields, "sample's Exemplar");
}

Status ProtobufPageParser::Emit(const Part& part, double value, const HistogramView* histogram) {
  id_.resize(id_prefix_size_);
  PutBytes(id_, AsBytes(part.suffix));
  PutBytes(id_, AsBytes(part.bound_label));
  if (!part.bound_label.empty()) PutFixed(id_, part.bound);
  const auto parse_series = [&] { return SeriesOf(part); };
  Status status = handler_.OnSample(
      {AsText(id_), parse_series, value, histogram, time_, exemplars_, has_native_form_});
  exemplars_.clear();
  return status;
}

StatusOr<formats::Series> ProtobufPageParser::SeriesOf(const Part& part) const {
  formats::Series series;
  series.name.append(family_).append(part.suffix);
  if (!part.bound_label.empty())
    series.labels.emplace(part.bound_label, formats::FormatBound(part.bound));
  for (WireReader fields(metric_); fields.Next();) {
    if (fields.tag() == BytesTag(1))
      SB_RETURN_IF_ERROR(AddLabelPair(fields.bytes(), series.labels));
  }
  return series;
}

}  // namespace silverback::server::scrape
