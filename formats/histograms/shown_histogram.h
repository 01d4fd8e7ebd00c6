// A histogram as Prometheus shows it, in a dump or in the answer to a query: by the bounds of the
// buckets that are not empty, and without its schema.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/histogram.h"
#include "silverback/formats/sample_file.h"

namespace silverback::formats {

// Its text is borrowed.
struct ShownHistogram {
  struct Bucket {
    double lower = 0;
    double upper = 0;
    bool includes_lower = false;
    bool includes_upper = false;
    std::string_view count;
  };

  // Parses text such as {count:4, sum:1.5, [-0.1,0.1]:1, (0.5,1]:3}.
  static StatusOr<ShownHistogram> Parse(std::string_view text);

  // Buckets must come in rising order.
  Status AddBucket(std::string_view lower, std::string_view upper, bool includes_lower,
                   bool includes_upper, std::string_view bucket_count);

  std::string_view count;
  std::string_view sum;
  std::vector<Bucket> buckets;
};

// Appends the text that ShownHistogram::Parse reads.
void AppendShownHistogram(std::string& out, const HistogramView& histogram);

// Works out the schema and the indexes of one series' histograms from their bounds.
//
// Custom bounds cannot be recovered, as those of empty buckets are not shown. Some of them look
// exponential, such as (0.5,1], so one histogram that fits no schema rules out the whole series.
class HistogramRebuilder {
 public:
  // `nan` says what the sum NaN stands for in a histogram without observations.
  explicit HistogramRebuilder(NanMeaning nan) : nan_(nan) {}

  // Fails if the histogram is invalid.
  Status Add(int64_t time, const ShownHistogram& shown);

  // Whether it holds so much that the caller should take it.
  bool IsFull() const;
  // Returns the histograms since the last call, and counts them and the skipped ones in `sink`.
  HistogramSamples Take(SampleSink& sink);

 private:
  NanMeaning nan_;
  HistogramSamples samples_;
  size_t bucket_count_ = 0;
  uint64_t stale_markers_ = 0;
  uint64_t skipped_ = 0;
  bool has_custom_bounds_ = false;
};

}  // namespace silverback::formats
