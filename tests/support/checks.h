#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cstdint>
#include <stdexcept>
#include <utility>
#include <vector>

#include "silverback/base/samples.h"
#include "silverback/base/status.h"

namespace silverback::test {

inline Status StatusOf(const Status& status) { return status; }
template <typename T>
const Status& StatusOf(const StatusOr<T>& result) {
  return result.status();
}

// Ends the test unless the result is OK.
inline void Must(const Status& status) {
  if (!status.ok()) throw std::runtime_error(status.ToString());
}
template <typename T>
T Must(StatusOr<T> result) {
  Must(result.status());
  return *std::move(result);
}

template <typename Result>
testing::AssertionResult Fails(const Result& result, StatusCode code, std::string_view words) {
  const Status& status = StatusOf(result);
  if (status.code() == code && MessageOf(status).find(words) != std::string_view::npos) {
    return testing::AssertionSuccess();
  }
  return testing::AssertionFailure() << "got " << status << ", wanted '" << words << "'";
}

// Doubles compare by their bits, so that -0 and NaN payloads count.
inline std::vector<uint64_t> BitsOf(std::span<const double> values) {
  std::vector<uint64_t> bits;
  bits.reserve(values.size());
  for (const double value : values) bits.push_back(ToBits(value));
  return bits;
}

using Points = std::vector<std::pair<int64_t, double>>;

inline void AppendPoints(SampleSpan samples, Points& points) {
  for (size_t i = 0; i < samples.size(); ++i) {
    points.emplace_back(samples.times[i], samples.values[i]);
  }
}

}  // namespace silverback::test
