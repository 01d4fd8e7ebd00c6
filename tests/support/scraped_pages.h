// Pages in each format that is scraped, and a transcript of what the parsers make of a page.
#pragma once

#include <fmt/ranges.h>

#include <cstdlib>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/formats/exposition/classic_converter.h"
#include "silverback/formats/exposition/text_parser.h"
#include "silverback/server/scrape/negotiation.h"
#include "silverback/server/scrape/protobuf_parser.h"

namespace silverback::test {

using server::scrape::PageFormat;

class PageTranscript final : public formats::ExpositionHandler {
 public:
  Status OnMetadata(std::string_view family, formats::MetadataField field,
                    std::string_view text) override {
    constexpr const char* kFields[] = {"TYPE", "HELP", "UNIT"};
    lines.push_back(fmt::format("{} {} {}", kFields[static_cast<size_t>(field)], family, text));
    return OkStatus();
  }

  Status OnSample(const formats::ScrapedSample& sample) override {
    SB_ASSIGN_OR_RETURN(const formats::Series series, sample.parse_series());
    std::string line = series.name + Describe(series.labels);
    if (const HistogramView* const histogram = sample.histogram) {
      const HistogramLayout& layout = *histogram->layout;
      std::vector<double> counts(histogram->counts.size());
      for (size_t i = 0; i < counts.size(); ++i) counts[i] = histogram->CountAt(i);
      line += fmt::format(" schema {} bounds {} at {} {} counts {} sum {}", layout.schema,
                          layout.custom_bounds, layout.negative, layout.positive, counts,
                          histogram->sum);
      has_invalid_histogram |= !Validate(*histogram).ok();
    } else {
      line += fmt::format(" {}", sample.value);
    }
    if (sample.time) line += fmt::format(" @{}", *sample.time);
    for (const formats::ScrapedExemplar& exemplar : sample.exemplars) {
      line += fmt::format(" # {} {}", Describe(exemplar.labels), exemplar.value);
      if (exemplar.time) line += fmt::format(" @{}", *exemplar.time);
    }
    lines.push_back(std::move(line));
    return OkStatus();
  }

  std::vector<std::string> lines;
  bool has_invalid_histogram = false;

 private:
  static std::string Describe(const std::map<std::string, std::string>& labels) {
    std::string text;
    for (const auto& [name, value] : labels)
      text += fmt::format("{}{}={}", text.empty() ? "{" : ",", name, value);
    return text.empty() ? text : text + "}";
  }
};

struct PageOptions {
  bool converts = false;
  server::scrape::ProtobufOptions protobuf = {};
  // The page is cut into chunks of these sizes, in turn. None may be 0.
  std::vector<size_t> chunk_sizes = {SIZE_MAX};
};

// The last line is the error, if there is one.
inline std::vector<std::string> Transcribe(PageFormat format, std::string_view page,
                                           const PageOptions& options = {}) {
  PageTranscript transcript;
  formats::ClassicHistogramConverter converter(transcript,
                                               options.protobuf.keeps_classic_histograms);
  formats::ExpositionHandler* handler = &transcript;
  if (options.converts) handler = &converter;
  std::unique_ptr<formats::PageParser> parser;
  if (format == PageFormat::kProtobuf) {
    parser = std::make_unique<server::scrape::ProtobufPageParser>(options.protobuf, *handler);
  } else {
    using enum formats::TextFormat;
    parser = std::make_unique<formats::TextPageParser>(
        format == PageFormat::kText ? kPrometheus : kOpenMetrics, *handler);
  }
  Status status;
  for (size_t i = 0; status.ok() && !page.empty(); ++i) {
    // Each chunk is a copy that ends at once, so a sanitizer sees any use of it afterwards.
    const std::string chunk(page.substr(0, options.chunk_sizes[i % options.chunk_sizes.size()]));
    status = parser->Parse(chunk);
    page.remove_prefix(chunk.size());
  }
  if (status.ok()) status = parser->Finish();
  if (transcript.has_invalid_histogram) std::abort();
  if (!status.ok()) transcript.lines.emplace_back(MessageOf(status));
  return transcript.lines;
}

inline constexpr std::string_view kTextPage = R"page(# A remark.
# HELP a_total Two\nlines, a \\ and a \".
# TYPE a_total counter
a_total 1

