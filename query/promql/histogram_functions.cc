// The functions of histograms: native ones, and classic ones, whose series are cumulative buckets
// with the label `le`.
#include <algorithm>
#include <cmath>
#include <map>
#include <utility>

#include "silverback/query/number_text.h"
#include "silverback/query/promql/bucket_estimates.h"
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

// An estimator gives `size()` values for a histogram of either kind at a step.
struct QuantileEstimator {
  size_t size() const { return quantiles.size(); }
  double Of(const FloatHistogram& histogram, size_t nth, size_t step, Notices& notices) const {
    return QuantileOf(histogram, quantiles[nth][0][step], notices);
  }
  double Of(std::span<Bucket> buckets, size_t nth, size_t step, Notices& notices) const {
    const double quantile = quantiles[nth][0][step];
    if (const std::optional<double> outside = QuantileOutOfRange(quantile)) return *outside;
    if (buckets.back().bound != HUGE_VAL) return kNaN;
    if (MakeMonotonic(buckets)) notices.Add(Notice::kCountsRaised);
    return QuantileOfBuckets(quantile, buckets);
  }

  std::vector<Rows> quantiles;
};

struct FractionEstimator {
  static size_t size() { return 1; }
  double Of(const FloatHistogram& histogram, size_t /*nth*/, size_t step, Notices& notices) const {
    return FractionOf(histogram, lows[0][step], highs[0][step], notices);
  }
  double Of(std::span<Bucket> buckets, size_t /*nth*/, size_t step, Notices& /*notices*/) const {
    const double low = lows[0][step];
    const double high = highs[0][step];
    const auto [bound, total] = buckets.back();
    if (bound != HUGE_VAL || total == 0 || std::isnan(low) || std::isnan(high)) return kNaN;
    return low < high ? (RankOf(high, buckets) - RankOf(low, buckets)) / total : 0;
  }

  Rows lows;
  Rows highs;
};

// The values of an estimator for one histogram: a row for each.
struct Estimates {
  std::string key;
  Rows rows;
};

// The series of an argument, in groups whose labels differ only in `le`. Which of them hold native
// histograms is known only once they are computed, and so are the keys of the results.
class HistogramGroups {
 public:
  explicit HistogramGroups(Vector input)
      : input_(std::move(input)),
        members_(MembersOf(input_.keys)),
        groups_(members_.size(), [&](size_t i, std::string& key) {
          key = WithLabel(input_.keys[members_[i].series], "le", "");
        }) {}

  template <typename Estimator>
  StatusOr<std::vector<Estimates>> Estimate(const Evaluator& evaluator, std::string_view function,
                                            const Estimator& estimator) {
    Execution& execution = evaluator.execution();
    SB_RETURN_IF_ERROR(execution.ReserveMemory(2 * groups_.memory_bytes()));
    // So few histograms would leave cores idle, so their buckets are computed in parallel first.
    constexpr size_t kFewHistograms = 16;
    if (groups_.size() < std::min(kFewHistograms, members_.size()))
      SB_RETURN_IF_ERROR(Materialize(execution, evaluator.steps(), input_));

    std::vector<std::vector<Estimates>> by_group(groups_.size());
    SB_RETURN_IF_ERROR(execution.ForEach(groups_.size(), [&](size_t group, Worker& worker) {
      Notices notices;
      SB_RETURN_IF_ERROR(
          EstimateGroup(group, evaluator.steps(), estimator, worker, notices, by_group[group]));
      notices.Report(function, worker.annotations);
      return OkStatus();
    }));
    std::vector<Estimates> all;
    for (std::vector<Estimates>& some : by_group) std::ranges::move(some, std::back_inserter(all));
    return all;
  }

 private:
  struct Member {
    std::optional<double> bound;
    uint32_t series;
  };

  static std::vector<Member> MembersOf(std::span<const std::string> keys) {
    std::vector<Member> members;
    for (uint32_t series = 0; series < keys.size(); ++series) {
      const std::optional<double> bound = ParseFloat(storage::LabelValue(keys[series], "le"));
      members.push_back({bound && !std::isnan(*bound) ? bound : std::nullopt, series});
    }
    std::ranges::stable_sort(members, {}, &Member::bound);
    return members;
  }

