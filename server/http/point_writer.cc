#include "silverback/server/http/point_writer.h"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <cstring>
#include <utility>

#include "silverback/base/float_histogram.h"
#include "silverback/formats/text/shortest_decimal.h"
#include "silverback/query/number_text.h"

namespace silverback::server {
namespace {

// The longest text of a point, with its brackets, quotes and comma.
constexpr size_t kMaxPointBytes = 64;

char* PutSeconds(char* at, int64_t ms) {
  if (ms < 0) *at++ = '-';
  const uint64_t magnitude = ms < 0 ? Distance(ms, 0) : ms;
  at = std::to_chars(at, at + kMaxPointBytes, magnitude / 1000).ptr;
  if (magnitude % 1000 == 0) return at;
  char* const end = std::to_chars(at, at + 4, 1000 + magnitude % 1000).ptr;
  *at = '.';
  return end;
}

char* PutValue(char* at, double value) {
  const double magnitude = std::abs(value);
  if (magnitude < 0x1p53) {
    const auto whole = static_cast<int64_t>(value);
    if (ToBits(static_cast<double>(whole)) == ToBits(value)) {
      return std::to_chars(at, at + kMaxPointBytes, whole).ptr;
    }
    if (magnitude >= 1e-6) return formats::PutFraction(at, value);
  }
  if (std::isfinite(value) && value != 0 && (magnitude < 1e-6 || magnitude >= 1e21)) {
    return std::to_chars(at, at + kMaxPointBytes, value, std::chars_format::scientific).ptr;
  }
  return std::ranges::copy(query::FormatPlainly(value), at).out;
}

// The first number says which bounds belong to the bucket: 0 the upper, 1 the lower, and 3 both.
std::string OpeningOfBucket(const HistogramLayout& layout, size_t position) {
  const BucketBounds bounds = BoundsAt(layout, position);
  const int rule = !IncludesLower(layout, bounds) ? 0 : IncludesUpper(layout, bounds) ? 3 : 1;
  std::string text = fmt::format(R"([{},")", rule);
  AppendValue(text, bounds.lower);
  AppendValue(text += R"(",")", bounds.upper);
  return text + R"(",")";
}

}  // namespace

char* PointWriter::PutOpening(char* at, size_t position, int64_t time) {
  const bool is_cacheable = position < openings_.size();
  if (is_cacheable && openings_[position].size > 0 && openings_[position].time == time) {
    const Opening& known = openings_[position];
    std::memcpy(at, known.text.data(), known.text.size());
    return at + known.size;
  }
  *at = '[';
  char* const end = std::copy_n(",\"", 2, PutSeconds(at + 1, time));
  if (is_cacheable && end <= at + sizeof(Opening::text)) {
    Opening& kept = openings_[position];
    kept.time = time;
    kept.size = static_cast<uint8_t>(end - at);
    std::memcpy(kept.text.data(), at, kept.text.size());
  }
  return end;
}

void PointWriter::Append(std::string& out, SampleSpan samples) {
  constexpr size_t kMaxOpenings = 11'001;
  constexpr size_t kPointsAtOnce = 128;
  openings_.resize(std::clamp(samples.size(), openings_.size(), kMaxOpenings));
  std::array<char, (kPointsAtOnce + 2) * kMaxPointBytes> buffer;
  for (size_t i = 0; i < samples.size();) {
    char* at = buffer.data();
    std::string_view value;
    for (const size_t end = std::min(i + kPointsAtOnce, samples.size()); i < end; ++i) {
      at = PutOpening(at, i, samples.times[i]);
      const bool repeats =
          !value.empty() && ToBits(samples.values[i]) == ToBits(samples.values[i - 1]);
      char* const after =
          repeats ? std::ranges::copy(value, at).out : PutValue(at, samples.values[i]);
      value = {at, after};
      at = std::copy_n("\"],", 3, after);
    }
    out.append(buffer.data(), at);
  }
  out.pop_back();
}

void PointWriter::Append(std::string& out, HistogramSpan samples) {
  for (size_t i = 0; i < samples.size(); ++i) {
    const HistogramView histogram = samples[i];
    if (layout_ != samples.LayoutOf(i)) {
      if (layout_ == nullptr || *layout_ != *histogram.layout)
        bucket_openings_.assign(histogram.counts.size(), {});
      layout_ = samples.LayoutOf(i);
    }
    AppendSeconds(out += i == 0 ? "[" : ",[", samples.times[i]);
    AppendValue(out += R"(,{"count":")", histogram.CountAt(HistogramView::kTotal));
    AppendValue(out += R"(","sum":")", histogram.sum);
    AppendBuckets(out += '"', histogram);
    out += "}]";
  }
}

// Empty buckets are left out. So is a zero bucket with a negative count, as in Prometheus.
void PointWriter::AppendBuckets(std::string& out, const HistogramView& histogram) {
  bool is_first = true;
  for (size_t n = 0; n <= layout_->bucket_count(); ++n) {
    const size_t position = NthLowestPosition(*layout_, n);
    const double count = histogram.CountAt(position);
    if (count == 0 || (position == HistogramView::kZero && !(count > 0))) continue;
    std::string& opening = bucket_openings_[position];
    if (opening.empty()) opening = OpeningOfBucket(*layout_, position);
    out += std::exchange(is_first, false) ? R"(,"buckets":[)" : ",";
    AppendValue(out += opening, count);
    out += R"("])";
  }
  if (!is_first) out += ']';
}

void AppendSeconds(std::string& out, int64_t ms) {
  std::array<char, 2 * kMaxPointBytes> text;
  out.append(text.data(), PutSeconds(text.data(), ms));
}

void AppendValue(std::string& out, double value) {
  std::array<char, 2 * kMaxPointBytes> text;
  out.append(text.data(), PutValue(text.data(), value));
}

}  // namespace silverback::server
