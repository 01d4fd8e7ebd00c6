#include "silverback/query/promql/aggregations.h"

#include <absl/container/flat_hash_map.h>

#include <algorithm>

#include "silverback/query/number_text.h"
#include "silverback/query/promql/functions.h"
#include "silverback/query/promql/group_accumulators.h"
#include "silverback/query/promql/histogram_accumulators.h"
#include "silverback/query/promql/histogram_text.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::query::promql {
namespace {

struct MemberCount {
  void Add(double /*value*/) { ++count; }
  void Add(const MemberCount& other) { count += other.count; }
  double value() const { return static_cast<double>(count); }

  int64_t count = 0;
};

struct AlwaysOne {
  void Add(double /*value*/) {}
  void Add(const AlwaysOne& /*other*/) {}
  static double value() { return 1; }
};

// Only sum and avg are given histograms to accumulate.
template <typename State>
constexpr HistogramAggregate::Kind kKindOf =
    std::is_same_v<State, Mean> ? HistogramAggregate::Kind::kMean : HistogramAggregate::Kind::kSum;

// With many groups, one thread accumulates each group when its row is needed.
template <typename State>
Vector AccumulateByGroup(Execution& execution, Fill fill, Groups groups) {
  std::vector<std::string> keys = groups.keys();
  return {std::move(keys), [&execution, fill = std::move(fill), groups = std::move(groups)](
                               size_t group, Worker& worker, Row out, HistogramRow& histograms) {
            GroupAccumulators<State> accumulators;
            std::optional<HistogramAccumulators> of_histograms;
            SB_RETURN_IF_ERROR(accumulators.Start(execution.budget(), 1, out.size()));
            for (const uint32_t member : groups.MembersOf(group)) {
              SB_RETURN_IF_ERROR(fill(member, worker, out, histograms));
              accumulators.Add(0, out);
              if (histograms.empty()) continue;
              if (!of_histograms) of_histograms.emplace(execution.budget(), kKindOf<State>);
              SB_RETURN_IF_ERROR(of_histograms->Add(0, out.size(), histograms, worker.usage));
            }
            GroupAccumulators<State>::Finish({&accumulators, 1}, 0, out);
            if (!of_histograms) return OkStatus();
            return HistogramAccumulators::Finish({&*of_histograms, 1}, 0, worker, out, histograms);
          }};
}

// With few groups, threads take stripes of the series, and each stripe has its own accumulators.
// The stripes depend on the data alone, so the rounding does too.
template <typename State>
StatusOr<Vector> AccumulateByStripe(Execution& execution, size_t steps, const Fill& fill,
                                    const Groups& groups, size_t stripes) {
  std::vector<GroupAccumulators<State>> accumulators(stripes);
  const auto of_histograms = std::make_shared<std::vector<HistogramAccumulators>>();
  of_histograms->reserve(stripes);
  while (of_histograms->size() < stripes)
    of_histograms->emplace_back(execution.budget(), kKindOf<State>);
  SB_RETURN_IF_ERROR(execution.ForEach(stripes, [&](size_t stripe, Worker& worker) {
    SB_RETURN_IF_ERROR(accumulators[stripe].Start(execution.budget(), groups.size(), steps));
    SB_ASSIGN_OR_RETURN(const Rows row, Rows::Make(execution.budget(), 1, steps));
    ScratchRow histograms(worker);
    const size_t count = groups.members().size();
    for (size_t i = stripe * count / stripes; i < (stripe + 1) * count / stripes; ++i) {
      SB_RETURN_IF_ERROR(fill(i, worker, row[0], histograms));
      accumulators[stripe].Add(groups.GroupOf(i), row[0]);
      if (histograms.empty()) continue;
      SB_RETURN_IF_ERROR(
          (*of_histograms)[stripe].Add(groups.GroupOf(i), steps, histograms, worker.usage));
    }
    return OkStatus();
  }));
  return Vector{
      groups.keys(), [accumulators = std::move(accumulators), of_histograms](
                         size_t group, Worker& worker, Row out, HistogramRow& histograms) {
        GroupAccumulators<State>::Finish(accumulators, group, out);
        return HistogramAccumulators::Finish(*of_histograms, group, worker, out, histograms);
      }};
}

template <typename State>
StatusOr<Vector> AccumulateGroups(const Evaluator& evaluator, Fill fill, Groups groups) {
  constexpr size_t kMaxStripedGroups = 64;
  constexpr size_t kMinMembersPerStripe = 8;
  constexpr size_t kMaxStripedCells = size_t{1} << 20;
  if (groups.size() == 0) return Vector();
  SB_RETURN_IF_ERROR(evaluator.execution().ReserveMemory(groups.memory_bytes()));
  const size_t count = groups.members().size();
  const size_t stripes =
      std::min({count / (groups.size() * kMinMembersPerStripe),
                kMaxStripedCells / (groups.size() * evaluator.steps()), 16 + count / 4096});
  if (stripes < 2 || groups.size() > kMaxStripedGroups) {
    return AccumulateByGroup<State>(evaluator.execution(), std::move(fill), std::move(groups));
  }
  return AccumulateByStripe<State>(evaluator.execution(), evaluator.steps(), fill, groups, stripes);
}

enum class OnHistograms : uint8_t { kAdd, kCount, kIgnore };

template <typename State, OnHistograms kOnHistograms = OnHistograms::kIgnore>
StatusOr<Vector> Aggregate(const Evaluator& evaluator, const Expression& call) {
  SB_ASSIGN_OR_RETURN(Vector input,
                      call.labels.keeps_listed
                          ? evaluator.EvaluateProjected(call.operands[0], call.labels.names)
                          : evaluator.Evaluate(call.operands[0]));
  if (kOnHistograms == OnHistograms::kCount) input.fill = HistogramsAsOnes(std::move(input.fill));
  if (kOnHistograms == OnHistograms::kIgnore)
    input.fill = WithoutHistograms(std::move(input.fill), call.function->name);
  return AccumulateGroups<State>(evaluator, std::move(input.fill), Groups(input.keys, call.labels));
}

StatusOr<Vector> QuantileAcross(const Evaluator& evaluator, const Expression& call) {
  SB_ASSIGN_OR_RETURN(const Rows quantiles, evaluator.EvaluateQuantile(call.operands[0]));
  SB_ASSIGN_OR_RETURN(Vector input, evaluator.Evaluate(call.operands[1]));
  input.fill = WithoutHistograms(std::move(input.fill), call.function->name);
  SB_ASSIGN_OR_RETURN(const Rows rows,
                      ComputeRows(evaluator.execution(), input, evaluator.steps()));
  const Groups groups(input.keys, call.labels);
  SB_RETURN_IF_ERROR(evaluator.execution().ReserveMemory(groups.memory_bytes()));
  return Vector{groups.keys(), [=](size_t group, Worker& worker, Row out, HistogramRow&) {
                  std::vector<double> values;
                  for (size_t step = 0; step < out.size(); ++step) {
                    values.clear();
                    for (const uint32_t member : groups.MembersOf(group)) {
                      if (!IsAbsent(rows[member][step])) values.push_back(rows[member][step]);
                    }
                    std::ranges::sort(values, NanFirst());
                    out[step] =
                        values.empty() ? kAbsent : QuantileOfSorted(quantiles[0][step], values);
                    SB_RETURN_IF_ERROR(worker.usage.AddWork(8 * groups.MembersOf(group).size()));
                  }
                  return OkStatus();
                }};
}

// Keeps the best k series of one group at each step, as its members stream by.
class TopKHeaps {
 public:
  TopKHeaps(Execution& execution, ConstRow counts, bool highest)
      : execution_(execution), counts_(counts), better_{highest}, heaps_(counts.size()) {}