  template <typename Estimator>
  Status EstimateGroup(size_t group, size_t steps, const Estimator& estimator, Worker& worker,
                       Notices& notices, std::vector<Estimates>& out) const {
    const auto add_result = [&](const std::string& key) {
      SB_ASSIGN_OR_RETURN(Rows rows, Rows::Make(worker.usage.budget(), estimator.size(), steps));
      for (size_t nth = 0; nth < estimator.size(); ++nth) std::ranges::fill(rows[nth], kAbsent);
      out.push_back({key, std::move(rows)});
      return OkStatus();
    };
    SB_RETURN_IF_ERROR(add_result(groups_.keys()[group]));
    const std::span<const uint32_t> picked = groups_.MembersOf(group);
    SB_ASSIGN_OR_RETURN(const Rows counts, Rows::Make(worker.usage.budget(), picked.size(), steps));
    for (size_t i = 0; i < picked.size(); ++i) {
      const Member& member = members_[picked[i]];
      const std::string& key = input_.keys[member.series];
      ScratchRow histograms(worker);
      SB_RETURN_IF_ERROR(input_.fill(member.series, worker, counts[i], histograms));
      if (!member.bound && !std::ranges::all_of(counts[i], IsAbsent)) {
        worker.annotations.AddWarning(
            fmt::format("{} is left out of the histogram: its label le is not a number",
                        storage::DescribeKey(key)));
        std::ranges::fill(counts[i], kAbsent);
      }
      if (histograms.empty()) continue;
      // To a native histogram, `le` is a label like any other.
      const bool has_own_result = key != out[0].key;
      if (has_own_result) SB_RETURN_IF_ERROR(add_result(key));
      const Rows& rows = (has_own_result ? out.back() : out[0]).rows;
      SB_RETURN_IF_ERROR(
          ForEachHistogram(histograms, worker, [&](const FloatHistogram& histogram, size_t step) {
            for (size_t nth = 0; nth < estimator.size(); ++nth)
              rows[nth][step] = estimator.Of(histogram, nth, step, notices);
          }));
    }
    EstimateClassic(picked, counts, estimator, notices, out[0].rows);
    return OkStatus();
  }

  // `out` has the estimates of the native histogram with the same labels.
  template <typename Estimator>
  void EstimateClassic(std::span<const uint32_t> picked, const Rows& counts,
                       const Estimator& estimator, Notices& notices, const Rows& out) const {
    std::vector<Bucket> buckets;
    for (size_t step = 0; step < out[0].size(); ++step) {
      buckets.clear();
      for (size_t i = 0; i < picked.size(); ++i) {
        if (IsAbsent(counts[i][step])) continue;
        const Bucket bucket{*members_[picked[i]].bound, counts[i][step]};
        if (!buckets.empty() && buckets.back().bound == bucket.bound) {
          buckets.back().count += bucket.count;
        } else {
          buckets.push_back(bucket);
        }
      }
      if (buckets.empty()) continue;
      const bool has_native = !IsAbsent(out[0][step]);
      if (has_native) notices.Add(Notice::kClassicAndNative);
      for (size_t nth = 0; nth < estimator.size(); ++nth)
        out[nth][step] = has_native ? kAbsent : estimator.Of(buckets, nth, step, notices);
    }
  }

  Vector input_;
  const std::vector<Member> members_;  // They are in the order of their bounds.
  const Groups groups_;
};

template <typename Estimator>
StatusOr<std::vector<Estimates>> EstimateAll(const Evaluator& evaluator, const Expression& call,
                                             size_t argument, const Estimator& estimator) {
  SB_ASSIGN_OR_RETURN(Vector input, evaluator.ForHistogramFunction(/*reads_only_totals=*/false)
                                        .Evaluate(call.operands[argument]));
  return HistogramGroups(std::move(input)).Estimate(evaluator, call.function->name, estimator);
}

// Evaluates a function whose last argument is the histograms, and which gives one value for each.
template <typename Estimator>
StatusOr<Vector> EstimateEach(const Evaluator& evaluator, const Expression& call,
                              const Estimator& estimator) {
  SB_ASSIGN_OR_RETURN(std::vector<Estimates> all,
                      EstimateAll(evaluator, call, call.operands.size() - 1, estimator));
  Vector result;
  for (Estimates& estimates : all) result.keys.push_back(std::move(estimates.key));
  result.fill = [all = std::move(all)](size_t series, Worker& worker, Row out, HistogramRow& none) {
    return all[series].rows.CopyTo(0, worker, out, none);
  };
  SB_RETURN_IF_ERROR(DropNames(evaluator.execution(), result));
  return result;
}

StatusOr<Vector> HistogramQuantile(const Evaluator& evaluator, const Expression& call) {
  SB_ASSIGN_OR_RETURN(const Rows quantiles, evaluator.EvaluateQuantile(call.operands[0]));
  return EstimateEach(evaluator, call, QuantileEstimator{{quantiles}});
}

StatusOr<Vector> HistogramFraction(const Evaluator& evaluator, const Expression& call) {
  SB_ASSIGN_OR_RETURN(const Rows lows, evaluator.EvaluateScalar(call.operands[0]));
  SB_ASSIGN_OR_RETURN(const Rows highs, evaluator.EvaluateScalar(call.operands[1]));
  return EstimateEach(evaluator, call, FractionEstimator{lows, highs});
}

