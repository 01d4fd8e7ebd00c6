#include "silverback/base/histogram_notation.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <functional>
#include <map>
#include <memory>
#include <vector>

namespace silverback {
namespace {

constexpr std::string_view kNotationBlanks = " \t\r\n";

void SkipNotationBlanks(std::string_view& text) {
  text.remove_prefix(std::min(text.find_first_not_of(kNotationBlanks), text.size()));
}

StatusOr<std::vector<double>> ParseNotationNumbers(std::string_view text) {
  std::vector<double> numbers;
  for (SkipNotationBlanks(text); !text.empty(); SkipNotationBlanks(text)) {
    const std::string_view word = text.substr(0, text.find_first_of(kNotationBlanks));
    std::string_view rest = word;
    const std::optional<double> number = TakeLeadingNumber(rest);
    if (!number || !rest.empty()) return Invalid("'{}' is not a number", word);
    numbers.push_back(*number);
    text.remove_prefix(word.size());
  }
  return numbers;
}

// The values of a histogram as they are written, by their keys. Reading one removes it.
class NotationFields {
 public:
  Status Parse(std::string_view text) {
    for (SkipNotationBlanks(text); !text.empty(); SkipNotationBlanks(text)) {
      const size_t colon = text.find(':');
      if (colon == std::string_view::npos) return Invalid("expected key:value, found '{}'", text);
      const std::string_view key = text.substr(0, colon);
      text.remove_prefix(colon + 1);
      SkipNotationBlanks(text);
      const size_t end =
          text.starts_with('[') ? text.find(']') + 1 : text.find_first_of(kNotationBlanks);
      if (end == 0) return Invalid("the list of {} has no closing ]", key);
      if (!values_.emplace(key, text.substr(0, end)).second) return Invalid("{} is repeated", key);
      text.remove_prefix(std::min(end, text.size()));
    }
    return OkStatus();
  }

  std::string_view TakeText(std::string_view key, std::string_view otherwise) {
    const auto found = values_.extract(key);
    return found.empty() ? otherwise : found.mapped();
  }
  std::vector<double> TakeList(std::string_view key) {
    const std::string_view text = TakeText(key, "[]");
    const StatusOr<std::vector<double>> numbers =
        text.starts_with('[') ? ParseNotationNumbers(text.substr(1, text.size() - 2))
                              : Invalid("expected a list, such as [1 2]");
    status_.Update(WithContext(numbers.status(), key));
    return numbers.value_or(std::vector<double>());
  }
  double TakeNumber(std::string_view key) {
    std::string_view text = TakeText(key, "0");
    const std::optional<double> number = TakeLeadingNumber(text);
    if (!number || !text.empty()) status_.Update(Invalid("{}: expected a number", key));
    return number.value_or(0);
  }
  int32_t TakeInteger(std::string_view key) {
    const double number = TakeNumber(key);
    if (std::abs(number) <= 1e9 && number == std::trunc(number))
      return static_cast<int32_t>(number);
    status_.Update(Invalid("{}: expected a whole number of at most 1e9", key));
    return 0;
  }

  Status Finish() const {
    return values_.empty() ? status_
                           : Invalid("a histogram has no key '{}'", values_.begin()->first);
  }

 private:
  std::map<std::string_view, std::string_view> values_;
  Status status_;
};

// Arithmetic relies on these.
Status CheckNotationLayout(const HistogramLayout& layout) {
  if (!layout.is_custom()) {
    if (layout.schema < -4 || layout.schema > 8) return Invalid("schema must be -4 to 8, or -53");
    if (!(layout.zero_threshold >= 0)) return Invalid("z_bucket_w must not be negative");
    return layout.custom_bounds.empty() ? OkStatus() : Invalid("custom_values need schema:-53");
  }
  const auto is_unordered = [](double a, double b) { return !(a < b); };
  if (std::ranges::adjacent_find(layout.custom_bounds, is_unordered) != layout.custom_bounds.end())
    return Invalid("custom_values must rise");
  const auto has_bound = [&](int32_t index) {
    return static_cast<size_t>(index) <= layout.custom_bounds.size();
  };
  if (layout.negative.empty() && std::ranges::all_of(layout.positive, has_bound)) return OkStatus();
  return Invalid("there are buckets that custom_values do not bound");
}

}  // namespace

std::optional<double> TakeLeadingNumber(std::string_view& text) {
  const size_t sign = text.starts_with('+') && !text.starts_with("+-") ? 1 : 0;
  double number = 0;
  const auto [end, error] = std::from_chars(text.data() + sign, text.data() + text.size(), number);
  if (error != std::errc()) return std::nullopt;
  text.remove_prefix(static_cast<size_t>(end - text.data()));
  return number;
}

StatusOr<FloatHistogram> ParseHistogramNotation(std::string_view text) {
  if (!text.starts_with("{{") || !text.ends_with("}}"))
    return Invalid("a histogram stands between {{{{ and }}}}");
  NotationFields fields;
  SB_RETURN_IF_ERROR(fields.Parse(text.substr(2, text.size() - 4)));

  HistogramLayout layout{fields.TakeInteger("schema"), /*has_float_counts=*/true,
                         fields.TakeNumber("z_bucket_w")};
  layout.custom_bounds = fields.TakeList("custom_values");
  FloatHistogram histogram{nullptr,
                           {fields.TakeNumber("count"), fields.TakeNumber("z_bucket")},
                           fields.TakeNumber("sum")};
  const auto add_side = [&](const char* buckets, const char* offset, std::vector<int32_t>& side) {
    int32_t index = fields.TakeInteger(offset);
    for (const double count : fields.TakeList(buckets)) {
      side.push_back(index++);
      histogram.counts.push_back(count);
    }
  };
  add_side("n_buckets", "n_offset", layout.negative);
  add_side("buckets", "offset", layout.positive);

  constexpr std::array<std::string_view, 4> kHints = {"unknown", "reset", "not_reset", "gauge"};
  const auto* const hint =
      std::ranges::find(kHints, fields.TakeText("counter_reset_hint", "unknown"));
  if (hint == kHints.end())
    return Invalid("counter_reset_hint must be unknown, reset, not_reset or gauge");
  histogram.hint = static_cast<ResetHint>(hint - kHints.begin());
  SB_RETURN_IF_ERROR(fields.Finish());
  SB_RETURN_IF_ERROR(CheckNotationLayout(layout));
  histogram.layout = std::make_shared<HistogramLayout>(std::move(layout));
  return histogram;
}

}  // namespace silverback