  Status Offer(uint32_t series, ConstRow row) {
    size_t added = 0;
    for (size_t step = 0; step < row.size(); ++step) {
      if (IsAbsent(row[step]) || counts_[step] < 1) continue;
      const Entry entry{row[step], offered_, series};
      std::vector<Entry>& heap = heaps_[step];  // The worst entry is on top.
      if (static_cast<double>(heap.size() + 1) <= counts_[step]) {
        heap.push_back(entry);
        ++added;
      } else if (better_(entry, heap.front())) {
        std::ranges::pop_heap(heap, better_);
        heap.back() = entry;
      } else {
        continue;
      }
      std::ranges::push_heap(heap, better_);
    }
    ++offered_;
    return execution_.ReserveMemory(added * (sizeof(Entry) + sizeof(Point)));
  }

  // Visits each step's entries, the best first, and empties the heaps.
  void Drain(absl::FunctionRef<void(uint32_t series, Point point)> visit) {
    for (uint32_t step = 0; step < heaps_.size(); ++step) {
      std::ranges::sort_heap(heaps_[step], better_);
      for (const Entry& entry : heaps_[step]) visit(entry.series, {step, entry.value});
      heaps_[step].clear();
    }
  }

 private:
  struct Entry {
    double value;
    uint32_t arrival;
    uint32_t series;
  };
  // NaN ranks last for both topk and bottomk. Of equal values, the one that came first wins.
  struct Better {
    bool operator()(const Entry& a, const Entry& b) const {
      const double sign = highest ? 1 : -1;
      if (NanFirst()(sign * b.value, sign * a.value)) return true;
      return !NanFirst()(sign * a.value, sign * b.value) && a.arrival < b.arrival;
    }
    bool highest;
  };

