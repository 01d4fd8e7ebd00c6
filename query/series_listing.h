// Lists series, label names and label values. Only a series with a sample in the range
// counts, so a deletion shows at once.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/interrupt.h"
#include "silverback/storage/read/series_source.h"

namespace silverback::query {

struct Listing {
  // A series counts if any of these selects it.
  std::vector<storage::Selector> selectors = {{}};
  TimeRange range;
  // The result starts after this entry, and has at most `limit` entries.
  std::optional<std::string> after;
  size_t limit = SIZE_MAX;
  Interrupt interrupt = NeverInterrupt;
};

// Returns series keys, in the order of their labels.
StatusOr<std::vector<std::string>> ListSeries(const storage::SeriesSource& source,
                                              const Listing& listing);

// These two sort their results bytewise.
StatusOr<std::vector<std::string>> ListLabelNames(const storage::SeriesSource& source,
                                                  const Listing& listing);
StatusOr<std::vector<std::string>> ListLabelValues(const storage::SeriesSource& source,
                                                   std::string_view name, const Listing& listing);

enum class Listed : uint8_t { kSeries, kLabelNames, kLabelValues };

// Calls one of the three functions above. `label` is used only for kLabelValues.
StatusOr<std::vector<std::string>> List(const storage::SeriesSource& source, Listed what,
                                        std::string_view label, const Listing& listing);
// Merges `more`, the listing of another database, into `entries`, and keeps the first `limit`.
void MergeListings(Listed what, size_t limit, std::vector<std::string> more,
                   std::vector<std::string>& entries);

// Returns the range from the selected series' oldest sample to their newest, if they have any.
StatusOr<std::optional<TimeRange>> FindExtent(const storage::SeriesSource& source,
                                              std::span<const storage::Selector> selectors,
                                              const Interrupt& interrupt = NeverInterrupt);

}  // namespace silverback::query
