#include "silverback/query/windows/row_kernels.h"

#include <algorithm>
#include <cmath>

// Highway compiles this file once for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "silverback/query/windows/row_kernels.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace silverback::query::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

template <typename Tag>
auto StaleLanes(Tag tag, hn::Vec<Tag> values) {
  const hn::RebindToUnsigned<Tag> words;
  return hn::RebindMask(tag, hn::Eq(hn::BitCast(words, values), hn::Set(words, kStaleMarkerBits)));
}

// Takes whole vectors from `at` on, and returns where they end.
template <typename Tag>
size_t AddVectors(Tag tag, size_t at, ConstRow values, Row totals, Row errors, Row counts) {
  for (; at + hn::Lanes(tag) <= values.size(); at += hn::Lanes(tag)) {
    const auto loaded = hn::LoadU(tag, &values[at]);
    const auto absent = StaleLanes(tag, loaded);
    const auto value = hn::IfThenZeroElse(absent, loaded);
    const auto before = hn::LoadU(tag, &totals[at]);
    const auto total = hn::Add(before, value);
    const auto taken = hn::Sub(total, before);
    const auto error = hn::Add(hn::Sub(before, hn::Sub(total, taken)), hn::Sub(value, taken));
    const auto count = hn::IfThenZeroElse(absent, hn::Set(tag, 1.0));
    hn::StoreU(total, tag, &totals[at]);
    hn::StoreU(hn::Add(hn::LoadU(tag, &errors[at]), error), tag, &errors[at]);
    hn::StoreU(hn::Add(hn::LoadU(tag, &counts[at]), count), tag, &counts[at]);
  }
  return at;
}

}  // namespace

bool HasNanKernel(ConstRow values) {
  const hn::ScalableTag<double> tag;
  size_t at = 0;
  for (; at + hn::Lanes(tag) <= values.size(); at += hn::Lanes(tag)) {
    if (!hn::AllFalse(tag, hn::IsNaN(hn::LoadU(tag, &values[at])))) return true;
  }
  return std::ranges::any_of(values.subspan(at), [](double value) { return std::isnan(value); });
}

size_t FindFallKernel(ConstRow values, size_t at) {
  const hn::ScalableTag<double> tag;
  while (at + hn::Lanes(tag) <= values.size() &&
         hn::AllFalse(tag, hn::Lt(hn::LoadU(tag, &values[at]), hn::LoadU(tag, &values[at - 1])))) {
    at += hn::Lanes(tag);
  }
  while (at < values.size() && !(values[at] < values[at - 1])) ++at;
  return std::min(at, values.size());
}

void AddToSumsKernel(ConstRow values, Row totals, Row errors, Row counts) {
  const size_t at = AddVectors(hn::ScalableTag<double>(), 0, values, totals, errors, counts);
  AddVectors(hn::CappedTag<double, 1>(), at, values, totals, errors, counts);
}

}  // namespace silverback::query::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace silverback::query {

HWY_EXPORT(HasNanKernel);
HWY_EXPORT(FindFallKernel);
HWY_EXPORT(AddToSumsKernel);

bool HasNan(ConstRow values) { return HWY_DYNAMIC_DISPATCH(HasNanKernel)(values); }

size_t FindFall(ConstRow values, size_t from) {
  return HWY_DYNAMIC_DISPATCH(FindFallKernel)(values, from);
}

void AddToSums(ConstRow values, Row totals, Row errors, Row counts) {
  HWY_DYNAMIC_DISPATCH(AddToSumsKernel)(values, totals, errors, counts);
}

}  // namespace silverback::query
#endif
