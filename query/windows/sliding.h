#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

#include "silverback/query/windows/grid.h"

namespace silverback::query {

// Aggregates each of a sequence of windows that only move forward, in time that does not grow with
// their overlap. Nothing is ever subtracted, so a huge value or a NaN has no effect once it has
// left the window.
//
// A window is cut at a pivot. Its right part grows by one element at a time, and its left part is
// one of the suffixes that were accumulated, backwards, when the window last passed the pivot.
//
// `bounds(step)` gives a window, `add(state, index)` takes in one element, `State::Add` a whole
// other state, and `finish(state, step)` gives the result for a window, an empty one too.
template <typename State, typename Bounds, typename Add, typename Finish>
void Slide(const Bounds& bounds, const Add& add, const Finish& finish, Row out) {
  std::vector<State> suffixes;  // The k-th holds the k + 1 elements before the pivot.
  State right;
  size_t pivot = 0;
  size_t taken = 0;
  for (size_t step = 0; step < out.size(); ++step) {
    const auto [begin, end] = bounds(step);
    if (begin >= end) {
      out[step] = finish(State(), step);
      continue;
    }
    State whole;
    if (begin >= pivot && (step + 1 == out.size() || bounds(step + 1).begin + 1 >= end)) {
      for (size_t i = begin; i < end; ++i) add(whole, i);
      out[step] = finish(whole, step);
      continue;
    }
    if (begin >= pivot) {
      suffixes.resize(std::max(suffixes.size(), end - begin));
      for (size_t i = end; i-- > begin;) {
        add(whole, i);
        suffixes[end - 1 - i] = whole;
      }
      right = State();
      pivot = taken = end;
    }
    for (; taken < end; ++taken) add(right, taken);
    whole = suffixes[pivot - 1 - begin];
    whole.Add(right);
    out[step] = finish(whole, step);
  }
}

}  // namespace silverback::query
