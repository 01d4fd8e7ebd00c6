#include "silverback/server/ingest/remote_histogram.h"

#include <algorithm>

#include "silverback/server/ingest/histogram_fields.h"

namespace silverback::server {
namespace {

// The fields of a Histogram. The three of each side are consecutive.
enum HistogramField : uint8_t {
  kIntegerCount = 1,
  kFloatCount,
  kSum,
  kSchema,
  kZeroThreshold,
  kIntegerZeroCount,
  kFloatZeroCount,
  kNegativeSpans,
  kNegativeDeltas,
  kNegativeCounts,
  kPositiveSpans,
  kPositiveDeltas,
  kPositiveCounts,
  kResetHint,
  kTimestamp,
  kCustomValues,
};

// One Histogram message. Its repeated fields go straight to a builder.
class HistogramMessage {
 public:
  explicit HistogramMessage(HistogramBuilder& builder) : builder_(builder) { builder.Clear(); }

  // Returns false if the bytes are not such a message.
  bool Parse(ByteView message) {
    WireReader fields(message);
    while (fields.Next()) {
      if (!ParseField(fields)) return false;
    }
    return fields.ok();
  }

  int64_t time() const { return time_; }

  // The type of the total count says which form the histogram has.
  StatusOr<HistogramView> Finish() {
    if (scalars_.has_float_counts ? has_integers_ : has_floats_)
      return Invalid("it has both integer and float counts");
    return builder_.Finish(scalars_);
  }

 private:
  bool ParseField(const WireReader& field) {
    const uint64_t number = field.number();
    const bool is_varint = field.type() == WireReader::kVarint;
    const bool is_double = field.type() == WireReader::kFixed64;
    HistogramBuilder::Side& side =
        field.field() < kPositiveSpans ? builder_.negative() : builder_.positive();
    switch (field.field()) {
      case kIntegerCount:
      case kFloatCount:
        scalars_.count = number;
        scalars_.has_float_counts = is_double;
        return field.field() == kFloatCount ? is_double : is_varint;
      case kSum:
        scalars_.sum = FromBits(number);
        return is_double;
      case kSchema:
        scalars_.schema = SignedOf(number);
        return is_varint;
      case kZeroThreshold:
        scalars_.zero_threshold = FromBits(number);
        return is_double;
      case kIntegerZeroCount:
      case kFloatZeroCount:
        scalars_.zero_count = number;
        (is_double ? has_floats_ : has_integers_) |= number != 0;
        return field.field() == kFloatZeroCount ? is_double : is_varint;
      case kNegativeSpans:
      case kPositiveSpans:
        return field.type() == WireReader::kBytes && ParseBucketSpan(field.bytes(), side);
      case kNegativeDeltas:
      case kPositiveDeltas:
        return ForEachNumber<WireReader::kVarint>(field, [&](uint64_t delta) {
          has_integers_ = true;
          side.AddDelta(SignedOf(delta));
        });
      case kNegativeCounts:
      case kPositiveCounts:
        return ForEachNumber<WireReader::kFixed64>(field, [&](uint64_t count) {
          has_floats_ = true;
          side.AddCount(count);
        });
      case kResetHint:
        scalars_.hint = number;
        return is_varint;
      case kTimestamp:
        time_ = static_cast<int64_t>(number);
        return is_varint;
      case kCustomValues:
        return ForEachNumber<WireReader::kFixed64>(
            field, [&](uint64_t bound) { builder_.AddCustomBound(FromBits(bound)); });
      default:
        return true;
    }
  }

  HistogramBuilder& builder_;
  HistogramBuilder::Scalars scalars_;
  int64_t time_ = 0;
  // Whether the buckets have counts of these types.
  bool has_integers_ = false;
  bool has_floats_ = false;
};

void PutVarintField(Bytes& out, uint64_t field, uint64_t number) {
  PutVarint(out, WireReader::Tag(field, WireReader::kVarint));
  PutVarint(out, number);
}

void PutDoubleField(Bytes& out, uint64_t field, double number) {
  PutVarint(out, WireReader::Tag(field, WireReader::kFixed64));
  PutFixed(out, number);
}

void PutBytesField(Bytes& out, uint64_t field, ByteView bytes) {
  if (bytes.empty()) return;
  PutVarint(out, WireReader::Tag(field, WireReader::kBytes));
  PutSized(out, bytes);
}

}  // namespace

Status RemoteHistogramParser::AddRun(ByteView series, uint64_t tag, std::string_view key,
                                     ParsedRequest& parsed) {
  for (WireReader fields(series); fields.Next();) {
    if (fields.tag() != tag) continue;
    HistogramMessage message(builder_);
    if (!message.Parse(fields.bytes()))
      return Invalid("the bytes of a histogram of {} are malformed", storage::DescribeKey(key));
    SB_RETURN_IF_ERROR(parsed.AddHistogram(key, message.time(), message.Finish()));
  }
  parsed.batch.EndHistogramRun(key);
  return OkStatus();
}

ByteView RemoteHistogramEncoder::Encode(int64_t time, const HistogramView& histogram) {
  const HistogramLayout& layout = *histogram.layout;
  // Readers add up the deltas in signed integers, so larger counts must go as floats.
  const bool as_floats = layout.has_float_counts ||
                         std::ranges::any_of(histogram.counts.subspan(HistogramView::kFirstBucket),
                                             [](uint64_t count) { return count > INT64_MAX; });
  const auto put_count = [&](HistogramField integer_field, size_t position) {
    if (as_floats) return PutDoubleField(message_, integer_field + 1, histogram.CountAt(position));
    PutVarintField(message_, integer_field, histogram.counts[position]);
  };
  const auto put_buckets = [&](HistogramField spans_field) {
    for (const BucketSpan& span : buckets_.spans) {
      part_.clear();
      PutVarintField(part_, 1, ZigZag(static_cast<uint64_t>(int64_t{span.offset})));
      PutVarintField(part_, 2, span.length);
      PutBytesField(message_, spans_field, part_);
    }
    part_.clear();
    for (uint64_t previous = 0; const uint64_t count : buckets_.counts) {
      if (as_floats) {
        PutFixed(part_, layout.has_float_counts ? count : ToBits(static_cast<double>(count)));
      } else {
        PutVarint(part_, ZigZag(count - std::exchange(previous, count)));
      }
    }
    PutBytesField(message_, spans_field + (as_floats ? 2 : 1), part_);
  };

  message_.clear();
  put_count(kIntegerCount, HistogramView::kTotal);
  PutDoubleField(message_, kSum, histogram.sum);
  PutVarintField(message_, kSchema, ZigZag(static_cast<uint64_t>(int64_t{layout.schema})));
  PutDoubleField(message_, kZeroThreshold, layout.zero_threshold);
  put_count(kIntegerZeroCount, HistogramView::kZero);
  buckets_.Assign(layout.negative, histogram.negative());
  put_buckets(kNegativeSpans);
  buckets_.Assign(layout.positive, histogram.positive());
  put_buckets(kPositiveSpans);
  PutVarintField(message_, kResetHint, static_cast<uint64_t>(histogram.hint));
  PutVarintField(message_, kTimestamp, static_cast<uint64_t>(time));
  part_.clear();
  for (const double bound : layout.custom_bounds) PutFixed(part_, bound);
  PutBytesField(message_, kCustomValues, part_);
  return message_;
}

}  // namespace silverback::server
