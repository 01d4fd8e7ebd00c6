#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/query/cardinality.h"
#include "silverback/query/series_listing.h"
#include "silverback/storage/read/series_source.h"

namespace silverback::server {

// Says how a cluster's answer may be incomplete or stale as a whole.
struct ReadWarnings {
  std::vector<std::string> messages;
  // Whether any shard was left out.
  bool is_partial = false;
};

// A store's view of its data for one request. Its reads see every write that was acknowledged
// before the first of them, or else warnings() says why not. Thread-safe.
class Querier {
 public:
  virtual ~Querier() = default;

  virtual const storage::SeriesSource& source() const = 0;
  virtual StatusOr<std::vector<std::string>> List(query::Listed what, std::string_view label,
                                                  const query::Listing& listing) const = 0;
  virtual StatusOr<std::optional<TimeRange>> FindExtent(
      std::span<const storage::Selector> selectors) const = 0;
  virtual Status CountLabels(storage::SeriesScope scope, query::LabelCounts& counts) const = 0;

  // Returns the warnings about the reads so far.
  virtual ReadWarnings warnings() const { return {}; }
};

}  // namespace silverback::server
