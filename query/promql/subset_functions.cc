// The functions that pick or order series by their labels, whatever their values are.
#include <algorithm>
#include <memory>

#include "silverback/base/hash.h"
#include "silverback/query/promql/functions.h"
#include "silverback/query/text_scanner.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::query::promql {
namespace {

// Returns the series at some distinct positions, in that order.
Vector Picked(Vector input, std::vector<uint32_t> positions) {
  Vector result{{}, {}, input.ordered};
  result.keys.reserve(positions.size());
  for (const uint32_t position : positions) result.keys.push_back(std::move(input.keys[position]));
  result.fill = [positions = std::move(positions), fill = std::move(input.fill)](
                    size_t series, Worker& worker, Row out, HistogramRow& histograms) {
    return fill(positions[series], worker, out, histograms);
  };
  return result;
}

// Keeps the first k series of a group at each step, as its members stream by.
class FirstSeries {
 public:
  FirstSeries(Execution& execution, ConstRow counts) : execution_(execution), counts_(counts) {}

  void StartGroup() {
    wanted_.assign(counts_.begin(), counts_.end());
    open_steps_ = std::ranges::count_if(wanted_, [](double count) { return count >= 1; });
  }
  bool is_full() const { return open_steps_ == 0; }

  Status Offer(const std::string& key, ConstRow row, const HistogramRow& histograms) {
    std::vector<Point> points;
    HistogramRow kept(execution_.budget());
    for (uint32_t step = 0; step < row.size(); ++step) {
      if (wanted_[step] < 1 || !IsPresent(row, histograms, step)) continue;
      if (--wanted_[step] < 1) --open_steps_;
      if (const FloatHistogram* histogram = histograms.At(step)) {
        SB_RETURN_IF_ERROR(kept.Copy(step, *histogram));
      } else {
        points.push_back({step, row[step]});
      }
    }
    if (points.empty() && kept.empty()) return OkStatus();
    SB_RETURN_IF_ERROR(execution_.ReserveKey(key));
    SB_RETURN_IF_ERROR(execution_.ReserveMemory(points.capacity() * sizeof(Point)));
    keys_.push_back(key);
    points_.push_back(std::move(points));
    histograms_->push_back(std::move(kept));
    return OkStatus();
  }

  Vector Take() {
    Vector result = FromPoints(std::move(keys_), std::move(points_));
    result.fill = [fill = std::move(result.fill), kept = histograms_](
                      size_t series, Worker& worker, Row out, HistogramRow& histograms) {
      SB_RETURN_IF_ERROR(fill(series, worker, out, histograms));
      return histograms.CopyAll((*kept)[series]);
    };
    return result;
  }