// The label has the quantile, so an argument that changes over time gives a series for each value.
StatusOr<Vector> HistogramQuantiles(const Evaluator& evaluator, const Expression& call) {
  constexpr size_t kMaxQuantiles = 10;
  Execution& execution = evaluator.execution();
  const std::string& label = call.operands[1].text;
  SB_RETURN_IF_ERROR(CheckLabelName(call, label));
  const std::span<const Expression> arguments = std::span(call.operands).subspan(2);
  if (arguments.size() > kMaxQuantiles)
    return Invalid("{} takes at most {} quantiles", call.function->name, kMaxQuantiles);
  QuantileEstimator estimator;
  for (const Expression& argument : arguments) {
    SB_ASSIGN_OR_RETURN(estimator.quantiles.emplace_back(), evaluator.EvaluateQuantile(argument));
  }
  SB_ASSIGN_OR_RETURN(std::vector<Estimates> all, EstimateAll(evaluator, call, 0, estimator));

  struct Source {
    size_t histogram;
    size_t nth;
    double quantile;
  };
  Vector result;
  std::vector<Source> sources;
  for (size_t nth = 0; nth < estimator.size(); ++nth) {
    std::map<double, std::string, NanFirst> labels;
    for (const double quantile : estimator.quantiles[nth][0]) {
      if (!labels.contains(quantile)) labels[quantile] = FormatAsLabel(quantile);
    }
    for (const auto& [quantile, text] : labels) {
      for (size_t histogram = 0; histogram < all.size(); ++histogram) {
        sources.push_back({histogram, nth, quantile});
        DropName(result.keys.emplace_back(WithLabel(all[histogram].key, label, text)));
        SB_RETURN_IF_ERROR(execution.ReserveKey(result.keys.back()));
      }
    }
  }
  result.fill = [all = std::move(all), sources = std::move(sources),
                 estimator = std::move(estimator)](size_t series, Worker& worker, Row out,
                                                   HistogramRow&) {
    const auto [histogram, nth, quantile] = sources[series];
    for (size_t step = 0; step < out.size(); ++step) {
      const bool is_other = IsChange(estimator.quantiles[nth][0][step], quantile);
      out[step] = is_other ? kAbsent : all[histogram].rows[nth][step];
    }
    return worker.usage.AddWork(out.size());
  };
  SB_RETURN_IF_ERROR(MergeEqualKeys(execution, result));
  return result;
}

double CountOfHistogram(const FloatHistogram& histogram) { return histogram.count(); }
double SumOfHistogram(const FloatHistogram& histogram) { return histogram.sum; }
double MeanOf(const FloatHistogram& histogram) { return histogram.sum / histogram.count(); }
double DeviationOf(const FloatHistogram& histogram) { return std::sqrt(VarianceOf(histogram)); }

// These functions ignore floats.
template <double (*kOf)(const FloatHistogram&), bool kReadsOnlyTotals>
StatusOr<Vector> OfNativeHistograms(const Evaluator& evaluator, const Expression& call) {
  SB_ASSIGN_OR_RETURN(Vector vector,
                      evaluator.ForHistogramFunction(kReadsOnlyTotals).Evaluate(call.operands[0]));
  vector.fill = [fill = std::move(vector.fill)](size_t series, Worker& worker, Row out,
                                                HistogramRow& histograms) {
    SB_RETURN_IF_ERROR(fill(series, worker, out, histograms));
    std::ranges::fill(out, kAbsent);
    SB_RETURN_IF_ERROR(ForEachHistogram(
        histograms, worker,
        [&](const FloatHistogram& histogram, size_t step) { out[step] = kOf(histogram); }));
    histograms.Clear();
    return OkStatus();
  };
  SB_RETURN_IF_ERROR(DropNames(evaluator.execution(), vector));
  return vector;
}

}  // namespace

std::vector<Function> HistogramFunctions() {
  using enum Type;
  return {
      {"histogram_quantile", {kScalar, kInstantVector}, HistogramQuantile},
      {"histogram_fraction", {kScalar, kScalar, kInstantVector}, HistogramFraction},
      {.name = "histogram_quantiles",
       .arguments = {kInstantVector, kString, kScalar, kScalar},
       .evaluate = HistogramQuantiles,
       .required = 3,
       .repeats_last = true},
      {"histogram_avg", {kInstantVector}, OfNativeHistograms<MeanOf, true>},
      {"histogram_count", {kInstantVector}, OfNativeHistograms<CountOfHistogram, true>},
      {"histogram_stddev", {kInstantVector}, OfNativeHistograms<DeviationOf, false>},
      {"histogram_stdvar", {kInstantVector}, OfNativeHistograms<VarianceOf, false>},
      {"histogram_sum", {kInstantVector}, OfNativeHistograms<SumOfHistogram, true>},
  };
}

}  // namespace silverback::query::promql
