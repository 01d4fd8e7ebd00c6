// Converts between histograms and the form in which protocols and files carry them: spans of
// consecutive buckets, and their counts.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "silverback/base/histogram.h"

namespace silverback {

// The offset of the first span is the index of its first bucket. That of a later one is the number
// of buckets between it and the span before.
struct BucketSpan {
  int32_t offset = 0;
  uint32_t length = 0;

  bool operator==(const BucketSpan&) const = default;
};

// The buckets of one side of a histogram that are not empty.
struct SpannedBuckets {
  // Takes a side's indexes from a layout, and its counts from a view. A gap that is too wide for
  // one offset is bridged by spans without buckets.
  void Assign(std::span<const int32_t> indexes, std::span<const uint64_t> listed_counts);

  std::vector<BucketSpan> spans;
  std::vector<uint64_t> counts;  // As in HistogramView.
};

// Prometheus reserves the schemas up to this one. Those above kMaxSchema are reduced to it.
inline constexpr int32_t kMaxReducibleSchema = 52;

// Makes a valid histogram of untrusted parts, which may come in any order. However many it is
// given, its memory stays within what kMaxHistogramBuckets need. Reuse one for many histograms.
class HistogramBuilder {
 public:
  // The negative or the positive buckets.
  class Side {
   public:
    void AddSpan(int64_t offset, uint64_t length);
    // Adds the next bucket's count, which is an integer or the bits of a double.
    void AddCount(uint64_t count) {
      if (count_total_++ < kMaxHistogramBuckets) counts_.push_back(count);
    }
    // Adds the next bucket's integer count, as its difference from the one before.
    void AddDelta(int64_t delta) {
      if (__builtin_add_overflow(running_count_, delta, &running_count_) || running_count_ < 0)
        fault_ = "have a count that is negative or overflows";
      AddCount(static_cast<uint64_t>(running_count_));
    }

   private:
    friend class HistogramBuilder;

    struct IndexRun {
      int32_t first;
      uint32_t length;
    };

    void Clear();
    Status Check(const char* name) const;
    // Requires that Check has passed.
    void AppendTo(std::vector<int32_t>& indexes, std::vector<uint64_t>& counts) const;

    // Spans are expanded only once the counts have come, or a few bytes could cost much work.
    std::vector<IndexRun> runs_;
    std::vector<uint64_t> counts_;
    uint64_t length_total_ = 0;
    uint64_t count_total_ = 0;
    int64_t next_index_ = 0;
    int64_t running_count_ = 0;
    bool has_spans_ = false;
    const char* fault_ = nullptr;
  };

  // The parts that are single numbers. The counts are as in HistogramView.
  struct Scalars {
    int64_t schema = 0;
    bool has_float_counts = false;
    double zero_threshold = 0;
    uint64_t count = 0;
    uint64_t zero_count = 0;
    double sum = 0;
    uint64_t hint = 0;
  };

  // Starts the next histogram.
  void Clear();
  Side& negative() { return negative_; }
  Side& positive() { return positive_; }
  void AddCustomBound(double bound) {
    if (bound_total_++ < kMaxHistogramBuckets) layout_.custom_bounds.push_back(bound);
  }

  // Returns the histogram, which is valid until Clear, or what is wrong with it.
  StatusOr<HistogramView> Finish(const Scalars& scalars);
  // Merges the buckets of the histogram that Finish returned, so that its schema falls by one.
  // Requires an exponential schema above kMinSchema.
  void HalveResolution(HistogramView& histogram) {
    ReduceSchemaBy(1);
    --layout_.schema;
    histogram.counts = counts_;
  }

 private:
  void ReduceSchemaBy(int64_t steps);

  Side negative_;
  Side positive_;
  uint64_t bound_total_ = 0;
  HistogramLayout layout_;
  std::vector<uint64_t> counts_;
};

}  // namespace silverback
