#include "silverback/formats/exposition_line.h"

#include <absl/strings/ascii.h>

#include <algorithm>

#include "silverback/formats/sample_file.h"
#include "silverback/formats/text/value_text.h"

namespace silverback::formats {
namespace {

class ExpositionParser {
 public:
  explicit ExpositionParser(std::string_view line) : rest_(line) {}

  StatusOr<ExposedSample> Parse() {
    ExposedSample sample;
    sample.series.name = TakeName();
    if (Accept('{')) SB_RETURN_IF_ERROR(ParseLabels(sample.series));
    if (sample.series.name.empty()) return Expected("a metric name");
    const std::string_view text = TakeToken();
    const std::optional<double> value = ParseValue(text);
    if (!value) return Invalid("'{}' is not a number", Snippet(text));
    sample.value = *value;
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
  Status ParseLabels(Series& series) {
    while (!Accept('}')) {
      const bool quoted = Accept('"');
      SB_ASSIGN_OR_RETURN(std::string name, quoted ? TakeQuoted() : TakeName());
      if (name.empty()) return Expected("a label name");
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

  std::string TakeName() {
    SkipBlanks();
    if (rest_.empty() || absl::ascii_isdigit(rest_[0])) return {};
    const auto* end = std::ranges::find_if_not(
        rest_, [](char c) { return absl::ascii_isalnum(c) || c == '_' || c == ':' || c == '.'; });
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
};

}  // namespace

StatusOr<ExposedSample> ParseExposedSample(std::string_view line) {
  return ExpositionParser(line).Parse();
}

}  // namespace silverback::formats
