// What a reader can ask of a shard's index.
#pragma once

#include <absl/functional/function_ref.h>

#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "silverback/base/samples.h"
#include "silverback/base/status.h"
#include "silverback/storage/series/matcher.h"
#include "silverback/storage/series/series_handle.h"

namespace silverback::storage {

// The sorted names of the only labels that a reader needs in its keys. If there is none, it needs
// all.
using Projection = std::span<const std::string>;

// The key is valid only during the call. An error ends the search.
using SeriesVisitor = absl::FunctionRef<Status(const SeriesHandle& series, std::string_view key)>;

// A search for the values of one label, or for the names of all, among the selected series that
// have a sample or a bucket in `range`.
struct LabelSearch {
  const Selector& selector;
  TimeRange range;
  std::optional<std::string_view> name;  // Without it, the search is for names.
  // No series is read for an entry that is not wanted. One that has been added should not be.
  absl::FunctionRef<bool(std::string_view entry)> is_wanted;
  absl::FunctionRef<Status(std::string_view entry)> add;
};

enum class SeriesScope : uint8_t { kAll, kLive };

// A label may be visited several times, each time with some of the series that have it.
using LabelCountVisitor =
    absl::FunctionRef<Status(std::string_view name, std::string_view value, size_t series)>;

}  // namespace silverback::storage
