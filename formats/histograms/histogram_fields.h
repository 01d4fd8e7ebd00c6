// A histogram that a file gives exactly: with its schema, and the indexes of its buckets.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/histogram.h"

namespace silverback::formats {

// These are in the order of ResetHint, and are spelled as in Prometheus's test files.
inline constexpr std::array<std::string_view, 4> kResetHintNames = {"unknown", "reset", "not_reset",
                                                                    "gauge"};

// The fields are borrowed text, as the form of the counts may be known only after the last.
struct HistogramFields {
  struct Bucket {
    int64_t index;
    std::string_view count;
  };

  // Appends the histogram to `out`, or says what makes it invalid.
  Status AppendTo(Histograms& out) const;

  // If it is not set, the counts are integers if all are written as such and add up.
  std::optional<bool> has_float_counts = std::nullopt;
  std::string_view schema = "0";
  std::string_view count = "0";
  std::string_view sum = "0";
  std::string_view zero_threshold = "0";
  std::string_view zero_count = "0";
  std::string_view hint = kResetHintNames[0];
  std::vector<std::string_view> custom_bounds = {};
  std::vector<Bucket> negative = {};
  std::vector<Bucket> positive = {};
};

// Appends the count at a position of the histogram's counts, so that every bit can be read back.
void AppendCount(std::string& out, const HistogramView& histogram, size_t position);

// A reader calls this as it adds to a list of buckets or bounds, which bounds its memory.
Status CheckListSize(size_t size);

// Parses a bucket's index or offset.
StatusOr<int64_t> ParseBucketIndex(std::string_view text);

// Parses the notation of Prometheus's test files: {{schema:1 count:4 sum:5 offset:-1 buckets:[1
// 3]}}
Status ParseHistogramNotation(std::string_view text, Histograms& out);

}  // namespace silverback::formats
