#include "silverback/base/float_histogram.h"

#include <algorithm>
#include <array>
#include <cfloat>
#include <cmath>
#include <iterator>

namespace silverback {
namespace {

constexpr size_t kTotal = HistogramView::kTotal;
constexpr size_t kZero = HistogramView::kZero;
constexpr size_t kFirstBucket = HistogramView::kFirstBucket;
constexpr size_t kFinestBuckets = size_t{1} << kMaxSchema;

// The bounds of the finest schema from 1 up to 2. Clients widen their zero bucket to one of these,
// so they are rounded as Prometheus rounds them: each is a coarser bound times a root of two.
constexpr std::array<double, kFinestBuckets> kFinestBounds = [] {
  constexpr double kHalfRoots[kMaxSchema] = {
      0.5013556375251013, 0.5027149505564014, 0.5054446430258502, 0.5109485743270583,
      0.5221368912137069, 0.5452538663326288, 0.5946035575013605, 0.7071067811865475};
  std::array<double, kFinestBuckets> bounds = {1};
  for (size_t i = 1; i < bounds.size(); ++i)
    bounds[i] = bounds[i & (i - 1)] * 2 * kHalfRoots[std::countr_zero(i)];
  return bounds;
}();

bool HaveSameBounds(const HistogramLayout& a, const HistogramLayout& b) {
  return a.schema == b.schema && a.zero_threshold == b.zero_threshold &&
         a.custom_bounds == b.custom_bounds;
}

// Unlike ==, this ignores the type of the counts.
bool AreInterchangeable(const HistogramLayout& a, const HistogramLayout& b) {
  return &a == &b || (a.positive == b.positive && a.negative == b.negative && HaveSameBounds(a, b));
}

// Returns the first threshold from `threshold` on that splits no bucket with a count.
template <typename CountAt>
double ThresholdOnEdge(const HistogramLayout& layout, const CountAt& count_at, double threshold) {
  if (threshold == layout.zero_threshold) return threshold;
  size_t position = kFirstBucket;
  for (const std::vector<int32_t>* side : {&layout.negative, &layout.positive}) {
    for (const int64_t index : *side) {
      if (count_at(position++) == 0 || ExponentialBound(index - 1, layout.schema) >= threshold)
        continue;
      threshold = std::max(threshold, ExponentialBound(index, layout.schema));
    }
  }
  return threshold;
}

double CommonThreshold(const FloatHistogram& a, const FloatHistogram& b) {
  double threshold = std::max(a.layout->zero_threshold, b.layout->zero_threshold);
  if (a.layout->zero_threshold == b.layout->zero_threshold) return threshold;
  for (double before = -1; before != threshold;) {
    before = threshold;
    for (const FloatHistogram* histogram : {&a, &b}) {
      const auto count_at = [&](size_t position) { return histogram->counts[position]; };
      threshold = ThresholdOnEdge(*histogram->layout, count_at, threshold);
    }
  }
  return threshold;
}

// Whether the wider zero bucket ends between two bounds of the other layout's schema.
bool SplitsABucket(const HistogramLayout& a, const HistogramLayout& b) {
  if (a.zero_threshold == b.zero_threshold) return false;
  const double threshold = std::max(a.zero_threshold, b.zero_threshold);
  const int32_t schema = (a.zero_threshold < b.zero_threshold ? a : b).schema;
  if (std::isinf(threshold)) return false;
  return ExponentialBound(std::llround(std::ldexp(std::log2(threshold), schema)), schema) !=
         threshold;
}

// Says which bucket of `to` takes in a bucket of `from`. The bounds of `to` are some of those of
// `from`, but for its zero threshold, which may be any wider one.
struct Coarsening {
  // Returns the indexes, of one side of `from`, that do not go into the zero bucket.
  std::span<const int32_t> OutsideZero(std::span<const int32_t> indexes) const {
    if (to.zero_threshold == from.zero_threshold) return indexes;
    const auto is_inside = [&](int32_t index) {
      return ExponentialBound(index, from.schema) <= to.zero_threshold;
    };
    return {std::ranges::partition_point(indexes, is_inside), indexes.end()};
  }

