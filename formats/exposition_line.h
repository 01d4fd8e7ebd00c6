// A sample in Prometheus's text format or in OpenMetrics: name{label="value"} 1.5 1700000000000
#pragma once

#include <cstdint>
#include <string_view>

#include "silverback/base/status.h"
#include "silverback/formats/series.h"

namespace silverback::formats {

enum class ExpositionDialect : uint8_t {
  // Prometheus's text format and OpenMetrics. A backslash escapes n, a quote and itself, and is
  // otherwise literal.
  kText,
  // What `promtool tsdb dump` and `dump-openmetrics` print. Strings have Go's escapes, and a name
  // may lack its quotes whatever characters it has.
  kDump,
  // Like kText, but as strict about unquoted names as Prometheus is when it scrapes. Labels with
  // empty values are kept, as they matter to `honor_labels`.
  kScrape,
};

struct ExposedSample {
  Series series;
  double value = 0;
  std::string_view time;  // A number, or empty.
  bool has_exemplar = false;
  // The text of a native histogram, with its braces. If there is one, `value` is not set.
  std::string_view histogram;
};

StatusOr<ExposedSample> ParseExposedSample(std::string_view line,
                                           ExpositionDialect dialect = ExpositionDialect::kText);

// Parses the whole text as name{label="value"} in kScrape. The name is empty if there is none.
StatusOr<Series> ParseExposedSeries(std::string_view text);

// True if promtool could have printed the line: it has `{__name__="m"} 1 1700000000000` or
// `m{} 1 1700000000.000` as its form.
bool IsDumpLine(std::string_view line);

}  // namespace silverback::formats
