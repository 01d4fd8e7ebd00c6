// Parses a page in Prometheus's text format or in OpenMetrics.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "silverback/formats/exposition/exposition.h"

namespace silverback::formats {

inline constexpr size_t kMaxScrapedLineBytes = size_t{1} << 20;

enum class TextFormat : uint8_t { kPrometheus, kOpenMetrics };

// An error gives the number of its line.
class TextPageParser final : public PageParser {
 public:
  // `handler` must outlive the parser.
  TextPageParser(TextFormat format, ExpositionHandler& handler)
      : is_open_metrics_(format == TextFormat::kOpenMetrics), handler_(handler) {}

  Status Parse(std::string_view chunk) override;
  Status Finish() override;
  size_t buffered_bytes() const override { return unfinished_.capacity(); }

 private:
  Status AtLine(const Status& error) const;
  Status ParseLine(std::string_view line);
  Status ParseComment(std::string_view line);
  Status ParseType(std::string_view family, std::string_view type);
  Status ParseSample(std::string_view line);
  // Parses the time and the exemplar that may follow a value, and hands the sample over.
  Status ParseRest(std::string_view rest, ScrapedSample sample);
  StatusOr<Series> ParseSeries(std::string_view text) const;

  const bool is_open_metrics_;
  ExpositionHandler& handler_;
  // The start of a line whose end is in a later chunk.
  std::string unfinished_;
  size_t line_number_ = 1;
  // The label whose values the last TYPE line makes numbers: `le`, `quantile` or none.
  std::string_view bound_label_;
  bool has_ended_ = false;
};

}  // namespace silverback::formats
