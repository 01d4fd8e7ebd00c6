// Which series, label names and label values there are. Only a series with a sample in the range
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
  // The result starts after this entry, and has at most `limit`.
  std::optional<std::string> after;
  size_t limit = SIZE_MAX;
  Interrupt interrupt = NeverInterrupt;
};

// Keys, in the order of their labels.
StatusOr<std::vector<std::string>> ListSeries(const storage::SeriesSource& source,
                                              const Listing& listing);

// These are sorted by their bytes.
StatusOr<std::vector<std::string>> ListLabelNames(const storage::SeriesSource& source,
                                                  const Listing& listing);
StatusOr<std::vector<std::string>> ListLabelValues(const storage::SeriesSource& source,
                                                   std::string_view name, const Listing& listing);

enum class Listed : uint8_t { kSeries, kLabelNames, kLabelValues };

// One of those three. `label` is for the last.
StatusOr<std::vector<std::string>> List(const storage::SeriesSource& source, Listed what,
                                        std::string_view label, const Listing& listing);
// Makes `entries` the listing of two databases together, where `more` is that of the second.
void MergeListings(Listed what, size_t limit, std::vector<std::string> more,
                   std::vector<std::string>& entries);

// From the oldest sample of the selected series to the newest; nothing if they have none.
StatusOr<std::optional<TimeRange>> FindExtent(const storage::SeriesSource& source,
                                              std::span<const storage::Selector> selectors,
                                              const Interrupt& interrupt = NeverInterrupt);

}  // namespace silverback::query
