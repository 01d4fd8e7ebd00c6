// The functions of classic histograms, whose series are cumulative buckets with the label `le`.
#include <algorithm>
#include <cmath>
#include <utility>

#include "silverback/query/number_text.h"
#include "silverback/query/promql/functions.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::query::promql {
namespace {

struct Bucket {
  double bound;
  double count;
};

// The next three functions take buckets in order of their bounds, of which the last is infinite.

// Counts fall where buckets were scraped at different moments. Returns true if it had to correct a
// fall that is more than rounding.
bool MakeMonotonic(std::span<Bucket> buckets) {
  constexpr double kRounding = 1e-12;
  bool mended = false;
  for (size_t i = 1; i < buckets.size(); ++i) {
    const double below = buckets[i - 1].count;
    double& count = buckets[i].count;
    if (std::abs(count - below) < kRounding * (std::abs(count) + std::abs(below))) count = below;
    mended |= count < below;
    if (count < below) count = below;
  }
  return mended;
}

double QuantileOfBuckets(double quantile, std::span<const Bucket> buckets) {
  if (buckets.size() < 2 || buckets.back().count == 0) return kNaN;
  const double rank = quantile * buckets.back().count;
  size_t at = 0;
  while (at + 1 < buckets.size() && !(buckets[at].count >= rank)) ++at;
  if (at + 1 == buckets.size()) return buckets[at - 1].bound;
  if (at == 0 && buckets[0].bound <= 0) return buckets[0].bound;
  const Bucket below = at > 0 ? buckets[at - 1] : Bucket{0, 0};
  return below.bound + (buckets[at].bound - below.bound) *
                           ((rank - below.count) / (buckets[at].count - below.count));
}

// Estimates how many observations are at most `value`, taking each finite bucket as evenly filled.
double RankOf(double value, std::span<const Bucket> buckets) {
  Bucket below{buckets[0].bound > 0 ? 0 : -HUGE_VAL, 0};
  for (const Bucket& bucket : buckets) {
    if (value <= below.bound) break;
    if (value < bucket.bound) {
      if (std::isinf(below.bound)) return bucket.count;
      return below.count +
             (bucket.count - below.count) * (value - below.bound) / (bucket.bound - below.bound);
    }
    below = bucket;
  }
  return std::min(below.count, buckets.back().count);
}

// `of(buckets, step)` gives the result for one histogram at one step.
template <typename Of>
StatusOr<Vector> MapHistograms(const Evaluator& evaluator, const Expression& argument, Of of) {
  Execution& execution = evaluator.execution();
  SB_ASSIGN_OR_RETURN(Vector input, evaluator.Evaluate(argument));
  struct Member {
    double bound;
    uint32_t series;
  };
  std::vector<Member> members;
  for (uint32_t series = 0; series < input.keys.size(); ++series) {
    const std::optional<double> bound = ParseFloat(storage::LabelValue(input.keys[series], "le"));
    if (bound && !std::isnan(*bound)) {
      members.push_back({*bound, series});
    } else {
      execution.AddWarning(
          fmt::format("{} is left out of the histogram: its label le is not a number",
                      storage::DescribeKey(input.keys[series])));
    }
  }
  std::ranges::stable_sort(members, {}, &Member::bound);
  Groups groups(members.size(), [&](size_t i, std::string& key) {
    key = WithLabel(input.keys[members[i].series], "le", "");
  });
  SB_RETURN_IF_ERROR(execution.ReserveMemory(groups.memory_bytes()));
  // So few histograms would leave cores idle, so their buckets are computed in parallel first.
  constexpr size_t kFewHistograms = 16;
  if (groups.size() < kFewHistograms) {
    std::vector<uint32_t> picked;
    picked.reserve(members.size());
    for (Member& member : members) picked.push_back(std::exchange(member.series, picked.size()));
    SB_ASSIGN_OR_RETURN(Rows rows, ComputeRows(execution, input, picked, evaluator.steps()));
    input = FromRows({}, std::move(rows));
  }

  Vector result{groups.keys(), {}};
  result.fill = [&execution, of = std::move(of), fill = std::move(input.fill),
                 members = std::move(members),
                 groups = std::move(groups)](size_t group, Worker& worker, Row out) {
    const std::span<const uint32_t> picked = groups.MembersOf(group);
    SB_ASSIGN_OR_RETURN(const Rows rows, Rows::Make(execution.budget(), picked.size(), out.size()));
    for (size_t i = 0; i < picked.size(); ++i) {
      SB_RETURN_IF_ERROR(fill(members[picked[i]].series, worker, rows[i]));
    }
    std::vector<Bucket> buckets;
    for (size_t step = 0; step < out.size(); ++step) {
      buckets.clear();
      for (size_t i = 0; i < picked.size(); ++i) {
        const Bucket bucket{members[picked[i]].bound, rows[i][step]};
        if (IsAbsent(bucket.count)) continue;
        if (!buckets.empty() && buckets.back().bound == bucket.bound) {
          buckets.back().count += bucket.count;
        } else {
          buckets.push_back(bucket);
        }
      }
      out[step] = buckets.empty() ? kAbsent : of(std::span(buckets), step);
    }
    return OkStatus();
  };
  SB_RETURN_IF_ERROR(DropNames(execution, result));
  return result;
}

StatusOr<Vector> HistogramQuantile(const Evaluator& evaluator, const Expression& call) {
  Execution& execution = evaluator.execution();
  SB_ASSIGN_OR_RETURN(const Rows quantiles, evaluator.EvaluateQuantile(call));
  return MapHistograms(evaluator, call.operands[1],
                       [&execution, quantiles](auto buckets, size_t step) {
                         const double quantile = quantiles[0][step];
                         if (const std::optional<double> outside = QuantileOutOfRange(quantile))
                           return *outside;
                         if (buckets.back().bound != HUGE_VAL) return kNaN;
                         if (MakeMonotonic(buckets))
                           execution.AddInfo("a histogram's counts fell with le, and were raised");
                         return QuantileOfBuckets(quantile, buckets);
                       });
}

StatusOr<Vector> HistogramFraction(const Evaluator& evaluator, const Expression& call) {
  SB_ASSIGN_OR_RETURN(const Rows lows, evaluator.EvaluateScalar(call.operands[0]));
  SB_ASSIGN_OR_RETURN(const Rows highs, evaluator.EvaluateScalar(call.operands[1]));
  return MapHistograms(evaluator, call.operands[2], [lows, highs](auto buckets, size_t step) {
    const double low = lows[0][step];
    const double high = highs[0][step];
    const auto [bound, total] = buckets.back();
    if (bound != HUGE_VAL || total == 0 || std::isnan(low) || std::isnan(high)) return kNaN;
    return low < high ? (RankOf(high, buckets) - RankOf(low, buckets)) / total : 0;
  });
}

// In PromQL these functions ignore float samples, and only float samples are stored.
StatusOr<Vector> OfNativeHistograms(const Evaluator& evaluator, const Expression& call) {
  evaluator.execution().AddInfo(
      fmt::format("{} takes native histograms, which are not stored", call.function->name));
  return Vector();
}

}  // namespace

std::vector<Function> HistogramFunctions() {
  using enum Type;
  return {
      {"histogram_quantile", {kScalar, kInstantVector}, HistogramQuantile},
      {"histogram_fraction", {kScalar, kScalar, kInstantVector}, HistogramFraction},
      {"histogram_avg", {kInstantVector}, OfNativeHistograms},
      {"histogram_count", {kInstantVector}, OfNativeHistograms},
      {"histogram_stddev", {kInstantVector}, OfNativeHistograms},
      {"histogram_stdvar", {kInstantVector}, OfNativeHistograms},
      {"histogram_sum", {kInstantVector}, OfNativeHistograms},
  };
}

}  // namespace silverback::query::promql
