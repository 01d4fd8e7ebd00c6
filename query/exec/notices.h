// The warnings and infos about histograms. A loop over steps notes them as bits, and they
// become text once for each series.
#pragma once

#include <cstdint>
#include <string_view>

#include "silverback/base/float_histogram.h"
#include "silverback/query/exec/annotations.h"

namespace silverback::query {

enum class Notice : uint8_t {
  // These are warnings.
  kFloatsAndHistograms,
  kExponentialAndCustom,
  kClassicAndNative,
  kNotACounter,
  kNotAGauge,
  kHintsConflict,
  kZeroBucketMayDiffer,
  // These are infos.
  kHistogramsIgnored,
  kUndefinedOperation,
  kFewerBounds,
  kNanObservations,
  kCountsRaised,
};

class Notices {
 public:
  void Add(Notice notice) { bits_ |= 1U << static_cast<unsigned>(notice); }
  // Notes what an addition or a subtraction lost, and returns whether it has a result.
  bool Check(const Combination& combination) {
    if (combination.is_incompatible) Add(Notice::kExponentialAndCustom);
    if (combination.has_fewer_bounds) Add(Notice::kFewerBounds);
    return !combination.is_incompatible;
  }

  // `subject` is the metric, function or operator that each text begins with.
  void Report(std::string_view subject, Annotations& annotations) const {
    if (bits_ != 0) ReportAll(subject, annotations);
  }

 private:
  void ReportAll(std::string_view subject, Annotations& annotations) const;

  uint32_t bits_ = 0;
};

}  // namespace silverback::query
