// Where queries get their series from: a database, or the nodes of a cluster.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <variant>
#include <vector>

#include "silverback/base/executor.h"
#include "silverback/base/interrupt.h"
#include "silverback/storage/read/series_cursor.h"
#include "silverback/storage/series/matcher.h"
#include "silverback/storage/series/series_handle.h"

namespace silverback::storage {

// Names a series by its place in one of the selections that a source has made for a request.
struct SelectionIndex {
  uint32_t selection = 0;
  uint32_t index = 0;
};

// What a source needs to fetch a series that it has selected. Only that source interprets it: a
// database gives handles, and a cluster gives places in its selections.
using SeriesLocator = std::variant<SeriesHandle, SelectionIndex>;

// A series that a selector found.
struct SeriesRef {
  // Requires that a database has selected the series.
  const SeriesHandle& handle() const { return std::get<SeriesHandle>(locator); }

  SeriesLocator locator;
  std::string key;
};

// What a reader will look at in a series. A bucket of its tiers comes whole if it comes at all.
struct FetchHints {
  enum class Scope : uint8_t {
    kRange,
    kAndSampleBefore,  // The last before the range that is no stale marker, however old.
    kLastSample,       // Only the last in the range.
  };

  bool operator==(const FetchHints&) const = default;

  TimeRange range;
  Scope scope = Scope::kRange;
};

// The most shards that one request asks at once.
inline constexpr size_t kMaxFanOut = 32;

// Thread-safe.
class SeriesSource {
 public:
  virtual ~SeriesSource() = default;

  virtual uint32_t shard_count() const = 0;
  // A source whose shards are on other machines has threads on which to wait for them side by side.
  // A local source returns null.
  virtual Executor* fan_out() const { return nullptr; }

  // The series that match, with or without samples, in the order of their labels.
  StatusOr<std::vector<SeriesRef>> Select(const Selector& selector,
                                          const Interrupt& interrupt = NeverInterrupt) const;
  // The same within one shard, in no order, and without those that are plainly not in `range`.
  virtual StatusOr<std::vector<SeriesRef>> SelectInShard(uint32_t shard, const Selector& selector,
                                                         TimeRange range,
                                                         const Interrupt& interrupt) const = 0;

  // A hint that the series of one selection will be fetched in this order, and not as they came.
  virtual void SetFetchOrder(std::span<const SeriesRef> /*series*/) const {}
  // The snapshot may lack whatever is not needed.
  virtual StatusOr<SeriesSnapshot> Fetch(const SeriesLocator& series, FetchHints hints) const = 0;

  // Of samples that damage has cost. Call it after selecting.
  virtual std::vector<std::string> WarningsFor(const Selector& selector, TimeRange range) const = 0;
};

}  // namespace silverback::storage
