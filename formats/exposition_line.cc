#include "silverback/formats/exposition_line.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <charconv>

#include "silverback/formats/sample_file.h"
#include "silverback/formats/text/value_text.h"

namespace silverback::formats {
namespace {

void AppendUtf8(std::string& out, uint32_t code_point) {
  constexpr uint32_t kLeads[] = {0, 0xc0, 0xe0, 0xf0};
  const int more = code_point < 0x80 ? 0 : code_point < 0x800 ? 1 : code_point < 0x10000 ? 2 : 3;
  out += static_cast<char>(kLeads[more] | code_point >> (6 * more));
  for (int i = more - 1; i >= 0; --i)
    out += static_cast<char>(0x80 | (code_point >> (6 * i) & 0x3f));
}

// Appends what a Go escape stands for, given the text after its backslash. Returns the length of
// the escape in that text, or 0 if there is none.
size_t AppendGoEscape(std::string& out, std::string_view text) {
  if (text.empty()) return 0;
  if (const size_t index = std::string_view("abfnrtv\\\"'").find(text[0]);
      index != std::string_view::npos) {
    out += "\a\b\f\n\r\t\v\\\"'"[index];
    return 1;
  }
  const bool is_unicode = text[0] == 'u' || text[0] == 'U';
  const bool is_hex = is_unicode || text[0] == 'x';
  const size_t length = text[0] == 'U' ? 9 : text[0] == 'u' ? 5 : 3;
  if (text.size() < length) return 0;
  uint32_t number = 0;
  const char* end = text.data() + length;
  if (std::from_chars(text.data() + (is_hex ? 1 : 0), end, number, is_hex ? 16 : 8).ptr != end ||
      number > (is_unicode ? 0x10ffffU : 0xffU) || (number >= 0xd800 && number <= 0xdfff)) {
    return 0;
  }
  if (is_unicode) {
    AppendUtf8(out, number);
  } else {
    out += static_cast<char>(number);
  }
  return length;
}

class ExpositionParser {
 public:
  ExpositionParser(std::string_view line, ExpositionDialect dialect)
      : rest_(line),
        is_dump_(dialect == ExpositionDialect::kDump),
        is_scrape_(dialect == ExpositionDialect::kScrape) {}

  StatusOr<Series> ParseSeries() {
    Series series;
    series.name = TakeName("{");
    if (Accept('{')) SB_RETURN_IF_ERROR(ParseLabels(series));
    if (!rest_.empty()) return Expected("a metric name and its labels");
    return series;
  }

  StatusOr<ExposedSample> Parse() {
    ExposedSample sample;
    sample.series.name = TakeName("{");
    if (Accept('{')) SB_RETURN_IF_ERROR(ParseLabels(sample.series));
    if (sample.series.name.empty()) return Expected("a metric name");
    SB_RETURN_IF_ERROR(ParseValueOrHistogram(sample));
    SkipBlanks();
    if (!rest_.starts_with('#')) sample.time = TakeToken();
    if (!sample.time.empty() && !ParseUnixTime(sample.time, TimeUnit::kNanoseconds)) {
      return Invalid("'{}' is not a Unix time", Snippet(sample.time));
    }
    sample.has_exemplar = Accept('#');
    if (!sample.has_exemplar && !rest_.empty()) return Expected("the end of the line");
    return sample;
  }

 private:
  Status ParseValueOrHistogram(ExposedSample& sample) {
    SkipBlanks();
    if (rest_.starts_with('{')) {
      const size_t end = rest_.substr(0, rest_.find('#')).rfind('}');
      if (end == std::string_view::npos ||
          !(rest_.starts_with("{count:") || rest_.starts_with("{{")))
        return Expected("a number or a native histogram");
      sample.histogram = Take(end + 1);
      return OkStatus();
    }
    const std::string_view text = TakeToken();
    const std::optional<double> value = ParseValue(text);
    if (!value) return Invalid("'{}' is not a number", Snippet(text));
    sample.value = *value;
    return OkStatus();
  }

