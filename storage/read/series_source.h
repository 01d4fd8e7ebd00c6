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

// Says which samples of a series a reader will look at, so that a remote source can leave out the
// rest. A rollup bucket is never split.
struct FetchHints {
  enum class Scope : uint8_t {
    kRange,
    kAndSampleBefore,  // Also the last earlier sample that is not a stale marker, however old.
    kLastSample,       // Only the last sample in the range.
  };

  bool operator==(const FetchHints&) const = default;

  TimeRange range;
  Scope scope = Scope::kRange;
};

// One request queries at most this many shards at once.
inline constexpr size_t kMaxFanOut = 32;

// Thread-safe.
class SeriesSource {
 public:
  virtual ~SeriesSource() = default;

  virtual uint32_t shard_count() const = 0;
  // A source whose shards are on other machines has threads on which to wait for them side by side.
  // A local source returns null.
  virtual Executor* fan_out() const { return nullptr; }

  // Returns the series that match, with or without samples, in the order of their labels.
  StatusOr<std::vector<SeriesRef>> Select(const Selector& selector,
                                          const Interrupt& interrupt = NeverInterrupt) const;
  // Returns the matching series of one shard, in no order. It may leave out those that have no data
  // in `range`.
  virtual StatusOr<std::vector<SeriesRef>> SelectInShard(uint32_t shard, const Selector& selector,
                                                         TimeRange range,
                                                         const Interrupt& interrupt) const = 0;

  // Hints that the series of one selection will be fetched in this order, so that a remote source
  // can prefetch them.
  virtual void SetFetchOrder(std::span<const SeriesRef> /*series*/) const {}
  // The snapshot may lack whatever `hints` does not ask for.
  virtual StatusOr<SeriesSnapshot> Fetch(const SeriesLocator& series, FetchHints hints) const = 0;

  // Returns warnings about samples that were lost to damaged files. Call it after selecting.
  virtual std::vector<std::string> WarningsFor(const Selector& selector, TimeRange range) const = 0;
};

}  // namespace silverback::storage
