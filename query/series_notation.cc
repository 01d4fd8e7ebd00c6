#include "silverback/query/series_notation.h"

#include <algorithm>
#include <charconv>
#include <optional>

#include "silverback/base/histogram_notation.h"
#include "silverback/base/samples.h"
#include "silverback/query/labels.h"
#include "silverback/query/selector_parser.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::query {
namespace {

class ValueExpander {
 public:
  explicit ValueExpander(size_t max_values) : max_values_(max_values) {}

  Status Expand(std::string_view word) {
    std::optional<uint32_t> repeats;
    if (const size_t x = word.rfind('x'); x != std::string_view::npos && !word.ends_with('}')) {
      const auto [end, error] =
          std::from_chars(word.begin() + x + 1, word.end(), repeats.emplace());
      if (error != std::errc() || end != word.end()) return Invalid("expected a count after x");
      word = word.substr(0, x);
    }
    if (word == "_") {
      position_ += repeats.value_or(1);
      return OkStatus();
    }
    const size_t count = size_t{1} + repeats.value_or(0);
    if (count > max_values_ - values_.size())
      return Invalid("there is room for only {} values", max_values_);
    if (word.starts_with("{{")) return ExpandHistograms(word, count, repeats.has_value());
    if (word == "stale" && !repeats) {
      Add(FromBits(kStaleMarkerBits));
      return OkStatus();
    }

    const std::optional<double> first = TakeLeadingNumber(word);
    const bool has_change = repeats && (word.starts_with('+') || word.starts_with('-'));
    const std::optional<double> change = has_change ? TakeLeadingNumber(word) : 0.0;
    if (!first || !change || !word.empty())
      return Invalid("expected a number, a form such as 1+2x10, _, stale or a histogram");
    double value = *first;
    for (size_t i = 0; i < count; ++i, value += *change) Add(value);
    return OkStatus();
  }

  std::vector<PlacedValue> Finish() && { return std::move(values_); }

 private:
  Status ExpandHistograms(std::string_view word, size_t count, bool is_repeated) {
    const size_t end = std::min(word.find("}}"), word.size() - 2) + 2;
    SB_ASSIGN_OR_RETURN(FloatHistogram histogram, ParseHistogramNotation(word.substr(0, end)));
    std::optional<FloatHistogram> change;
    if (end < word.size()) {
      if (!is_repeated || (word[end] != '+' && word[end] != '-'))
        return Invalid("expected a form such as {{{{sum:1}}}}+{{{{sum:2}}}}x10");
      SB_ASSIGN_OR_RETURN(change, ParseHistogramNotation(word.substr(end + 1)));
    }
    HistogramAdder adder;
    for (size_t i = 0; i < count; ++i) {
      Add(histogram);
      if (!change) continue;
      const Combination combination =
          word[end] == '+' ? adder.Add(histogram, *change) : adder.Subtract(histogram, *change);
      if (combination.is_incompatible) return Invalid("only one of the two has custom_values");
    }
    return OkStatus();
  }

  void Add(SampleValue value) { values_.push_back({position_++, std::move(value)}); }

  const size_t max_values_;
  int64_t position_ = 0;
  std::vector<PlacedValue> values_;
};

}  // namespace

StatusOr<std::string> ParseSeriesKey(std::string_view text) {
  std::string key;
  if (text.empty()) return key;
  SB_ASSIGN_OR_RETURN(const storage::Selector selector, ParseSelector(text));
  for (const storage::Matcher& matcher : selector) {
    if (matcher.op() != storage::MatchOp::kEqual)
      return Invalid("the label {} of a series needs a plain =", matcher.name());
    if (!storage::LabelValue(key, matcher.name()).empty())
      return Invalid("the label {} is repeated", matcher.name());
    key = WithLabel(key, matcher.name(), matcher.value());
  }
  return key;
}

StatusOr<std::vector<PlacedValue>> ParseSeriesValues(std::string_view text, size_t max_values) {
  constexpr std::string_view kBlanks = " \t\r\n";
  ValueExpander expander(max_values);
  for (size_t at = text.find_first_not_of(kBlanks); at < text.size() && text[at] != '#';
       at = text.find_first_not_of(kBlanks, at)) {
    const size_t start = at;
    while (at < text.size() && kBlanks.find(text[at]) == std::string_view::npos)
      at = text[at] == '{' ? text.find("}}", at) : at + 1;
    const std::string_view word = text.substr(start, at - start);
    SB_RETURN_IF_ERROR(WithContext(expander.Expand(word), fmt::format("'{}'", word)));
  }
  return std::move(expander).Finish();
}

}  // namespace silverback::query
