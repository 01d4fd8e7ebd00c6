#include "silverback/query/pearson.h"

#include <algorithm>
#include <cmath>

// Highway compiles this file once for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "silverback/query/pearson.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace silverback::query::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

// Sums over the pairs in which both are finite, each measured from a centre.
struct Moments {
  double count = 0;
  double x = 0;
  double y = 0;
  double xx = 0;
  double yy = 0;
  double xy = 0;
};

// Takes whole vectors from `at` on, and moves it past them.
template <typename Tag>
void AddMoments(Tag tag, ConstRow xs, ConstRow ys, double x_centre, double y_centre, size_t& at,
                Moments& sums) {
  auto count = hn::Zero(tag);
  auto x = count;
  auto y = count;
  auto xx = count;
  auto yy = count;
  auto xy = count;
  for (; at + hn::Lanes(tag) <= xs.size(); at += hn::Lanes(tag)) {
    const auto next_x = hn::LoadU(tag, &xs[at]);
    const auto next_y = hn::LoadU(tag, &ys[at]);
    const auto both = hn::And(hn::IsFinite(next_x), hn::IsFinite(next_y));
    const auto dx = hn::IfThenElseZero(both, hn::Sub(next_x, hn::Set(tag, x_centre)));
    const auto dy = hn::IfThenElseZero(both, hn::Sub(next_y, hn::Set(tag, y_centre)));
    count = hn::Add(count, hn::IfThenElseZero(both, hn::Set(tag, 1.0)));
    x = hn::Add(x, dx);
    y = hn::Add(y, dy);
    xx = hn::MulAdd(dx, dx, xx);
    yy = hn::MulAdd(dy, dy, yy);
    xy = hn::MulAdd(dx, dy, xy);
  }
  sums.count += hn::GetLane(hn::SumOfLanes(tag, count));
  sums.x += hn::GetLane(hn::SumOfLanes(tag, x));
  sums.y += hn::GetLane(hn::SumOfLanes(tag, y));
  sums.xx += hn::GetLane(hn::SumOfLanes(tag, xx));
  sums.yy += hn::GetLane(hn::SumOfLanes(tag, yy));
  sums.xy += hn::GetLane(hn::SumOfLanes(tag, xy));
}

Moments MomentsAround(ConstRow xs, ConstRow ys, double x_centre, double y_centre) {
  Moments sums;
  size_t at = 0;
  AddMoments(hn::ScalableTag<double>(), xs, ys, x_centre, y_centre, at, sums);
  AddMoments(hn::CappedTag<double, 1>(), xs, ys, x_centre, y_centre, at, sums);
  return sums;
}

}  // namespace

// The second pass, around the means, keeps the digits of a small change on a large level.
std::optional<Correlation> PearsonKernel(ConstRow xs, ConstRow ys) {
  const Moments rough = MomentsAround(xs, ys, 0, 0);
  if (rough.count < 2) return std::nullopt;
  const Moments sums = MomentsAround(xs, ys, rough.x / rough.count, rough.y / rough.count);
  const double xx = sums.xx - sums.x * sums.x / sums.count;
  const double yy = sums.yy - sums.y * sums.y / sums.count;
  const double xy = sums.xy - sums.x * sums.y / sums.count;
  // A change of a few units in the last place is the rounding of a mean or a rate.
  constexpr double kNoise = 1e-14 * 1e-14;
  if (!(xx > kNoise * rough.xx && yy > kNoise * rough.yy)) return std::nullopt;
  return Correlation{std::clamp(xy / std::sqrt(xx) / std::sqrt(yy), -1.0, 1.0),
                     static_cast<size_t>(sums.count)};
}

}  // namespace silverback::query::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace silverback::query {

HWY_EXPORT(PearsonKernel);

std::optional<Correlation> Pearson(ConstRow x, ConstRow y) {
  return HWY_DYNAMIC_DISPATCH(PearsonKernel)(x, y);
}

}  // namespace silverback::query
#endif
