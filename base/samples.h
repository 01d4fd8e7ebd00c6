// The basic types of a time series. Times are milliseconds since 1970, and values are kept bit for
// bit.
#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <span>
#include <vector>

namespace silverback {

inline constexpr int64_t kMinTime = std::numeric_limits<int64_t>::min();
inline constexpr int64_t kMaxTime = std::numeric_limits<int64_t>::max();

// Both ends belong to the range. The default is all of time.
struct TimeRange {
  int64_t first = kMinTime;
  int64_t last = kMaxTime;

  bool Contains(int64_t time) const { return first <= time && time <= last; }
  bool Covers(TimeRange other) const { return first <= other.first && other.last <= last; }
  bool Overlaps(TimeRange other) const { return first <= other.last && other.first <= last; }
  bool operator==(const TimeRange&) const = default;
};

// The distance between two times can exceed int64, so time arithmetic wraps through uint64.
constexpr uint64_t Distance(int64_t from, int64_t to) {
  return static_cast<uint64_t>(to) - static_cast<uint64_t>(from);
}
constexpr int64_t Advance(int64_t time, uint64_t distance) {
  return static_cast<int64_t>(static_cast<uint64_t>(time) + distance);
}

// The k for which `time` lies in ((k - 1) * width, k * width]. Requires width > 0.
constexpr int64_t BucketNumber(int64_t time, int64_t width) {
  return time / width + (time % width > 0 ? 1 : 0);
}

constexpr uint64_t ToBits(double value) { return std::bit_cast<uint64_t>(value); }
constexpr double FromBits(uint64_t bits) { return std::bit_cast<double>(bits); }

// The NaN with which Prometheus marks the end of a series.
inline constexpr uint64_t kStaleMarkerBits = 0x7ff0000000000002;
constexpr bool IsStaleMarker(double value) { return ToBits(value) == kStaleMarkerBits; }

struct Sample {
  int64_t time = 0;
  double value = 0;
};

// Two borrowed columns of equal length.
struct SampleSpan {
  std::span<const int64_t> times;
  std::span<const double> values;

  size_t size() const { return times.size(); }
  bool empty() const { return times.empty(); }
  SampleSpan Slice(size_t begin, size_t end) const {
    return {times.subspan(begin, end - begin), values.subspan(begin, end - begin)};
  }
};

// Two owned columns of equal length.
struct Samples {
  std::vector<int64_t> times;
  std::vector<double> values;

  size_t size() const { return times.size(); }
  bool empty() const { return times.empty(); }
  SampleSpan span() const { return {times, values}; }

  void Add(int64_t time, double value) {
    times.push_back(time);
    values.push_back(value);
  }
  void Add(SampleSpan more) {
    times.insert(times.end(), more.times.begin(), more.times.end());
    values.insert(values.end(), more.values.begin(), more.values.end());
  }
  void Erase(size_t begin, size_t end) {
    const auto from = static_cast<ptrdiff_t>(begin);
    const auto to = static_cast<ptrdiff_t>(end);
    times.erase(times.begin() + from, times.begin() + to);
    values.erase(values.begin() + from, values.begin() + to);
  }
  void Resize(size_t size) {
    times.resize(size);
    values.resize(size);
  }
  void Clear() { Resize(0); }
};

// Positions [begin, end) in a column.
struct IndexRange {
  size_t begin = 0;
  size_t end = 0;
};

// Returns the positions in `times` that fall within `range`. Requires sorted `times`.
IndexRange Locate(std::span<const int64_t> times, TimeRange range);

}  // namespace silverback
