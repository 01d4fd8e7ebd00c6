// Parses a page in Prometheus's Protobuf format: MetricFamily messages, each after its length.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "silverback/base/bytes.h"
#include "silverback/base/histogram_spans.h"
#include "silverback/formats/exposition/exposition.h"

namespace silverback::server::scrape {

struct ProtobufOptions {
  bool takes_native_histograms = true;
  // Whether a native histogram's classic buckets become series too.
  bool keeps_classic_histograms = false;
  // A native histogram loses resolution until it is within both, as far as it can.
  int32_t max_schema = kMaxSchema;
  size_t max_buckets = SIZE_MAX;
};

// It holds one family at a time, whose size the caller limits through buffered_bytes().
class ProtobufPageParser final : public formats::PageParser {
 public:
  // `handler` must outlive the parser.
  ProtobufPageParser(const ProtobufOptions& options, formats::ExpositionHandler& handler)
      : options_(options), handler_(handler) {}

  Status Parse(std::string_view chunk) override;
  Status Finish() override;
  size_t buffered_bytes() const override { return unfinished_.capacity() + id_.capacity(); }

 private:
  // What a sample adds to the name and the labels of its Metric.
  struct Part {
    std::string_view suffix = {};
    std::string_view bound_label = {};
    double bound = 0;
  };
  struct HistogramFields;

  Status ParseFamily(ByteView message);
  Status ParseMetric(ByteView message, uint64_t type);
  Status ParseSingleValue(ByteView message, bool is_counter);
  Status ParseSummary(ByteView message);
  Status ParseHistogram(ByteView message, bool is_gauge);
  StatusOr<HistogramFields> ReadHistogramFields(ByteView message);
  Status EmitNative(ByteView message, const HistogramFields& fields);
  Status EmitClassic(ByteView message, const HistogramFields& fields);
  // Adds to `exemplars_`, which go with the next sample.
  Status AddExemplar(ByteView message);
  Status Emit(const Part& part, double value, const HistogramView* histogram = nullptr);
  StatusOr<formats::Series> SeriesOf(const Part& part) const;

  const ProtobufOptions options_;
  formats::ExpositionHandler& handler_;
  // The start of a family whose end is in a later chunk.
  Bytes unfinished_;
  HistogramBuilder builder_;

  // These describe the Metric that is being parsed.
  std::string_view family_;
  ByteView metric_;
  std::optional<int64_t> time_;
  bool has_native_form_ = false;
  std::vector<formats::ScrapedExemplar> exemplars_;
  // The ids of its samples share their first `id_prefix_size_` bytes.
  Bytes id_;
  size_t id_prefix_size_ = 0;
};

}  // namespace silverback::server::scrape