  Execution& execution_;
  const ConstRow counts_;
  const Better better_;
  std::vector<std::vector<Entry>> heaps_;
  uint32_t offered_ = 0;
};

template <bool kHighest>
StatusOr<Vector> TopK(const Evaluator& evaluator, const Expression& call) {
  Execution& execution = evaluator.execution();
  SB_ASSIGN_OR_RETURN(const Rows counts, EvaluateSeriesCount(evaluator, call));
  SB_ASSIGN_OR_RETURN(Vector input, evaluator.Evaluate(call.operands[1]));
  if (std::ranges::max(counts[0]) >= 1)
    input.fill = WithoutHistograms(std::move(input.fill), call.function->name);
  const std::vector<uint32_t> by_labels = PositionsInOrder(input);
  const Groups groups(by_labels.size(), [&](size_t i, std::string& key) {
    call.labels.Apply(input.keys[by_labels[i]], key);
  });
  std::vector<uint32_t> order;
  for (const uint32_t member : groups.members()) order.push_back(by_labels[member]);

  std::vector<std::string> keys;
  std::vector<std::vector<Point>> points;
  absl::flat_hash_map<uint32_t, size_t> places;
  const auto keep = [&](uint32_t series, Point point) {
    const auto [place, is_new] = places.try_emplace(series, keys.size());
    if (is_new) {
      keys.push_back(input.keys[series]);
      points.emplace_back();
    }
    points[place->second].push_back(point);
  };
  SB_RETURN_IF_ERROR(execution.ReserveMemory(evaluator.steps() * sizeof(std::vector<Point>)));
  TopKHeaps heaps(execution, counts[0], kHighest);
  size_t group = 0;
  SB_RETURN_IF_ERROR(
      VisitRows(execution, input, order, evaluator.steps(), [&](uint32_t i, ConstRow row) {
        SB_RETURN_IF_ERROR(heaps.Offer(i, row));
        if (i != by_labels[groups.MembersOf(group).back()]) return OkStatus();
        heaps.Drain(keep);
        ++group;
        return OkStatus();
      }));
  Vector result = FromPoints(std::move(keys), std::move(points));
  // No one order ranks the series at several steps, and ties must not depend on the other steps.
  result.ordered = evaluator.steps() == 1;
  return result;
}

StatusOr<Vector> CountValues(const Evaluator& evaluator, const Expression& call) {
  Execution& execution = evaluator.execution();
  const std::string& label = call.operands[0].text;
  SB_RETURN_IF_ERROR(CheckLabelName(call, label));
  SB_ASSIGN_OR_RETURN(const Vector input, evaluator.Evaluate(call.operands[1]));
  LabelFilter filter = call.labels;
  if (filter.keeps_listed) filter.names.push_back(label);

  absl::flat_hash_map<std::string, size_t> places;
  std::vector<std::string> keys;
  std::vector<absl::flat_hash_map<uint32_t, double>> counts;
  const auto count = [&](uint32_t series, ConstRow row, const HistogramRow& histograms) {
    size_t place = 0;
    for (uint32_t step = 0; step < row.size(); ++step) {
      if (!IsPresent(row, histograms, step)) continue;
      const FloatHistogram* const histogram = histograms.At(step);
      if (step == 0 || histogram != nullptr || ToBits(row[step]) != ToBits(row[step - 1])) {
        const std::string value =
            histogram != nullptr ? FormatHistogram(*histogram) : FormatPlainly(row[step]);
        std::string key;
        filter.Apply(WithLabel(input.keys[series], label, value), key);
        place = places.try_emplace(key, keys.size()).first->second;
        if (place == keys.size()) {
          SB_RETURN_IF_ERROR(execution.ReserveMemory(2 * key.size() + 256));
          keys.push_back(std::move(key));
          counts.emplace_back();
        }
      }
      if (counts[place][step]++ == 0)
        SB_RETURN_IF_ERROR(execution.ReserveMemory(3 * sizeof(Point)));
    }
    return OkStatus();
  };
  SB_RETURN_IF_ERROR(
      VisitRows(execution, input, AllPositions(input.keys.size()), evaluator.steps(), count));
  std::vector<std::vector<Point>> points(keys.size());
  for (size_t i = 0; i < keys.size(); ++i) {
    for (const auto& [step, value] : counts[i]) points[i].push_back({step, value});
  }
  return FromPoints(std::move(keys), std::move(points));
}

}  // namespace