 private:
  Execution& execution_;
  const ConstRow counts_;
  std::vector<double> wanted_;  // For each step, how many more series the group may have.
  ptrdiff_t open_steps_ = 0;
  std::vector<std::string> keys_;
  std::vector<std::vector<Point>> points_;
  std::shared_ptr<std::vector<HistogramRow>> histograms_ =
      std::make_shared<std::vector<HistogramRow>>();
};

// The series are computed in growing batches, and once a group is full its others are never read.
StatusOr<Vector> LimitK(const Evaluator& evaluator, const Expression& call) {
  Execution& execution = evaluator.execution();
  SB_ASSIGN_OR_RETURN(const Rows counts, EvaluateSeriesCount(evaluator, call));
  SB_ASSIGN_OR_RETURN(const Vector input, evaluator.Evaluate(call.operands[1]));
  const std::vector<uint32_t> order = PositionsInOrder(input);
  const Groups groups(order.size(), [&](size_t i, std::string& key) {
    call.labels.Apply(input.keys[order[i]], key);
  });
  SB_RETURN_IF_ERROR(
      execution.ReserveMemory(groups.memory_bytes() + evaluator.steps() * sizeof(double)));
  const Vector in_order{{}, [&](size_t i, Worker& worker, Row out, HistogramRow& histograms) {
                          return input.fill(order[i], worker, out, histograms);
                        }};

  FirstSeries first(execution, counts[0]);
  uint32_t group = UINT32_MAX;
  const auto offer = [&](uint32_t i, ConstRow row, const HistogramRow& histograms) {
    if (std::exchange(group, groups.GroupOf(i)) != groups.GroupOf(i)) first.StartGroup();
    return first.Offer(input.keys[order[i]], row, histograms);
  };
  constexpr size_t kFirstBatch = 16;
  size_t batch = kFirstBatch;
  for (std::span<const uint32_t> rest = groups.members(); !rest.empty();) {
    const std::span<const uint32_t> taken = rest.first(std::min(batch, rest.size()));
    SB_RETURN_IF_ERROR(VisitRows(execution, in_order, taken, evaluator.steps(), offer));
    rest = rest.subspan(taken.size());
    batch *= 2;
    for (; first.is_full() && !rest.empty() && groups.GroupOf(rest[0]) == group;
         rest = rest.subspan(1)) {
      batch = kFirstBatch;
    }
  }
  Vector result = first.Take();
  result.ordered = input.ordered;
  return result;
}

// Returns where a series lies between 0 and 1. The hash is the one that Prometheus takes of its
// labels, so that both pick the same series.
double PlaceOf(std::string_view key, std::string& scratch) {
  scratch.clear();
  for (const storage::Label label : storage::LabelRange(key)) {
    for (const std::string_view text : {label.name, label.value}) {
      // A length from 255 on is the byte 255 and then three bytes, the lowest first.
      const size_t size = text.size();
      scratch += static_cast<char>(std::min<size_t>(size, 255));
      for (int byte = 0; size >= 255 && byte < 3; ++byte)
        scratch += static_cast<char>(size >> (8 * byte));
      scratch += text;
    }
  }
  return static_cast<double>(Xxh64(AsBytes(scratch))) * 0x1p-64;
}

// A negative ratio takes from the other end, so r and r - 1 pick complements.
bool IsWithinRatio(double place, double ratio) {
  return ratio < 0 ? place >= 1 + ratio : place < ratio || ratio >= 1;
}

StatusOr<Vector> LimitRatio(const Evaluator& evaluator, const Expression& call) {
  SB_ASSIGN_OR_RETURN(const Rows ratios, evaluator.EvaluateScalar(call.operands[0]));
  if (std::ranges::any_of(ratios[0], [](double ratio) { return std::isnan(ratio); })) {
    return EvaluationError("limit_ratio cannot take a ratio of NaN");
  }
  const auto [lowest, highest] = std::ranges::minmax(ratios[0]);
  if (lowest < -1 || highest > 1) {
    evaluator.execution().AddWarning(
        "a ratio should be between -1 and 1; any other takes all series");
  }
  SB_ASSIGN_OR_RETURN(Vector input, evaluator.Evaluate(call.operands[1]));
  std::vector<uint32_t> positions;
  std::vector<double> places;
  std::string scratch;
  for (uint32_t series = 0; series < input.keys.size(); ++series) {
    const double place = PlaceOf(input.keys[series], scratch);
    if (!IsWithinRatio(place, lowest) && !IsWithinRatio(place, highest)) continue;
    positions.push_back(series);
    places.push_back(place);
  }
  Vector result = Picked(std::move(input), std::move(positions));
  if (lowest == highest) return result;
  result.fill = [ratios, places = std::move(places), fill = std::move(result.fill)](
                    size_t series, Worker& worker, Row out, HistogramRow& histograms) {
    SB_RETURN_IF_ERROR(fill(series, worker, out, histograms));
    for (size_t step = 0; step < out.size(); ++step) {
      if (IsWithinRatio(places[series], ratios[0][step])) continue;
      out[step] = kAbsent;
      histograms.Erase(step);
    }
    return worker.usage.AddWork(out.size());
  };
  return result;
}

// Takes the leading run of digits, or of other characters, from a text that is not empty.
std::string_view TakeRun(std::string_view& text) {
  const auto* end = std::ranges::find(text, !IsDigit(text[0]), IsDigit);
  const std::string_view run(text.begin(), end);
  text.remove_prefix(run.size());
  return run;
}

// Compares runs of digits as numbers, so that "v9" comes before "v10".
std::strong_ordering CompareNaturally(std::string_view a, std::string_view b) {
  const std::strong_ordering plainly = a <=> b;
  while (!a.empty() && !b.empty()) {
    std::string_view left = TakeRun(a);
    std::string_view right = TakeRun(b);
    if (IsDigit(left[0]) && IsDigit(right[0])) {
      left.remove_prefix(std::min(left.find_first_not_of('0'), left.size()));
      right.remove_prefix(std::min(right.find_first_not_of('0'), right.size()));
      if (left.size() != right.size()) return left.size() <=> right.size();
    }
    if (left != right) return left <=> right;
  }
  return a.size() == b.size() ? plainly : a.size() <=> b.size();
}

template <bool kDescends>
StatusOr<Vector> SortByLabel(const Evaluator& evaluator, const Expression& call) {
  WarnIfSortingSteps(evaluator, call);
  SB_ASSIGN_OR_RETURN(Vector input, evaluator.Evaluate(call.operands[0]));
  if (evaluator.steps() > 1) return input;
  const std::span<const Expression> labels = std::span(call.operands).subspan(1);
  SB_ASSIGN_OR_RETURN(const auto values,
                      Table<std::string_view>::Make(evaluator.execution().budget(),
                                                    input.keys.size(), labels.size()));
  for (size_t series = 0; series < input.keys.size(); ++series) {
    std::ranges::transform(labels, values[series].begin(), [&](const Expression& label) {
      return storage::LabelValue(input.keys[series], label.text);
    });
  }
  std::vector<uint32_t> order = AllPositions(input.keys.size());
  std::ranges::sort(order, [&](uint32_t a, uint32_t b) {
    const auto [left, right] = std::ranges::mismatch(values[a], values[b]);
    return left == values[a].end() ? storage::KeyLess(input.keys[a], input.keys[b])
                                   : std::is_lt(CompareNaturally(*left, *right));
  });
  if (kDescends) std::ranges::reverse(order);
  input.ordered = true;
  return Picked(std::move(input), std::move(order));
}

}  // namespace

std::vector<Function> SubsetFunctions() {
  using enum Type;
  return {
      {.name = "limitk",
       .arguments = {kScalar, kInstantVector},
       .evaluate = LimitK,
       .aggregates = true},
      {.name = "limit_ratio",
       .arguments = {kScalar, kInstantVector},
       .evaluate = LimitRatio,
       .aggregates = true},
      {.name = "sort_by_label",
       .arguments = {kInstantVector, kString},
       .evaluate = SortByLabel<false>,
       .required = 1,
       .repeats_last = true},
      {.name = "sort_by_label_desc",
       .arguments = {kInstantVector, kString},
       .evaluate = SortByLabel<true>,
       .required = 1,
       .repeats_last = true},
  };
}

}  // namespace silverback::query::promql
