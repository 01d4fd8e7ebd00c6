#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/histogram_spans.h"
#include "silverback/formats/exposition/exposition.h"

namespace silverback::formats {

// Stands between a parser and its handler, and turns the `_bucket`, `_sum` and `_count` series of
// each declared histogram into one native histogram with custom buckets. As in Prometheus, the
// series of one histogram must be neighbours.
class ClassicHistogramConverter final : public ExpositionHandler {
 public:
  // With `keeps_classic`, the handler also gets the series as they came. It must outlive this.
  ClassicHistogramConverter(ExpositionHandler& handler, bool keeps_classic)
      : handler_(handler), keeps_classic_(keeps_classic) {}

  size_t MatchExpected(std::string_view line) override { return handler_.MatchExpected(line); }
  Status OnMetadata(std::string_view family, MetadataField field, std::string_view text) override;
  Status OnSample(const ScrapedSample& sample) override;
  Status OnEnd() override;

  // Returns how many histograms were left out, because their counts contradict each other.
  uint64_t invalid_count() const { return invalid_count_; }

 private:
  struct Collected {
    Series series;
    std::map<double, double> cumulative_counts = {};  // By upper bound.
    std::optional<double> count = std::nullopt;
    double sum = 0;
    std::optional<int64_t> time = std::nullopt;
    std::vector<ScrapedExemplar> exemplars = {};
  };

  // Returns false if the sample is no part of a histogram of the family.
  StatusOr<bool> Collect(const ScrapedSample& sample);
  Status Flush();
  StatusOr<HistogramView> Build(Collected& collected);

  ExpositionHandler& handler_;
  const bool keeps_classic_;
  // This is empty unless the last type was `histogram`.
  std::string family_;
  std::optional<Collected> collected_;
  HistogramBuilder builder_;
  uint64_t invalid_count_ = 0;
};

}  // namespace silverback::formats