StatusOr<Vector> Presence(const Evaluator& evaluator, Fill members, Groups groups) {
  return AccumulateGroups<AlwaysOne>(evaluator, HistogramsAsOnes(std::move(members)),
                                     std::move(groups));
}

StatusOr<Rows> EvaluateSeriesCount(const Evaluator& evaluator, const Expression& call) {
  SB_ASSIGN_OR_RETURN(Rows counts, evaluator.EvaluateScalar(call.operands[0]));
  for (const double count : counts[0]) {
    if (!(count < 0x1p63))
      return EvaluationError("{} cannot take {} series", call.function->name, count);
  }
  return counts;
}

std::vector<Function> Aggregations() {
  using enum Type;
  std::vector<Function> functions = {
      {"sum", {kInstantVector}, Aggregate<Sum, OnHistograms::kAdd>},
      {"avg", {kInstantVector}, Aggregate<Mean, OnHistograms::kAdd>},
      {"min", {kInstantVector}, Aggregate<Minimum>},
      {"max", {kInstantVector}, Aggregate<Maximum>},
      {"count", {kInstantVector}, Aggregate<MemberCount, OnHistograms::kCount>},
      {"group", {kInstantVector}, Aggregate<AlwaysOne, OnHistograms::kCount>},
      {"stdvar", {kInstantVector}, Aggregate<Variance>},
      {"stddev", {kInstantVector}, Aggregate<Deviation>},
      {"quantile", {kScalar, kInstantVector}, QuantileAcross},
      {"topk", {kScalar, kInstantVector}, TopK<true>},
      {"bottomk", {kScalar, kInstantVector}, TopK<false>},
      {"count_values", {kString, kInstantVector}, CountValues},
  };
  for (Function& function : functions) function.aggregates = true;
  return functions;
}

}  // namespace silverback::query::promql
