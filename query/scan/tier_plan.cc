#include "silverback/query/scan/tier_plan.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace silverback::query {
namespace {

using storage::Above;
using storage::Bucket;
using storage::RetentionState;
using storage::Tier;

// Returns the tiers to read, with the raw samples as a tier of step 0. The preferred one comes
// first, and each later one goes further back in time, as far as the request does.
std::vector<Tier> Levels(const RetentionState& retention, const TierRequest& request) {
  std::vector<Tier> ranked;
  for (const Tier& tier : retention.tiers) {
    if (!request.looks_back && request.IsAlignedTo(tier.step) &&
        (request.aggregates & ~tier.aggregates) == 0) {
      ranked.insert(ranked.begin(), tier);
    }
  }
  ranked.push_back({0, retention.raw_floor});
  ranked.insert(ranked.end(), retention.tiers.begin(), retention.tiers.end());
  std::vector<Tier> levels;
  for (const Tier& level : ranked) {
    if (levels.empty() || level.floor < levels.back().floor) levels.push_back(level);
    if (Above(level.floor).Contains(request.times.first)) break;
  }
  return levels;
}

void ScaleTotal(double factor, storage::HistogramTotal& total) {
  if (total.value == nullptr) return;
  auto scaled = std::make_shared<FloatHistogram>(*total.value);
  scaled->Multiply(factor);
  total.value = std::move(scaled);
}

// Returns the histogram at `share` of the way from a bucket's first to its last. If those two are
// incompatible, it is the first.
storage::SharedHistogram Interpolate(const storage::HistogramBucket& bucket, double share) {
  HistogramAdder adder;
  FloatHistogram point = bucket.first.ToFloats();
  FloatHistogram change = bucket.last.ToFloats();
  if (adder.Subtract(change, point).is_incompatible) return bucket.first;
  change.Multiply(share);
  adder.Add(point, change);
  return storage::SharedHistogram(point);
}

}  // namespace

StatusOr<Resolution> ParseResolution(std::string_view text) {
  if (text.empty() || text == "auto") return std::nullopt;
  const Resolution resolution = text == "raw" ? 0 : ParseDuration(text);
  if (!resolution) return Invalid("the resolution must be auto, raw, or a step such as 5m");
  SB_RETURN_IF_ERROR(CheckResolution(resolution));
  return resolution;
}

Status CheckResolution(Resolution resolution) {
  if (resolution.value_or(0) == 0 || storage::IsTierStep(*resolution)) return OkStatus();
  return Invalid("a resolution must be whole seconds, up to a year, not {} ms", *resolution);
}

void PlanTiers(const RetentionState& retention, const TierRequest& request,
               std::vector<TierPart>& parts) {
  parts.clear();
  if (request.resolution || retention.tiers.empty()) {
    parts.push_back({request.resolution.value_or(0), request.times});
    return;
  }
  const std::vector<Tier> levels = Levels(retention, request);
  int64_t cut = kMinTime;
  for (size_t i = levels.size(); i-- > 0;) {
    TierPart part{levels[i].step,
                  {std::max(Above(cut).first, request.times.first), request.times.last}};
    if (i > 0) {
      const Tier& next = levels[i - 1];
      const int64_t edge =
          std::lcm(std::max<int64_t>(part.step, 1), std::max<int64_t>(next.step, 1));
      cut = storage::StampOf(std::max(cut, next.floor), edge);
      part.times.last = std::min(part.times.last, cut);
      if (next.floor < part.times.last && next.step < part.step && !request.IsAlignedTo(part.step))
        part.finer_from = next.floor + 1;
    }
    if (part.times.first <= part.times.last) parts.push_back(part);
  }
}

std::optional<int64_t> FinerDataFrom(std::span<const TierPart> parts) {
  for (const TierPart& part : parts) {
    if (part.finer_from) return part.finer_from;
  }
  return std::nullopt;
}

Bucket Clip(const Bucket& bucket, TimeRange range) {
  if (range.Covers(bucket.span())) return bucket;
  const auto length = static_cast<double>(bucket.last.time - bucket.first.time);
  const auto gaps = static_cast<double>(bucket.count - 1);
  Bucket part = bucket;
  part.first.time = std::max(bucket.first.time, range.first);
  part.last.time = std::min(bucket.last.time, range.last);
  const double from = static_cast<double>(part.first.time - bucket.first.time) / length;
  const double to = static_cast<double>(part.last.time - bucket.first.time) / length;
  part.count =
      std::max<int64_t>(std::llround(std::floor(to * gaps) - std::ceil(from * gaps)) + 1, 1);
  part.sum = bucket.sum / static_cast<double>(bucket.count) * static_cast<double>(part.count);
  if (from > 0) part.first.value = std::lerp(bucket.first.value, bucket.last.value, from);
  if (to < 1) part.last.value = std::lerp(bucket.first.value, bucket.last.value, to);
  part.lost = bucket.lost * (to - from);
  return part;
}

storage::HistogramBucket Clip(const storage::HistogramBucket& bucket, TimeRange range) {
  if (range.Covers(bucket.span())) return bucket;
  // A float that rises from 0 to 1 tells where in the bucket the part begins and ends.
  const Bucket shares =
      Clip(Bucket{{bucket.times.first, 0}, {bucket.times.last, 1}, bucket.count}, range);
  const double from = shares.first.value;
  const double to = shares.last.value;
  storage::HistogramBucket part = bucket;
  part.times = shares.span();
  part.count = shares.count;
  ScaleTotal(static_cast<double>(part.count) / static_cast<double>(bucket.count), part.sum);
  if (!bucket.Has(storage::kFirst | storage::kLast)) return part;
  if (from > 0) part.first = Interpolate(bucket, from);
  if (to < 1) part.last = Interpolate(bucket, to);
  part.lost = bucket.AllLost();
  part.restart = nullptr;
  ScaleTotal(to - from, part.lost);
  return part;
}

}  // namespace silverback::query
