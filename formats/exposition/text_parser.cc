#include "silverback/formats/exposition/text_parser.h"

#include <absl/strings/str_replace.h>
#include <simdjson.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "silverback/formats/exposition_line.h"
#include "silverback/formats/sample_file.h"
#include "silverback/formats/text/time_text.h"
#include "silverback/formats/text/value_text.h"

namespace silverback::formats {
namespace {

bool IsPageBlank(char c) { return c == ' ' || c == '\t'; }

void SkipPageBlanks(std::string_view& text) {
  while (!text.empty() && IsPageBlank(text.front())) text.remove_prefix(1);
}

// Takes the next word and the blanks around it.
std::string_view TakePageWord(std::string_view& text) {
  SkipPageBlanks(text);
  std::string_view word = text.substr(0, text.find(' '));
  word = word.substr(0, word.find('\t'));
  text.remove_prefix(word.size());
  SkipPageBlanks(text);
  return word;
}

// Returns the position after the quote that closes the one at `at`, or the size of the text.
size_t EndOfQuoted(std::string_view text, size_t at) {
  for (++at; at < text.size(); at += text[at] == '\\' ? 2 : 1) {
    if (text[at] == '"') return at + 1;
  }
  return text.size();
}

// Returns the size of the name and the labels at the start of a line, which it does not check.
size_t SizeOfSeries(std::string_view line) {
  size_t at = 0;
  while (at < line.size() && line[at] != '{' && !IsPageBlank(line[at])) ++at;
  const size_t name_size = at;
  while (at < line.size() && IsPageBlank(line[at])) ++at;
  if (at == line.size() || line[at] != '{') return name_size;
  while (at < line.size() && line[at] != '}') at = line[at] == '"' ? EndOfQuoted(line, at) : at + 1;
  return std::min(at + 1, line.size());
}

// Whether a series that ends before `rest` is whole, and not just the start of a longer one.
bool EndsSeries(std::string_view rest) {
  return rest.size() >= 2 && rest[0] == ' ' && rest[1] != '{' && !IsPageBlank(rest[1]);
}

std::optional<double> ParseScrapedValue(std::string_view text) {
  // Most values are short whole numbers.
  constexpr size_t kMaxExactDigits = 15;
  if (!text.empty() && text.size() <= kMaxExactDigits) {
    int64_t number = 0;
    size_t at = 0;
    for (; at < text.size() && text[at] >= '0' && text[at] <= '9'; ++at)
      number = 10 * number + (text[at] - '0');
    if (at == text.size()) return static_cast<double>(number);
  }
  // A NaN with its bits is our own notation, with which a page could forge a stale marker.
  return text.ends_with(')') ? std::nullopt : ParseValue(text);
}

Status NotAScrapedValue(std::string_view text) {
  return text.empty() ? Invalid("a value is missing")
                      : Invalid("'{}' is not a number", Snippet(text));
}

StatusOr<int64_t> ParseScrapedTime(std::string_view text, bool is_in_seconds) {
  if (is_in_seconds) {
    if (const std::optional<ParsedTime> time = ParseUnixTime(text, TimeUnit::kSeconds))
      return time->ms;
    return Invalid("'{}' is not a time in seconds", Snippet(text));
  }
  int64_t ms = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), ms);
  if (error == std::errc() && end == text.end()) return ms;
  return Invalid("'{}' is not a time in milliseconds", Snippet(text));
}

// Parses what follows the '#' after a sample.
StatusOr<ScrapedExemplar> ParseScrapedExemplar(std::string_view text) {
  SkipPageBlanks(text);
  if (!text.starts_with('{')) return Invalid("expected an exemplar, found '{}'", Snippet(text));
  const size_t size = SizeOfSeries(text);
  SB_ASSIGN_OR_RETURN(Series series, ParseExposedSeries(text.substr(0, size)));
  if (!series.name.empty()) return Invalid("an exemplar has a metric name");
  text.remove_prefix(size);
  const std::string_view word = TakePageWord(text);
  const std::optional<double> value = ParseScrapedValue(word);
  if (!value) return NotAScrapedValue(word);
  ScrapedExemplar exemplar{std::move(series.labels), *value, std::nullopt};
  if (!text.empty()) {
    SB_ASSIGN_OR_RETURN(exemplar.time, ParseScrapedTime(TakePageWord(text), true));
  }
  if (!text.empty()) return Invalid("'{}' follows an exemplar", Snippet(text));
  return exemplar;
}

// The result is in `buffer` if the text has escapes.
std::string_view UnescapeComment(std::string_view text, bool has_quotes, std::string& buffer) {
  if (text.find('\\') == std::string_view::npos) return text;
  buffer = absl::StrReplaceAll(
      std::string(text),
      {{R"(\\)", "\\"}, {R"(\n)", "\n"}, {R"(\")", has_quotes ? "\"" : R"(\")"}});
  return buffer;
}

}  // namespace

Status TextPageParser::Parse(std::string_view chunk) {
  while (!chunk.empty()) {
    const size_t end = chunk.find('\n');
    std::string_view line = chunk.substr(0, end);
    if (unfinished_.size() + line.size() > kMaxScrapedLineBytes)
      return AtLine(Invalid("it has over {} bytes", kMaxScrapedLineBytes));
    if (end == std::string_view::npos) {
      unfinished_ += line;
      break;
    }
    if (!unfinished_.empty()) line = unfinished_ += line;
    if (const Status status = ParseLine(line); !status.ok()) return AtLine(status);
    unfinished_.clear();
    chunk.remove_prefix(end + 1);
    ++line_number_;
  }
  return OkStatus();
}

