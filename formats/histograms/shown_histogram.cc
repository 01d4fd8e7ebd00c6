#include "silverback/formats/histograms/shown_histogram.h"

#include <algorithm>
#include <cmath>
#include <tuple>
#include <utility>

#include "silverback/base/float_histogram.h"
#include "silverback/formats/histograms/histogram_fields.h"
#include "silverback/formats/text/value_text.h"

namespace silverback::formats {
namespace {

// Removes the text up to the first of `ends`, and that character. Returns the two.
std::pair<std::string_view, char> TakeShownPart(std::string_view& text, std::string_view ends) {
  const size_t end = text.find_first_of(ends);
  if (end == std::string_view::npos) return {std::exchange(text, {}), '\0'};
  const std::pair part(text.substr(0, end), text[end]);
  text.remove_prefix(end + 1);
  return part;
}

bool SkipShownText(std::string_view& text, std::string_view expected) {
  if (!text.starts_with(expected)) return false;
  text.remove_prefix(expected.size());
  return true;
}

bool IsZeroBucket(const ShownHistogram::Bucket& bucket) {
  return bucket.includes_lower && bucket.includes_upper && bucket.lower == -bucket.upper &&
         std::isfinite(bucket.upper);
}

// Fills in the buckets of `fields`. Returns false unless all their bounds are those of `schema`.
bool FitToSchema(const ShownHistogram& shown, int32_t schema, double zero_threshold,
                 HistogramFields& fields) {
  fields.negative.clear();
  fields.positive.clear();
  bool has_whole_bucket = false;
  for (const ShownHistogram::Bucket& bucket : shown.buckets) {
    if (IsZeroBucket(bucket)) continue;
    const bool is_negative = bucket.lower < 0;
    const double inner = is_negative ? -bucket.upper : bucket.lower;
    const double outer = is_negative ? -bucket.lower : bucket.upper;
    if (bucket.includes_lower != is_negative || bucket.includes_upper == is_negative || inner < 0 ||
        outer <= inner)
      return false;
    // The bucket of infinite observations follows that of the largest double, 2^1024.
    const int64_t index = std::isinf(outer) ? std::llround(std::ldexp(1024.0, schema)) + 1
                                            : std::llround(std::ldexp(std::log2(outer), schema));
    const double edge = ExponentialBound(index - 1, schema);
    // An answer cuts a bucket short where the zero bucket reaches into it.
    const bool is_cut = inner == zero_threshold && inner > edge;
    if (ExponentialBound(index, schema) != outer || (inner != edge && !is_cut)) return false;
    has_whole_bucket |= !is_cut;
    (is_negative ? fields.negative : fields.positive).push_back({index, bucket.count});
  }
  std::ranges::reverse(fields.negative);
  return has_whole_bucket || (fields.negative.empty() && fields.positive.empty());
}

}  // namespace

StatusOr<ShownHistogram> ShownHistogram::Parse(std::string_view text) {
  const auto expected = [&](std::string_view what) {
    return Invalid("expected {}, found '{}'", what, Snippet(text));
  };
  ShownHistogram shown;
  if (!SkipShownText(text, "{count:")) return expected("a count");
  shown.count = TakeShownPart(text, ",").first;
  if (!SkipShownText(text, " sum:")) return expected("a sum");
  char end = '\0';
  std::tie(shown.sum, end) = TakeShownPart(text, ",}");
  while (end == ',') {
    const bool includes_lower = SkipShownText(text, " [");
    if (!includes_lower && !SkipShownText(text, " (")) return expected("a bucket");
    const std::string_view lower = TakeShownPart(text, ",").first;
    const auto [upper, bracket] = TakeShownPart(text, ")]");
    if (!SkipShownText(text, ":")) return expected("a bucket's count");
    std::string_view bucket_count;
    std::tie(bucket_count, end) = TakeShownPart(text, ",}");
    SB_RETURN_IF_ERROR(shown.AddBucket(lower, upper, includes_lower, bracket == ']', bucket_count));
  }
  if (end != '}' || !text.empty()) return expected("its end");
  return shown;
}

Status ShownHistogram::AddBucket(std::string_view lower, std::string_view upper,
                                 bool includes_lower, bool includes_upper,
                                 std::string_view bucket_count) {
  const std::optional<double> from = ParseValue(lower);
  const std::optional<double> to = ParseValue(upper);
  if (!from || !to || !(*from <= *to) || (!buckets.empty() && *to < buckets.back().upper))
    return Invalid("it has a bucket from '{}' to '{}'", Snippet(lower), Snippet(upper));
  // The zero bucket does not count towards the limit.
  SB_RETURN_IF_ERROR(CheckListSize(buckets.size()));
  buckets.push_back({*from, *to, includes_lower, includes_upper, bucket_count});
  return OkStatus();
}

void AppendShownHistogram(std::string& out, const HistogramView& histogram) {
  const HistogramLayout& layout = *histogram.layout;
  AppendCount(out += "{count:", histogram, HistogramView::kTotal);
  AppendValue(out += ", sum:", histogram.sum);
  for (size_t n = 0; n <= layout.bucket_count(); ++n) {
    const size_t position = NthLowestPosition(layout, n);
    if (histogram.CountAt(position) == 0) continue;
    const BucketBounds bounds = BoundsAt(layout, position);
    AppendValue(out += IncludesLower(layout, bounds) ? ", [" : ", (", bounds.lower);
    AppendValue(out += ',', bounds.upper);
    AppendCount(out += IncludesUpper(layout, bounds) ? "]:" : "):", histogram, position);
  }
  out += '}';
}

Status HistogramRebuilder::Add(int64_t time, const ShownHistogram& shown) {
  HistogramFields fields{.count = shown.count, .sum = shown.sum};
  // An empty zero bucket gets the threshold 0, and a histogram without buckets the finest schema.
  // These change no sum with other histograms, and a later change from them is no reset.
  double zero_threshold = 0;
  if (std::ranges::count_if(shown.buckets, IsZeroBucket) > 1)
    return Invalid("it has two zero buckets");
  if (const auto zero = std::ranges::find_if(shown.buckets, IsZeroBucket);
      zero != shown.buckets.end()) {
    zero_threshold = zero->upper;
    fields.zero_count = zero->count;
  }
  int32_t schema = kMaxSchema;
  while (schema >= kMinSchema && !FitToSchema(shown, schema, zero_threshold, fields)) --schema;
  has_custom_bounds_ |= schema < kMinSchema;
  if (has_custom_bounds_) {
    skipped_ += 1 + samples_.size();
    samples_.Clear();
    stale_markers_ = 0;
    return OkStatus();
  }

  const std::string schema_text = std::to_string(schema);
  std::string threshold_text;
  AppendValue(threshold_text, zero_threshold);
  fields.schema = schema_text;
  fields.zero_threshold = threshold_text;
  const bool is_stale = nan_ == NanMeaning::kStale && shown.count == "0" && shown.sum == "NaN";
  std::string marker_text;
  if (is_stale) {
    AppendValue(marker_text, FromBits(kStaleMarkerBits));
    fields.sum = marker_text;
  }
  SB_RETURN_IF_ERROR(fields.AppendTo(samples_.values));
  samples_.times.push_back(time);
  stale_markers_ += is_stale ? 1 : 0;
  bucket_count_ += HistogramView::kFirstBucket + shown.buckets.size();
  return OkStatus();
}

bool HistogramRebuilder::IsFull() const {
  constexpr size_t kMaxHeldBuckets = 1'000'000;
  return bucket_count_ >= kMaxHeldBuckets;
}

HistogramSamples HistogramRebuilder::Take(SampleSink& sink) {
  sink.CountAdjustment(Adjustment::kRebuiltHistogram, samples_.size());
  sink.CountAdjustment(Adjustment::kCustomBounds, std::exchange(skipped_, 0));
  sink.CountAdjustment(Adjustment::kNanAsStale, std::exchange(stale_markers_, 0));
  bucket_count_ = 0;
  return std::exchange(samples_, {});
}

}  // namespace silverback::formats