  Status ParseLabels(Series& series) {
    while (!Accept('}')) {
      const bool quoted = Accept('"');
      SB_ASSIGN_OR_RETURN(std::string name, quoted ? TakeQuoted() : TakeName("=\""));
      if (name.empty()) return Expected("a label name");
      if (is_scrape_ && !quoted && name.find(':') != std::string::npos)
        return Invalid("the label name '{}' needs quotes", Snippet(name));
      const bool is_pair = Accept('=');
      if (is_pair ? !Accept('"') : !quoted) return Expected("=\"VALUE\"");
      SB_ASSIGN_OR_RETURN(std::string value,
                          is_pair ? TakeQuoted() : std::exchange(name, "__name__"));
      if (name == "__name__" ? !std::exchange(series.name, value).empty()
                             : !series.labels.emplace(name, value).second) {
        return Invalid("the label '{}' is there twice", Snippet(name));
      }
      if (!Accept(',') && !rest_.starts_with('}')) return Expected("',' or '}'");
    }
    if (is_scrape_) return OkStatus();
    std::erase_if(series.labels, [](const auto& label) { return label.second.empty(); });
    return OkStatus();
  }

  void SkipBlanks() { rest_.remove_prefix(std::min(rest_.find_first_not_of(" \t"), rest_.size())); }

  bool Accept(char c) {
    SkipBlanks();
    if (!rest_.starts_with(c)) return false;
    rest_.remove_prefix(1);
    return true;
  }

  std::string_view Take(size_t count) {
    const std::string_view taken = rest_.substr(0, count);
    rest_.remove_prefix(taken.size());
    return taken;
  }

  std::string_view TakeToken() {
    SkipBlanks();
    return Take(rest_.find_first_of(" \t"));
  }

  // In a dump, the name is everything before `follower`.
  std::string TakeName(std::string_view follower) {
    SkipBlanks();
    if (const size_t end = is_dump_ ? rest_.find(follower) : std::string_view::npos;
        end != std::string_view::npos) {
      return std::string(Take(end));
    }
    if (rest_.empty() || absl::ascii_isdigit(rest_[0])) return {};
    const auto* end = std::ranges::find_if_not(rest_, [this](char c) {
      return absl::ascii_isalnum(c) || c == '_' || c == ':' || (c == '.' && !is_scrape_);
    });
    return std::string(Take(end - rest_.begin()));
  }

  // Starts after the opening quote.
  StatusOr<std::string> TakeQuoted() {
    std::string text;
    for (size_t at = 0; at < rest_.size(); ++at) {
      if (rest_[at] == '"') {
        rest_.remove_prefix(at + 1);
        return text;
      }
      if (is_dump_ && rest_[at] == '\\') {
        const size_t length = AppendGoEscape(text, rest_.substr(at + 1));
        if (length == 0) {
          return Invalid(
              "'{}' starts with no escape of Go; if this is no dump, give --format openmetrics",
              Snippet(rest_.substr(at)));
        }
        at += length;
        continue;
      }
      const char next = at + 1 < rest_.size() ? rest_[at + 1] : '\0';
      const bool escapes = rest_[at] == '\\' && (next == 'n' || next == '"' || next == '\\');
      text += escapes ? (next == 'n' ? '\n' : next) : rest_[at];
      at += escapes ? 1 : 0;
    }
    return Invalid("a quote is never closed");
  }

  Status Expected(std::string_view what) const {
    return Invalid("expected {}, found '{}'", what, Snippet(rest_));
  }

  std::string_view rest_;
  const bool is_dump_;
  const bool is_scrape_;
};

}  // namespace

StatusOr<ExposedSample> ParseExposedSample(std::string_view line, ExpositionDialect dialect) {
  return ExpositionParser(line, dialect).Parse();
}

StatusOr<Series> ParseExposedSeries(std::string_view text) {
  return ExpositionParser(text, ExpositionDialect::kScrape).ParseSeries();
}

bool IsDumpLine(std::string_view line) {
  const StatusOr<ExposedSample> sample = ParseExposedSample(line, ExpositionDialect::kDump);
  if (!sample.ok() || sample->time.empty() || sample->has_exemplar) return false;
  if (line.starts_with('{')) return line.find("__name__=\"") != std::string_view::npos;
  const size_t point = sample->time.find('.');
  return line.find('{') != std::string_view::npos && point != std::string_view::npos &&
         sample->time.size() - point == 4;
}

}  // namespace silverback::formats