Status TextPageParser::Finish() {
  if (!unfinished_.empty()) SB_RETURN_IF_ERROR(Parse("\n"));
  if (is_open_metrics_ && !has_ended_) return Invalid("the page does not end with # EOF");
  return handler_.OnEnd();
}

Status TextPageParser::AtLine(const Status& error) const {
  return WithContext(error, fmt::format("line {}", line_number_));
}

Status TextPageParser::ParseLine(std::string_view line) {
  if (has_ended_) return Invalid("it follows # EOF");
  SkipPageBlanks(line);
  if (line.empty())
    return is_open_metrics_ ? Invalid("OpenMetrics has no empty lines") : OkStatus();
  return line.front() == '#' ? ParseComment(line) : ParseSample(line);
}

Status TextPageParser::ParseComment(std::string_view line) {
  std::string_view rest = line.substr(1);
  const std::string_view keyword =
      !rest.empty() && IsPageBlank(rest.front()) ? TakePageWord(rest) : "";
  if (is_open_metrics_ && keyword == "EOF" && rest.empty()) {
    has_ended_ = true;
    return OkStatus();
  }
  const bool is_known =
      keyword == "HELP" || keyword == "TYPE" || (is_open_metrics_ && keyword == "UNIT");
  if (!is_known || rest.empty()) {
    if (!is_open_metrics_) return OkStatus();
    return Invalid("expected # HELP, # TYPE, # UNIT or # EOF, found '{}'", Snippet(line));
  }
  if (!simdjson::validate_utf8(rest.data(), rest.size())) return Invalid("it is not UTF-8");

  std::string family_buffer;
  std::string_view family;
  if (rest.front() == '"') {
    const size_t end = EndOfQuoted(rest, 0);
    if (end < 2 || rest[end - 1] != '"') return Invalid("a quote is never closed");
    family = UnescapeComment(rest.substr(1, end - 2), /*has_quotes=*/true, family_buffer);
    rest.remove_prefix(end);
    SkipPageBlanks(rest);
  } else {
    family = TakePageWord(rest);
  }
  if (keyword == "TYPE") return ParseType(family, TakePageWord(rest));
  std::string text_buffer;
  return handler_.OnMetadata(family,
                             keyword == "HELP" ? MetadataField::kHelp : MetadataField::kUnit,
                             UnescapeComment(rest, is_open_metrics_, text_buffer));
}

Status TextPageParser::ParseType(std::string_view family, std::string_view type) {
  // The text format has the first four, and `untyped`.
  static constexpr auto kTypes =
      std::to_array<std::string_view>({"gauge", "counter", "histogram", "summary", "unknown",
                                       "gaugehistogram", "info", "stateset"});
  const auto known = std::span(kTypes).first(is_open_metrics_ ? kTypes.size() : 4);
  if (!is_open_metrics_ && type == "untyped") {
    type = "unknown";
  } else if (std::ranges::find(known, type) == known.end()) {
    return Invalid("'{}' is not a type of metric", Snippet(type));
  }
  bound_label_ = type == "histogram" ? "le" : type == "summary" ? "quantile" : "";
  return handler_.OnMetadata(family, MetadataField::kType, type);
}

Status TextPageParser::ParseSample(std::string_view line) {
  size_t size = handler_.MatchExpected(line);
  if (size == 0 || !EndsSeries(line.substr(size))) size = SizeOfSeries(line);
  const std::string_view id = line.substr(0, size);
  std::string_view rest = line.substr(size);
  const std::string_view word = TakePageWord(rest);
  const std::optional<double> value = ParseScrapedValue(word);
  if (!value) {
    // A fault in the labels may be why no value was found.
    SB_RETURN_IF_ERROR(ParseSeries(id).status());
    return NotAScrapedValue(word);
  }
  const auto parse_series = [&] { return ParseSeries(id); };
  const ScrapedSample sample{id, parse_series, *value};
  return rest.empty() ? handler_.OnSample(sample) : ParseRest(rest, sample);
}

Status TextPageParser::ParseRest(std::string_view rest, ScrapedSample sample) {
  if (!rest.starts_with('#')) {
    SB_ASSIGN_OR_RETURN(sample.time, ParseScrapedTime(TakePageWord(rest), is_open_metrics_));
  }
  if (rest.empty()) return handler_.OnSample(sample);
  if (!is_open_metrics_ || !rest.starts_with('#'))
    return Invalid("expected the end of the line, found '{}'", Snippet(rest));
  SB_ASSIGN_OR_RETURN(const ScrapedExemplar exemplar, ParseScrapedExemplar(rest.substr(1)));
  sample.exemplars = {&exemplar, 1};
  return handler_.OnSample(sample);
}

StatusOr<Series> TextPageParser::ParseSeries(std::string_view text) const {
  SB_ASSIGN_OR_RETURN(Series series, ParseExposedSeries(text));
  if (series.name.empty()) return Invalid("expected a metric name, found '{}'", Snippet(text));
  if (const auto label = series.labels.find(std::string(bound_label_));
      label != series.labels.end()) {
    if (const std::optional<double> bound = ParseScrapedValue(label->second))
      label->second = FormatBound(*bound);
  }
  return series;
}

}  // namespace silverback::formats
