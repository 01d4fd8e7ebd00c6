#include "silverback/storage/index/selection.h"

#include <absl/container/flat_hash_map.h>
#include <algorithm>
#include <bit>
#include <numeric>

namespace silverback::storage {
namespace {

// Checking one series' labels costs about as much as merging this many postings.
constexpr size_t kPostingsPerCheck = 32;
// Testing a matcher's values seldom narrows a result that another has found, so it is tried only if
// they are this many times fewer than the series.
constexpr size_t kSeriesPerValue = 8;

// The labels that a matcher accepts.
struct AcceptedLabels {
  const Matcher* matcher;
  Symbols symbols;
  size_t postings = 0;
};

bool IsLookUp(const Matcher& matcher) {
  return std::ranges::all_of(matcher.prefixes(), &ValuePrefix::is_whole);
}

// Returns nothing if it would have to test more than `limit` values. Requires a matcher that needs
// its label.
StatusOr<std::optional<AcceptedLabels>> FindAccepted(const LabelIndex& index,
                                                     const Matcher& matcher, size_t limit,
                                                     const Interrupt& interrupt) {
  AcceptedLabels accepted{&matcher, {}};
  Symbols untested;
  for (const auto& [text, is_whole] : matcher.prefixes()) {
    if (!is_whole) {
      if (!index.FindByPrefix({matcher.name(), text}, limit, untested)) return std::nullopt;
    } else if (const std::optional<Symbol> symbol = index.Find({matcher.name(), text})) {
      accepted.symbols.push_back(*symbol);
    }
  }
  for (const Symbol symbol : untested) {
    SB_RETURN_IF_ERROR(interrupt());
    if (matcher.Matches(index.LabelOf(symbol).value)) accepted.symbols.push_back(symbol);
  }
  for (const Symbol symbol : accepted.symbols) accepted.postings += index.CountPostings(symbol);
  return accepted;
}

// Goes through a bitmap if that has fewer words than a sort would take steps.
void SortDistinct(Ordinals& series) {
  constexpr size_t kWordsPerSeries = 8;
  const size_t words = std::ranges::max(series) / 64 + 1;
  if (words > kWordsPerSeries * series.size()) {
    std::ranges::sort(series);
    return;
  }
  std::vector<uint64_t> bitmap(words);
  for (const Ordinal one : series) bitmap[one / 64] |= uint64_t{1} << one % 64;
  series.clear();
  for (size_t word = 0; word < words; ++word) {
    for (uint64_t bits = bitmap[word]; bits != 0; bits &= bits - 1)
      series.push_back(static_cast<Ordinal>(64 * word + std::countr_zero(bits)));
  }
}

Ordinals UnionOf(const LabelIndex& index, const AcceptedLabels& labels) {
  Ordinals series;
  series.reserve(labels.postings);
  for (const Symbol symbol : labels.symbols) index.AppendPostings(symbol, series);
  if (labels.symbols.size() > 1 && !std::ranges::is_sorted(series)) SortDistinct(series);
  return series;
}

void KeepCommon(Ordinals& series, const Ordinals& others) {
  auto other = others.begin();
  size_t kept = 0;
  for (const Ordinal one : series) {
    while (other != others.end() && *other < one) ++other;
    if (other != others.end() && *other == one) series[kept++] = one;
  }
  series.resize(kept);
}

// Tests each distinct value once, as a regular expression can be slow.
Status KeepMatching(Ordinals& series, const LabelIndex& index, const Matcher& matcher,
                    const Interrupt& interrupt) {
  LabelSetReader reader(index);
  absl::flat_hash_map<Symbol, bool> verdicts;
  size_t kept = 0;
  for (const Ordinal one : series) {
    bool matches = !matcher.needs_label();
    if (const std::optional<Symbol> symbol = reader.SymbolOf(one, matcher.name())) {
      const auto [verdict, is_new] = verdicts.try_emplace(*symbol);
      if (is_new) {
        SB_RETURN_IF_ERROR(interrupt());
        verdict->second = matcher.Matches(index.LabelOf(*symbol).value);
      }
      matches = verdict->second;
    }
    if (matches) series[kept++] = one;
  }
  series.resize(kept);
  return OkStatus();
}

}  // namespace

// It starts from the matcher with the fewest postings. Each other matcher then narrows the result
// either by its postings or by checking the series that are left, whichever is cheaper.
StatusOr<Ordinals> SelectFrom(const LabelIndex& index, Ordinal end, const Selector& selector,
                              const Interrupt& interrupt) {
  SB_RETURN_IF_ERROR(interrupt());
  std::vector<AcceptedLabels> resolved;
  std::vector<const Matcher*> unresolved;
  size_t fewest = end;
  // Look-ups go first, as they bound how many values it pays to test for the others.
  for (const bool look_ups : {true, false}) {
    for (const Matcher& matcher : selector) {
      if (IsLookUp(matcher) != look_ups) continue;
      std::optional<AcceptedLabels> accepted;
      if (matcher.needs_label()) {
        SB_ASSIGN_OR_RETURN(
            accepted,
            FindAccepted(index, matcher, resolved.empty() ? SIZE_MAX : fewest / kSeriesPerValue,
                         interrupt));
      }
      if (!accepted) {
        unresolved.push_back(&matcher);
        continue;
      }
      fewest = std::min(fewest, accepted->postings);
      if (fewest == 0) return Ordinals();
      resolved.push_back(*std::move(accepted));
    }
  }

  std::ranges::sort(resolved, {}, &AcceptedLabels::postings);
  Ordinals series = resolved.empty() ? Ordinals(end) : UnionOf(index, resolved[0]);
  if (resolved.empty()) std::iota(series.begin(), series.end(), 0);
  series.erase(std::ranges::lower_bound(series, end), series.end());
  for (size_t i = 1; i < resolved.size(); ++i) {
    // The postings of several labels have to be sorted first.
    const size_t cost =
        resolved[i].postings * (resolved[i].symbols.size() > 1 ? kPostingsPerCheck : 1);
    if (cost <= series.size() * kPostingsPerCheck) {
      KeepCommon(series, UnionOf(index, resolved[i]));
    } else {
      unresolved.push_back(resolved[i].matcher);
    }
  }
  for (const Matcher* matcher : unresolved)
    SB_RETURN_IF_ERROR(KeepMatching(series, index, *matcher, interrupt));
  return series;
}

}  // namespace silverback::storage
