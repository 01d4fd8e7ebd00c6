// The window functions of PromQL's anchored and smoothed selectors. They find a series' values at
// the very edges of a window from the samples in its margins, and never extrapolate.
//
// With a margin only before the window, the value at an edge is that of the last sample up to it.
// With one after it too, the value is interpolated between the samples on both sides.
#pragma once

#include <span>
#include <utility>

#include "silverback/query/windows/mixed_windows.h"
#include "silverback/storage/rollup/bucket.h"

namespace silverback::query {

namespace over_time {

Status EdgeDelta(const WindowInput& input, Row out);
Status EdgeIncrease(const WindowInput& input, Row out);
Status EdgeRate(const WindowInput& input, Row out);
// These two also count the step from the last sample before the window.
Status EdgeChanges(const WindowInput& input, Row out);
Status EdgeResets(const WindowInput& input, Row out);
// Gives the value at the end of a window that is all margins.
Status Interpolated(const WindowInput& input, Row out);

}  // namespace over_time

namespace over_mixed {

Status Interpolated(const MixedInput& input, const MixedOutput& out);

}  // namespace over_mixed

// These are exact if no edge falls between a bucket's first and last sample. Between those, the
// series is taken to change evenly.
namespace over_buckets {

void EdgeDelta(std::span<const storage::Bucket> buckets, const Windows& windows, Row out);
void EdgeIncrease(std::span<const storage::Bucket> buckets, const Windows& windows, Row out);
void EdgeRate(std::span<const storage::Bucket> buckets, const Windows& windows, Row out);
void Interpolated(std::span<const storage::Bucket> buckets, const Windows& windows, Row out);

}  // namespace over_buckets

// Returns the forms for windows with margins of Delta, Increase, Rate, Changes or Resets.
std::pair<WindowFunction, MixedFunction> EdgeFormsOf(WindowFunction function);

// Returns the samples inside the first window, and one at each of its edges.
Samples SamplesFromEdgeToEdge(SampleSpan samples, const Windows& windows);

}  // namespace silverback::query
