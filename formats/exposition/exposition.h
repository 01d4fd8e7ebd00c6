// What the parsers of a scraped page have in common, whichever format it is in.
#pragma once

#include <absl/functional/function_ref.h>

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "silverback/base/histogram.h"
#include "silverback/base/status.h"
#include "silverback/formats/series.h"

namespace silverback::formats {

enum class MetadataField : uint8_t { kType, kHelp, kUnit };

struct ScrapedExemplar {
  std::map<std::string, std::string> labels;
  double value = 0;
  std::optional<int64_t> time;
};

// One sample of a page. All that it refers to is valid only while the handler is called.
struct ScrapedSample {
  // Bytes that stand for the series, such as its text. Equal bytes mean equal labels.
  std::string_view id;
  // Labels cost more than all the rest of a line, so they are parsed only if a handler asks.
  absl::FunctionRef<StatusOr<Series>()> parse_series;
  double value = 0;
  const HistogramView* histogram = nullptr;  // If this is set, `value` is not.
  std::optional<int64_t> time = std::nullopt;
  std::span<const ScrapedExemplar> exemplars = {};
  // Whether it is a part of a classic histogram that was also given as a native one.
  bool has_native_form = false;
};

// Takes the contents of a page in their order. An error ends the parsing.
class ExpositionHandler {
 public:
  virtual ~ExpositionHandler() = default;

  // If `line` starts with the id of the series that the handler expects next, returns the size of
  // that id, which spares the parser the search for its end. Otherwise returns 0.
  virtual size_t MatchExpected(std::string_view /*line*/) { return 0; }
  // Types have the names of OpenMetrics. Both texts are UTF-8.
  virtual Status OnMetadata(std::string_view family, MetadataField field,
                            std::string_view text) = 0;
  virtual Status OnSample(const ScrapedSample& sample) = 0;
  // Follows the last sample of a page that has no error.
  virtual Status OnEnd() { return OkStatus(); }
};

// Parses one untrusted page as it arrives. How the page is cut into chunks makes no difference.
// After an error, call nothing more.
class PageParser {
 public:
  virtual ~PageParser() = default;

  virtual Status Parse(std::string_view chunk) = 0;
  virtual Status Finish() = 0;
  // Returns the memory that holds an unfinished line or message.
  virtual size_t buffered_bytes() const = 0;
};

// Spells the value of `le` or `quantile` as Prometheus stores it: 1.0, 0.25, 1e+06 or +Inf.
std::string FormatBound(double bound);

}  // namespace silverback::formats
