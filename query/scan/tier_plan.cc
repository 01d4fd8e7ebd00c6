#include "silverback/query/scan/tier_plan.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace silverback::query {
namespace {

using storage::Above;
using storage::Bucket;
using storage::Buckets;
using storage::RetentionState;
using storage::Tier;

const RetentionState kAgeless;

bool FallsOnEdges(const TierRequest& request, int64_t step) {
  return request.alignment != 0 && request.alignment % step == 0;
}

// Raw samples are a level of step 0. The best comes first, and each later one reaches further back.
std::vector<Tier> Levels(const RetentionState& age, const TierRequest& request) {
  std::vector<Tier> ranked;
  for (const Tier& tier : age.tiers) {
    if (!request.prefers_raw && FallsOnEdges(request, tier.step) &&
        (request.aggregates & ~tier.aggregates) == 0) {
      ranked.insert(ranked.begin(), tier);
    }
  }
  ranked.push_back({0, age.raw_floor});
  ranked.insert(ranked.end(), age.tiers.begin(), age.tiers.end());
  std::vector<Tier> levels;
  for (const Tier& level : ranked) {
    if (levels.empty() || level.floor < levels.back().floor) levels.push_back(level);
  }
  return levels;
}

std::string NamesOf(storage::Aggregates missing) {
  if ((missing & storage::kResets) != 0) return "increase";
  std::string names;
  for (const auto& [name, bits] : storage::kNamedAggregates) {
    if (bits != 0 && (bits & ~missing) == 0)
      names += fmt::format("{}{}", names.empty() ? "" : " and ", name);
  }
  return names;
}

std::string LossWarning(const RetentionState& age) {
  const std::string share = codecs::ErrorBound::Relative(age.error_share).ToString();
  const std::string amount = codecs::ErrorBound::Absolute(age.error_amount).ToString();
  return fmt::format("older samples are stored with an error of up to {}",
                     age.error_share == 0    ? amount
                     : age.error_amount == 0 ? share
                                             : fmt::format("{} or {}", share, amount));
}

// A pinned step is made from raw samples and the tiers that divide it; others may reach further.
Status WarnIfOutOfReach(const storage::SeriesSnapshot& snapshot, const RetentionState& age,
                        int64_t step, TimeRange range, Annotations& annotations) {
  int64_t reach = age.raw_floor;
  for (const Tier& tier : age.tiers) {
    if (step % tier.step == 0) reach = std::min(reach, tier.floor);
  }
  if (Above(reach).Covers(range)) return OkStatus();
  range.last = std::min(range.last, reach);
  SB_ASSIGN_OR_RETURN(const bool has_buckets, storage::TierReader(snapshot, age).HasBuckets(range));
  if (has_buckets) {
    annotations.AddWarning(
        fmt::format("older data is left out, as it is no longer held at a resolution of {}",
                    FormatDuration(step)));
  }
  return OkStatus();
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

TierPlan::TierPlan(const storage::SeriesSnapshot& snapshot, const TierRequest& request)
    : snapshot_(snapshot),
      age_(snapshot.retention_state == nullptr ? kAgeless : *snapshot.retention_state),
      request_(request) {
  if (request.resolution || age_.tiers.empty()) {
    parts_ = {{request.resolution.value_or(0), request.times}};
    return;
  }
  const std::vector<Tier> levels = Levels(age_, request);
  int64_t cut = kMinTime;
  for (size_t i = levels.size(); i-- > 0;) {
    TimeRange times{std::max(Above(cut).first, request.times.first), request.times.last};
    if (i > 0) {
      const int64_t edge =
          std::lcm(std::max<int64_t>(levels[i].step, 1), std::max<int64_t>(levels[i - 1].step, 1));
      cut = storage::StampOf(std::max(cut, levels[i - 1].floor), edge);
      times.last = std::min(times.last, cut);
    }
    if (times.first <= times.last) parts_.push_back({levels[i].step, times});
  }
}

Status TierPlan::Read(const Part& part, Annotations& annotations, Buckets& out) const {
  const size_t start = out.size();
  SB_RETURN_IF_ERROR(
      storage::TierReader(snapshot_, age_).Read(part.step, part.times, request_.aggregates, out));
  storage::Aggregates missing = 0;
  bool is_lossy = false;
  for (const Bucket& bucket : std::span(out).subspan(start)) {
    missing |= request_.aggregates & ~bucket.aggregates;
    is_lossy |= bucket.from_lossy;
  }
  const auto is_unwanted = [&](const Bucket& bucket) {
    return !bucket.Has(request_.aggregates) || !part.times.Overlaps(bucket.span());
  };
  if (missing != 0 || !FallsOnEdges(request_, part.step)) {
    out.resize(out.size() -
               std::ranges::remove_if(std::span(out).subspan(start), is_unwanted).size());
  }

  if (missing != 0) {
    annotations.AddWarning(fmt::format(
        "the {} rollups do not keep {}, so the query has no answer where only they are left",
        FormatDuration(part.step), NamesOf(missing)));
  }
  if (is_lossy) annotations.AddWarning(LossWarning(age_));
  if (request_.resolution)
    SB_RETURN_IF_ERROR(WarnIfOutOfReach(snapshot_, age_, part.step, part.times, annotations));
  if (out.size() > start && !FallsOnEdges(request_, part.step)) {
    annotations.AddWarning(fmt::format(
        "some of the answer is estimated from rollups at a resolution of {}, {}",
        FormatDuration(part.step),
        request_.alignment == 0 ? "as the query needs single samples"
                                : "as the query's windows do not fall on their buckets"));
  }
  return OkStatus();
}

StatusOr<std::optional<Sample>> TierPlan::LastInTiers(TimeRange range) const {
  std::optional<Sample> best;
  Buckets buckets;
  for (const Tier& tier : age_.tiers) {
    // It is nearly always just before the end.
    const int64_t near = Distance(range.first, range.last) > static_cast<uint64_t>(2 * tier.step)
                             ? range.last - 2 * tier.step
                             : range.first;
    for (const int64_t from : {near, range.first}) {
      buckets.clear();
      SB_RETURN_IF_ERROR(storage::TierReader(snapshot_, age_)
                             .Read(tier.step, {from, range.last}, storage::kLast, buckets));
      std::erase_if(buckets, [&](const Bucket& bucket) {
        return !bucket.Has(storage::kLast) || !range.Contains(bucket.last.time);
      });
      if (buckets.empty()) continue;
      if (!best || buckets.back().last.time > best->time) best = buckets.back().last;
      range.first = best->time;
      break;
    }
  }
  return best;
}

void WarnIfLossy(const RetentionState* age, int64_t oldest, Annotations& annotations) {
  if (age != nullptr && !Above(age->lossy_floor).Contains(oldest))
    annotations.AddWarning(LossWarning(*age));
}

Status WarnIfRolledUp(const storage::SeriesSnapshot& snapshot, TimeRange range,
                      Annotations& annotations) {
  const RetentionState* age = snapshot.retention_state;
  if (age == nullptr || Above(age->raw_floor).Covers(range)) return OkStatus();
  range.last = std::min(range.last, age->raw_floor);
  SB_ASSIGN_OR_RETURN(const bool has_buckets,
                      storage::TierReader(snapshot, *age).HasBuckets(range));
  if (has_buckets) {
    annotations.AddWarning(fmt::format(
        "older raw samples have expired; rollups of them are left, at a resolution of {} or more",
        FormatDuration(age->tiers[0].step)));
  }
  return OkStatus();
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

}  // namespace silverback::query
