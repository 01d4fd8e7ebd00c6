#pragma once

#include <algorithm>
#include <memory>
#include <set>

#include "silverback/base/histogram_message.h"
#include "silverback/query/range_read.h"
#include "silverback/server/grpc/conversions.h"

namespace silverback::server {

// A response ends once it has about this much, far below the 4 MiB that clients take by default.
inline constexpr size_t kResponseBytes = size_t{256} * 1024;

// Packs a stream of slices into responses.
class SamplePacker {
 public:
  explicit SamplePacker(std::unique_ptr<query::SampleStream> slices) : slices_(std::move(slices)) {}

  template <typename Response>
  StatusOr<bool> Fill(Response& response) {
    v1::TimeSeries* series = nullptr;
    std::string key;
    for (size_t bytes = 0; bytes < kResponseBytes;) {
      if (unsent_.empty()) {
        SB_ASSIGN_OR_RETURN(unsent_, slices_->Next());
        if (unsent_.empty()) break;
      }
      if (series == nullptr || unsent_.key != key) {
        key = unsent_.key;
        series = response.add_time_series();
        KeyToProto(key, *series->mutable_series());
        bytes += key.size();
      }
      const size_t count = std::min(unsent_.points.size(), kResponseBytes / sizeof(Sample));
      AppendToProto(unsent_.points.Slice(0, count), *series);
      unsent_.points = unsent_.points.Slice(count, unsent_.points.size());
      bytes += count * sizeof(Sample);
      if (unsent_.points.empty()) AddHistograms(*series, bytes);
    }
    for (const std::string& text : slices_->annotations.warnings) {
      if (warned_.insert(text).second) response.add_warnings(text);
    }
    return series != nullptr || response.warnings_size() > 0;
  }

 private:
  // Adds histograms until the response is full. Small ones take far more memory than wire.
  void AddHistograms(v1::TimeSeries& series, size_t& bytes) {
    HistogramSpan& histograms = unsent_.histograms;
    while (!histograms.empty() && bytes < kResponseBytes) {
      v1::Histogram& message = *series.add_histograms();
      HistogramToMessage(histograms.times[0], histograms[0], message);
      bytes += sizeof message + sizeof(v1::Histogram::IntegerCounts) + message.ByteSizeLong();
      histograms = histograms.Slice(1, histograms.size());
    }
  }

  std::unique_ptr<query::SampleStream> slices_;
  query::SeriesSlice unsent_;
  std::set<std::string> warned_;
};

}  // namespace silverback::server
