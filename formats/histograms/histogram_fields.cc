#include "silverback/formats/histograms/histogram_fields.h"

#include <algorithm>
#include <charconv>
#include <utility>

#include "silverback/formats/sample_file.h"
#include "silverback/formats/text/value_text.h"

namespace silverback::formats {
namespace {

template <typename Integer>
StatusOr<Integer> ParseWholeField(std::string_view name, std::string_view text) {
  Integer number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  if (error == std::errc() && end == text.end()) return number;
  return Invalid("its {} is '{}', not a whole number within the limits", name, Snippet(text));
}

StatusOr<double> ParseNumberField(std::string_view name, std::string_view text) {
  if (const std::optional<double> number = ParseValue(text)) return *number;
  return Invalid("its {} is '{}', not a number", name, Snippet(text));
}

Status AppendInForm(const HistogramFields& fields, bool has_float_counts, Histograms& out) {
  HistogramLayout layout{.has_float_counts = has_float_counts};
  SB_ASSIGN_OR_RETURN(layout.schema, ParseWholeField<int32_t>("schema", fields.schema));
  SB_ASSIGN_OR_RETURN(layout.zero_threshold,
                      ParseNumberField("zero threshold", fields.zero_threshold));
  for (const std::string_view text : fields.custom_bounds) {
    SB_ASSIGN_OR_RETURN(layout.custom_bounds.emplace_back(), ParseNumberField("bound", text));
  }
  SB_ASSIGN_OR_RETURN(const double sum, ParseNumberField("sum", fields.sum));
  const auto hint = static_cast<size_t>(std::ranges::find(kResetHintNames, fields.hint) -
                                        kResetHintNames.begin());
  if (hint == kResetHintNames.size())
    return Invalid("its reset hint is '{}'", Snippet(fields.hint));

  std::vector<std::string_view> texts = {fields.count, fields.zero_count};
  for (const auto& [buckets, indexes] : {std::pair(&fields.negative, &layout.negative),
                                         std::pair(&fields.positive, &layout.positive)}) {
    for (const auto& [index, count] : *buckets) {
      if (!std::in_range<int32_t>(index)) return Invalid("its indexes do not fit in 32 bits");
      if (!indexes->empty() && index <= indexes->back()) return Invalid("its indexes do not rise");
      indexes->push_back(static_cast<int32_t>(index));
      texts.push_back(count);
    }
  }
  std::vector<uint64_t> counts;
  for (const std::string_view text : texts) {
    if (has_float_counts) {
      SB_ASSIGN_OR_RETURN(const double count, ParseNumberField("count", text));
      counts.push_back(ToBits(count));
    } else {
      SB_ASSIGN_OR_RETURN(counts.emplace_back(), ParseWholeField<uint64_t>("count", text));
    }
  }
  const HistogramView histogram{&layout, counts, sum, static_cast<ResetHint>(hint)};
  SB_RETURN_IF_ERROR(Validate(histogram));
  out.Add(histogram);
  return OkStatus();
}

// Removes the next word from `text`, which ends at a blank or at `also_ends`.
std::string_view TakeNotationWord(std::string_view& text, char also_ends = ' ') {
  text.remove_prefix(std::min(text.find_first_not_of(' '), text.size()));
  const char ends[] = {' ', also_ends};
  const std::string_view word = text.substr(0, text.find_first_of(ends, 0, std::size(ends)));
  text.remove_prefix(word.size());
  return word;
}

Status TakeNotationList(std::string_view& text, std::vector<std::string_view>& words) {
  const size_t end = text.find(']');
  if (!text.starts_with('[') || end == std::string_view::npos)
    return Invalid("expected a list in brackets, found '{}'", Snippet(text));
  std::string_view list = text.substr(1, end - 1);
  text.remove_prefix(end + 1);
  for (std::string_view word; !(word = TakeNotationWord(list)).empty();) {
    words.push_back(word);
    SB_RETURN_IF_ERROR(CheckListSize(words.size()));
  }
  return OkStatus();
}

}  // namespace

Status HistogramFields::AppendTo(Histograms& out) const {
  if (!has_float_counts && AppendInForm(*this, /*has_float_counts=*/false, out).ok())
    return OkStatus();
  return AppendInForm(*this, has_float_counts.value_or(true), out);
}

void AppendCount(std::string& out, const HistogramView& histogram, size_t position) {
  if (histogram.layout->has_float_counts) return AppendValue(out, histogram.CountAt(position));
  char text[24];
  out.append(text, std::to_chars(text, std::end(text), histogram.counts[position]).ptr);
}

Status CheckListSize(size_t size) {
  if (size <= kMaxHistogramBuckets) return OkStatus();
  return Invalid("it has over {} buckets or bounds", kMaxHistogramBuckets);
}

StatusOr<int64_t> ParseBucketIndex(std::string_view text) {
  SB_ASSIGN_OR_RETURN(const int32_t index, ParseWholeField<int32_t>("index", text));
  return index;
}

Status ParseHistogramNotation(std::string_view text, Histograms& out) {
  if (!text.starts_with("{{") || !text.ends_with("}}")) return Invalid("it does not end in }}}}");
  text = text.substr(2, text.size() - 4);
  HistogramFields fields;
  struct Side {
    std::string_view offset = "0";
    std::vector<std::string_view> counts;
  } negative, positive;
  const std::pair<std::string_view, std::string_view*> words[] = {
      {"schema", &fields.schema},
      {"count", &fields.count},
      {"sum", &fields.sum},
      {"z_bucket_w", &fields.zero_threshold},
      {"z_bucket", &fields.zero_count},
      {"counter_reset_hint", &fields.hint},
      {"offset", &positive.offset},
      {"n_offset", &negative.offset}};
  const std::pair<std::string_view, std::vector<std::string_view>*> lists[] = {
      {"buckets", &positive.counts},
      {"n_buckets", &negative.counts},
      {"custom_values", &fields.custom_bounds}};
  while (text.find_first_not_of(' ') != std::string_view::npos) {
    const std::string_view key = TakeNotationWord(text, ':');
    const auto has_key = [&](const auto& entry) { return entry.first == key; };
    if (!text.starts_with(':')) return Invalid("expected ':' after '{}'", Snippet(key));
    text.remove_prefix(1);
    if (const auto* word = std::ranges::find_if(words, has_key); word != std::end(words)) {
      *word->second = TakeNotationWord(text);
    } else if (const auto* list = std::ranges::find_if(lists, has_key); list != std::end(lists)) {
      SB_RETURN_IF_ERROR(TakeNotationList(text, *list->second));
    } else {
      return Invalid("it has the unknown key '{}'", Snippet(key));
    }
  }
  for (const auto& [side, buckets] :
       {std::pair(&negative, &fields.negative), std::pair(&positive, &fields.positive)}) {
    SB_ASSIGN_OR_RETURN(int64_t index, ParseBucketIndex(side->offset));
    for (const std::string_view count : side->counts) buckets->push_back({index++, count});
  }
  return fields.AppendTo(out);
}

}  // namespace silverback::formats
