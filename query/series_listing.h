// Lists series, label names and label values. Only a series with a sample in the range
// counts, so a deletion shows at once.
#pragma once

#include <absl/container/flat_hash_set.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/interrupt.h"
#include "silverback/base/samples.h"
#include "silverback/query/exec/budget.h"
#include "silverback/storage/series/matcher.h"

namespace silverback::storage {
class Database;
}  // namespace silverback::storage

namespace silverback::query {

struct Listing {
  // A series counts if any of these selects it.
  std::vector<storage::Selector> selectors = {{}};
  TimeRange range;
  // The result starts after this entry, and has at most `limit` entries.
  std::optional<std::string> after;
  size_t limit = SIZE_MAX;
  // The result ends with the entry that follows those that have this many bytes together.
  size_t max_bytes = SIZE_MAX;
  Interrupt interrupt = NeverInterrupt;
};

// Series are listed as keys, in the order of their labels. Names and values are sorted bytewise.
enum class Listed : uint8_t { kSeries, kLabelNames, kLabelValues };

inline constexpr const char* kListingAdvice = "set a limit, select fewer series or less time";

// Collects the result of a listing from entries that come in any order, some more than once. It
// reserves memory for each entry and for its copy in a reply. Not thread-safe.
class ListingBuilder {
 public:
  // Borrows `listing`.
  ListingBuilder(Listed what, const Listing& listing, Budget& budget)
      : what_(what), listing_(listing), memory_(budget, kListingAdvice) {}

  // Returns false if the entry has been added, or cannot be in the result.
  bool IsWanted(std::string_view entry) const;
  // Requires IsWanted(entry).
  Status Add(std::string_view entry);
  std::vector<std::string> Finish() && { return TakeFirstEntries(); }

 private:
  bool Less(std::string_view a, std::string_view b) const;
  // Empties `entries_`, and returns those that are within the limits, in order.
  std::vector<std::string> TakeFirstEntries();

  const Listed what_;
  const Listing& listing_;
  MemoryReservation memory_;
  absl::flat_hash_set<std::string> entries_;
  size_t bytes_ = 0;
  // No entry from this one on is in the result.
  std::optional<std::string> first_dropped_;
};

// `label` is used only for kLabelValues. `budget` bounds only the memory.
StatusOr<std::vector<std::string>> List(const storage::Database& database, Listed what,
                                        std::string_view label, const Listing& listing,
                                        Budget& budget = Budget::Unlimited());

inline StatusOr<std::vector<std::string>> ListSeries(const storage::Database& database,
                                                     const Listing& listing) {
  return List(database, Listed::kSeries, "", listing);
}
inline StatusOr<std::vector<std::string>> ListLabelNames(const storage::Database& database,
                                                         const Listing& listing) {
  return List(database, Listed::kLabelNames, "", listing);
}
inline StatusOr<std::vector<std::string>> ListLabelValues(const storage::Database& database,
                                                          std::string_view name,
                                                          const Listing& listing) {
  return List(database, Listed::kLabelValues, name, listing);
}

// Merges the sorted keys `more` into the sorted `keys`, and keeps the first `limit`.
void MergeKeys(size_t limit, std::vector<std::string> more, std::vector<std::string>& keys);

// Returns the range from the selected series' oldest sample to their newest, if they have any.
StatusOr<std::optional<TimeRange>> FindExtent(const storage::Database& database,
                                              std::span<const storage::Selector> selectors,
                                              const Interrupt& interrupt = NeverInterrupt);

}  // namespace silverback::query