  a_total {b = "x\"}\\\n" , c="",}	-1.5e3   1700000000000
# TYPE "ü.m" untyped
{"ü.m","l.n"="v"} NaN
# TYPE h histogram
h_bucket{le="1"} 2
h_bucket{le="1000000"} 3
h_bucket{le="+Inf"} 5
h_sum 7.5
h_count 5
# TYPE s summary
s{quantile="0.50",le="1"} +Inf)page";

inline constexpr std::string_view kOpenMetricsPage = R"page(# TYPE t_seconds counter
# UNIT t_seconds seconds
# HELP t_seconds A \"text\".
t_seconds_total 1 # {trace_id="a # b"} 0.5
t_seconds_total{a="b"} 2 1700000000.25 # {} 3 1700000001
t_seconds_created 1700000000
# TYPE h histogram
h_bucket{le="0.00001"} 0.5 # {id="1"} 0
h_bucket{le="+Inf"} 2
h_count 2
# EOF
)page";

namespace wire_field {

inline std::string Sized(std::string_view payload) {
  Bytes bytes;
  PutSized(bytes, AsBytes(payload));
  return std::string(AsText(bytes));
}
inline std::string Varint(uint64_t number) {
  Bytes bytes;
  PutVarint(bytes, number);
  return std::string(AsText(bytes));
}
inline std::string Message(uint64_t field, std::string_view payload) {
  return Varint(field << 3 | 2) + Sized(payload);
}
inline std::string Integer(uint64_t field, uint64_t number) {
  return Varint(field << 3) + Varint(number);
}
inline std::string Double(uint64_t field, double number) {
  Bytes bytes;
  PutFixed(bytes, number);
  return Varint(field << 3 | 1).append(AsText(bytes));
}

inline std::string ProtobufFamily(std::string_view name, uint64_t type, std::string_view metric) {
  return Sized(Message(1, name) + Message(2, "Help.") + Integer(3, type) + Message(4, metric));
}

// It has a classic bucket, and at schema 1 the buckets -1, 1, 2 and 3.
inline std::string ProtobufHistogram(uint64_t count = 11) {
  const std::string exemplar = Double(2, 1.5) + Message(3, Integer(1, 2) + Integer(2, 5'000'000));
  return ProtobufFamily(
      "h", 4,
      Message(7, Integer(1, count) + Double(2, 9) + Message(3, Integer(1, 4) + Double(2, 1)) +
                     Integer(5, 2) + Double(6, 0.001) + Integer(7, 1) +
                     Message(9, Integer(1, 1) + Integer(2, 1)) + Integer(10, 8) +
                     Message(12, Integer(1, 2) + Integer(2, 3)) + Message(13, "\2\2\2") +
                     Message(16, exemplar) + Message(16, Double(2, 7))));
}

inline std::string ProtobufPage() {
  const std::string label = Message(1, Message(1, "l.n") + Message(2, "v"));
  return ProtobufFamily("c.total", 0,
                        label + Message(3, Double(1, 2) + Message(2, label + Double(2, 3))) +
                            Integer(6, 5000)) +
         ProtobufFamily(
             "s", 2,
             Message(4, Integer(1, 2) + Double(2, 3) + Message(3, Double(1, 1) + Double(2, 4)))) +
         ProtobufHistogram();
}

}  // namespace wire_field

using wire_field::ProtobufFamily;
using wire_field::ProtobufHistogram;
using wire_field::ProtobufPage;

}  // namespace silverback::test