  int32_t operator()(int32_t index) const {
    if (!from.is_custom())
      return static_cast<int32_t>(((int64_t{index} - 1) >> (from.schema - to.schema)) + 1);
    const std::vector<double>& bounds = to.custom_bounds;
    if (bounds.size() == from.custom_bounds.size()) return index;
    const double upper = static_cast<size_t>(index) < from.custom_bounds.size()
                             ? from.custom_bounds[index]
                             : HUGE_VAL;
    return static_cast<int32_t>(std::ranges::lower_bound(bounds, upper) - bounds.begin());
  }

  const HistogramLayout& from;
  const HistogramLayout& to;
};

constexpr std::array kSides = {&HistogramLayout::negative, &HistogramLayout::positive};

// Lists in `common`, which has its bounds already, each bucket that takes in one of `a` or `b`.
void ListBuckets(const HistogramLayout& a, const HistogramLayout& b, HistogramLayout& common) {
  const Coarsening from_a{a, common};
  const Coarsening from_b{b, common};
  for (const auto side : kSides) {
    const std::span<const int32_t> left = from_a.OutsideZero(a.*side);
    const std::span<const int32_t> right = from_b.OutsideZero(b.*side);
    std::vector<int32_t>& listed = common.*side;
    listed.clear();
    for (size_t i = 0, j = 0; i < left.size() || j < right.size();) {
      const int64_t x = i < left.size() ? from_a(left[i]) : INT64_MAX;
      const int64_t y = j < right.size() ? from_b(right[j]) : INT64_MAX;
      const auto lower = static_cast<int32_t>(std::min(x, y));
      if (listed.empty() || listed.back() != lower) listed.push_back(lower);
      i += x <= y ? 1 : 0;
      j += y <= x ? 1 : 0;
    }
  }
}

// Replaces `common` with the finest layout that can hold the counts of both `a` and `b`.
void MakeCommonLayout(const HistogramLayout& a, const HistogramLayout& b, double threshold,
                      HistogramLayout& common) {
  common.schema = std::min(a.schema, b.schema);
  common.has_float_counts = true;
  common.zero_threshold = threshold;
  common.custom_bounds.clear();
  std::ranges::set_intersection(a.custom_bounds, b.custom_bounds,
                                std::back_inserter(common.custom_bounds));
  ListBuckets(a, b, common);
}

// Replaces `positions` with where each count of `from` goes in `to`, which must list that bucket.
void MapPositions(const HistogramLayout& from, const HistogramLayout& to,
                  std::vector<uint32_t>& positions) {
  const Coarsening coarsen{from, to};
  positions.assign({kTotal, kZero});
  size_t first = kFirstBucket;
  for (const auto side : kSides) {
    const std::span<const int32_t> outside = coarsen.OutsideZero(from.*side);
    positions.insert(positions.end(), (from.*side).size() - outside.size(), kZero);
    size_t at = 0;
    for (const int32_t index : outside) {
      for (const int32_t target = coarsen(index); (to.*side)[at] < target;) ++at;
      positions.push_back(static_cast<uint32_t>(first + at));
    }
    first += (to.*side).size();
  }
}

// Like MapPositions, for layouts with the same bounds. Returns false if `to` lacks a bucket.
bool MapIntoSuperset(const HistogramLayout& from, const HistogramLayout& to,
                     std::vector<uint32_t>& positions) {
  positions.assign({kTotal, kZero});
  size_t first = kFirstBucket;
  for (const auto side : kSides) {
    const std::vector<int32_t>& listed = to.*side;
    size_t at = 0;
    for (const int32_t index : from.*side) {
      while (at < listed.size() && listed[at] < index) ++at;
      if (at == listed.size() || listed[at] != index) return false;
      positions.push_back(static_cast<uint32_t>(first + at++));
    }
    first += listed.size();
  }
  return true;
}

template <typename CountAt>
std::vector<double> CountsIn(const HistogramLayout& to, const HistogramLayout& from,
                             const CountAt& count_at) {
  std::vector<uint32_t> positions;
  MapPositions(from, to, positions);
  std::vector<double> counts(kFirstBucket + to.bucket_count());
  for (size_t i = 0; i < positions.size(); ++i) counts[positions[i]] += count_at(i);
  return counts;
}

// Requires interchangeable layouts.
bool AnyCountFell(const HistogramView& before, const HistogramView& after) {
  if (before.layout->has_float_counts == after.layout->has_float_counts) {
    // Without their top bit, integers and the bits of doubles both sort as the counts do.
    uint64_t top_bits = 0;
    for (size_t i = 0; i < after.counts.size(); ++i)
      top_bits |= (after.counts[i] - before.counts[i]) | after.counts[i] | before.counts[i];
    if (top_bits >> 63 == 0) return false;
  }
  for (size_t i = 0; i < after.counts.size(); ++i) {
    if (after.CountAt(i) < before.CountAt(i)) return true;
  }
  return false;
}

// Returns whether `holds(a, b)` is true of the counts of each bucket that either layout lists.
// Requires that they have the same bounds.
template <typename CountOfA, typename CountOfB, typename Holds>
bool HoldsForAllBuckets(const HistogramLayout& a, const CountOfA& count_of_a,
                        const HistogramLayout& b, const CountOfB& count_of_b, const Holds& holds) {
  size_t in_a = kFirstBucket;
  size_t in_b = kFirstBucket;
  for (const auto side : kSides) {
    const std::vector<int32_t>& left = a.*side;
    const std::vector<int32_t>& right = b.*side;
    for (size_t i = 0, j = 0; i < left.size() || j < right.size();) {
      const int64_t x = i < left.size() ? left[i] : INT64_MAX;
      const int64_t y = j < right.size() ? right[j] : INT64_MAX;
      if (!holds(x <= y ? count_of_a(in_a + i++) : 0, y <= x ? count_of_b(in_b + j++) : 0))
        return false;
    }
    in_a += left.size();
    in_b += right.size();
  }
  return true;
}

template <typename Of>
void ScaleCounts(FloatHistogram& histogram, double operand, const Of& of) {
  histogram.sum = of(histogram.sum);
  // Only these operands can make something of nothing.
  const size_t scaled = std::isnan(of(0)) ? kFirstBucket : histogram.counts.size();
  for (double& count : std::span(histogram.counts).first(scaled)) count = of(count);
  for (double& count : std::span(histogram.counts).subspan(scaled))
    count = count == 0 ? 0 : of(count);
  if (operand < 0) histogram.hint = ResetHint::kGauge;
}

// This is Knuth's two-sum.
[[gnu::always_inline]] inline void AddCompensated(double term, double& total, double& error) {
  const double before = total;
  const double after = before + term;
  const double taken = after - before;
  error += (before - (after - taken)) + (term - taken);
  total = after;
}

double Compensated(double total, double error) {
  return std::isfinite(error) ? total + error : total;
}

}  // namespace

double ExponentialBound(int64_t index, int32_t schema) {
  constexpr int64_t kOverflow = int64_t{DBL_MAX_EXP} << kMaxSchema;
  const int64_t finest = index * (int64_t{1} << (kMaxSchema - schema));
  // The largest double has a bucket that ends at it, and infinity has the next to itself.
  if (finest >= kOverflow) return finest == kOverflow ? DBL_MAX : HUGE_VAL;
  return std::ldexp(kFinestBounds[static_cast<size_t>(finest) % kFinestBuckets],
                    static_cast<int>(std::max(finest, -2 * kOverflow) >> kMaxSchema));
}

BucketBounds BoundsAt(const HistogramLayout& layout, size_t position) {
  const auto [lower, upper] = WholeBoundsAt(layout, position);
  if (position == kZero || layout.is_custom()) return {lower, upper};
  return std::signbit(lower) ? BucketBounds{lower, std::min(upper, -layout.zero_threshold)}
                             : BucketBounds{std::max(lower, layout.zero_threshold), upper};
}

BucketBounds WholeBoundsAt(const HistogramLayout& layout, size_t position) {
  if (position == kZero) return {-layout.zero_threshold, layout.zero_threshold};
  const size_t listed = position - kFirstBucket;
  const bool is_negative = listed < layout.negative.size();
  const int64_t index =
      is_negative ? layout.negative[listed] : layout.positive[listed - layout.negative.size()];
  if (layout.is_custom()) {
    const std::vector<double>& bounds = layout.custom_bounds;
    return {index == 0 ? -HUGE_VAL : bounds[index - 1],
            index == std::ssize(bounds) ? HUGE_VAL : bounds[index]};
  }
  const double inner = ExponentialBound(index - 1, layout.schema);
  const double outer = ExponentialBound(index, layout.schema);
  return is_negative ? BucketBounds{-outer, -inner} : BucketBounds{inner, outer};
}

bool IsCounterReset(const HistogramView& before, const HistogramView& after) {
  if (after.hint == ResetHint::kReset) return true;
  const HistogramLayout& earlier = *before.layout;
  const HistogramLayout& later = *after.layout;
  if (AreInterchangeable(earlier, later)) return AnyCountFell(before, after);

  const auto count_before = [&](size_t position) { return before.CountAt(position); };
  const auto count_after = [&](size_t position) { return after.CountAt(position); };
  const auto has_not_fallen = [](double first, double second) { return !(second < first); };
  if (count_after(kTotal) < count_before(kTotal)) return true;
  if (HaveSameBounds(earlier, later)) {
    return count_after(kZero) < count_before(kZero) ||
           !HoldsForAllBuckets(earlier, count_before, later, count_after, has_not_fallen);
  }
  if (earlier.is_custom() != later.is_custom() || later.schema > earlier.schema ||
      later.zero_threshold < earlier.zero_threshold ||
      ThresholdOnEdge(earlier, count_before, later.zero_threshold) != later.zero_threshold)
    return true;
  HistogramLayout common;
  MakeCommonLayout(earlier, later, later.zero_threshold, common);
  return !std::ranges::equal(CountsIn(common, earlier, count_before),
                             CountsIn(common, later, count_after), has_not_fallen);
}

void FloatHistogram::Assign(const HistogramLayout::Ptr& its_layout,
                            const HistogramView& histogram) {
  layout = its_layout;
  counts.resize(histogram.counts.size());
  if (layout->has_float_counts) {
    std::ranges::transform(histogram.counts, counts.begin(), FromBits);
  } else {
    std::ranges::transform(histogram.counts, counts.begin(),
                           [](uint64_t count) { return static_cast<double>(count); });
  }
  sum = histogram.sum;
  hint = histogram.hint;
}

void FloatHistogram::AppendTo(Histograms& column) const {
  HistogramLayout::Ptr stored = column.empty() ? layout : column.LayoutOf(column.size() - 1);
  if (!stored->has_float_counts || !AreInterchangeable(*stored, *layout)) stored = layout;
  if (!stored->has_float_counts) {
    auto with_floats = std::make_shared<HistogramLayout>(*layout);
    with_floats->has_float_counts = true;
    stored = std::move(with_floats);
  }
  std::ranges::transform(counts, column.AddRows(stored, {&sum, 1}, {&hint, 1}).begin(), ToBits);
}

void FloatHistogram::Multiply(double factor) {
  ScaleCounts(*this, factor, [factor](double value) { return value * factor; });
}

void FloatHistogram::Divide(double divisor) {
  if (divisor == 0) std::ranges::fill(std::span(counts).subspan(kFirstBucket), 0);
  ScaleCounts(*this, divisor, [divisor](double value) { return value / divisor; });
}

void FloatHistogram::ReduceSchema(int32_t schema) {
  if (layout->is_custom() || schema >= layout->schema) return;
  auto reduced = std::make_shared<HistogramLayout>();
  MakeCommonLayout(*layout, {.schema = schema, .zero_threshold = layout->zero_threshold},
                   layout->zero_threshold, *reduced);
  counts = CountsIn(*reduced, *layout, [&](size_t position) { return counts[position]; });
  layout = std::move(reduced);
}

bool FloatHistogram::Equals(const FloatHistogram& other) const {
  return ToBits(sum) == ToBits(other.sum) && ToBits(count()) == ToBits(other.count()) &&
         (layout->is_custom() || ToBits(zero_count()) == ToBits(other.zero_count())) &&
         HaveSameBounds(*layout, *other.layout) &&
         HoldsForAllBuckets(
             *layout, [&](size_t position) { return counts[position]; }, *other.layout,
             [&](size_t position) { return other.counts[position]; },
             [](double a, double b) { return a == b || ToBits(a) == ToBits(b); });
}

void HistogramSum::Scale(double factor) {
  if (empty()) return;
  total_.Multiply(factor);
  for (double& error : errors_) error *= factor;
  sum_error_ *= factor;
}

void HistogramSum::CopyTo(FloatHistogram& out) const {
  out = total_;
  std::ranges::transform(total_.counts, errors_, out.counts.begin(), Compensated);
  out.sum = Compensated(total_.sum, sum_error_);
}

Combination HistogramAdder::Add(HistogramSum& to, const FloatHistogram& term) {
  if (to.empty()) {
    to.total_ = term;
    to.errors_.assign(term.counts.size(), 0);
    to.sum_error_ = 0;
    return {};
  }
  const Combination combination = Align(to.total_, term);
  if (combination.is_incompatible) return combination;
  Spread(to.errors_);
  AddCompensated(term.sum, to.total_.sum, to.sum_error_);
  const std::span<const double> terms = term.counts;
  double* const totals = to.total_.counts.data();
  double* const errors = to.errors_.data();
  if (right_.is_common) {
    for (size_t i = 0; i < terms.size(); ++i) AddCompensated(terms[i], totals[i], errors[i]);
  } else {
    const uint32_t* const positions = right_.positions.data();
    for (size_t i = 0; i < terms.size(); ++i)
      AddCompensated(terms[i], totals[positions[i]], errors[positions[i]]);
  }
  return combination;
}

Combination HistogramAdder::Add(HistogramSum& to, const HistogramSum& terms) {
  if (terms.empty()) return {};
  if (to.empty()) {
    to = terms;
    return {};
  }
  const Combination combination = Add(to, terms.total_);
  if (combination.is_incompatible) return combination;
  for (size_t i = 0; i < terms.errors_.size(); ++i)
    to.errors_[right_.is_common ? i : right_.positions[i]] += terms.errors_[i];
  to.sum_error_ += terms.sum_error_;
  return combination;
}

Combination HistogramAdder::Combine(FloatHistogram& to, const FloatHistogram& term, double sign) {
  const Combination combination = Align(to, term);
  if (combination.is_incompatible) return combination;
  to.sum += sign * term.sum;
  const std::span<const double> terms = term.counts;
  if (right_.is_common) {
    for (size_t i = 0; i < terms.size(); ++i) to.counts[i] += sign * terms[i];
  } else {
    for (size_t i = 0; i < terms.size(); ++i) to.counts[right_.positions[i]] += sign * terms[i];
  }
  return combination;
}

Combination HistogramAdder::Align(FloatHistogram& to, const FloatHistogram& term) {
  if (to.layout->is_custom() != term.layout->is_custom()) return {.is_incompatible = true};
  const bool depends_on_order = SplitsABucket(*to.layout, *term.layout);
  const double threshold = CommonThreshold(to, term);
  if (common_ == nullptr || common_->zero_threshold != threshold ||
      !AreInterchangeable(*right_.layout, *term.layout) ||
      !AreInterchangeable(*left_.layout, *to.layout))
    Plan(to.layout, term.layout, threshold);
  Spread(to.counts);
  to.layout = common_;

  Combination combination{.has_fewer_bounds = has_fewer_bounds_,
                          .depends_on_order = depends_on_order};
  if (to.hint != term.hint) {
    const auto either_is = [&](ResetHint hint) { return to.hint == hint || term.hint == hint; };
    combination.hints_conflict = either_is(ResetHint::kReset) && either_is(ResetHint::kNoReset);
    to.hint = either_is(ResetHint::kGauge) ? ResetHint::kGauge : ResetHint::kUnknown;
  }
  return combination;
}

void HistogramAdder::Plan(const HistogramLayout::Ptr& left, const HistogramLayout::Ptr& right,
                          double threshold) {
  left_.layout = left;
  right_.layout = right;
  has_fewer_bounds_ = left->custom_bounds != right->custom_bounds;
  if (AreInterchangeable(*left, *right)) {
    common_ = left;
    left_.is_common = right_.is_common = true;
    return;
  }
  // A sum of many series soon lists all the buckets of the next one.
  if (HaveSameBounds(*left, *right) && MapIntoSuperset(*right, *left, right_.positions)) {
    common_ = left;
    left_.is_common = true;
    right_.is_common = false;
    return;
  }
  MakeCommonLayout(*left, *right, threshold, draft_);
  for (Side* side : {&left_, &right_}) {
    side->is_common = AreInterchangeable(*side->layout, draft_);
    if (!side->is_common) MapPositions(*side->layout, draft_, side->positions);
  }
  common_ = left_.is_common    ? left
            : right_.is_common ? right
                               : std::make_shared<const HistogramLayout>(draft_);
}

void HistogramAdder::Spread(std::vector<double>& counts) {
  if (left_.is_common) return;
  spread_.assign(kFirstBucket + common_->bucket_count(), 0);
  for (size_t i = 0; i < counts.size(); ++i) spread_[left_.positions[i]] += counts[i];
  counts.swap(spread_);
}

}  // namespace silverback
