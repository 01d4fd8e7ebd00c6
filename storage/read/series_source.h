// Where queries get their series from: a database, or the nodes of a cluster.
#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "silverback/base/executor.h"
#include "silverback/base/interrupt.h"
#include "silverback/storage/index/search.h"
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

// A search for the series of one shard. It may leave out those that have no data in `range`.
struct SeriesSearch {
  const Selector& selector;
  TimeRange range;
  const Interrupt& interrupt;
  // The search calls this before its result takes so many more bytes. An error ends the search.
  absl::FunctionRef<Status(size_t bytes)> reserve;
  // The result has only keys that follow `after`, and only the first of them if all would take more
  // than `max_bytes`.
  std::string_view after = {};
  size_t max_bytes = SIZE_MAX;
  // If set, the caller will fetch `range` of each series in the order of the result, so a remote
  // source may send the first blocks with the keys. It excludes `after` and `max_bytes`.
  bool prefetches = false;
  // A source may leave the other labels out of the keys. It excludes `after` and `max_bytes`.
  Projection projection = {};
};

struct SeriesPage {
  std::vector<SeriesRef> series;  // They are in no order.
  // Whether series were left out for `max_bytes`. Their keys follow all of those in `series`.
  bool has_more = false;
};

// Returns the memory that a series takes in a growing vector of SeriesRef.
inline size_t SeriesRefBytes(std::string_view key) { return key.size() + 2 * sizeof(SeriesRef); }

// Collects the result of a search from the matching series, which may come in any order. The page
// keeps that order unless it is cut.
class SeriesPageBuilder {
 public:
  explicit SeriesPageBuilder(const SeriesSearch& search) : search_(search) {}

  Status Add(const SeriesLocator& locator, std::string_view key);
  SeriesPage Finish() && { return std::move(page_); }

 private:
  void DropLastQuarter();

  const SeriesSearch& search_;
  SeriesPage page_;
  std::string first_dropped_;
  size_t bytes_ = 0;
  size_t reserved_ = 0;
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

  // Returns the series that match, with or without samples, in the order of their labels. Nothing
  // bounds its memory, so no request may use it.
  StatusOr<std::vector<SeriesRef>> Select(const Selector& selector,
                                          const Interrupt& interrupt = NeverInterrupt) const;
  virtual StatusOr<SeriesPage> SelectInShard(uint32_t shard, const SeriesSearch& search) const = 0;
  // Frees what the source holds for the page that `series` came in. No series of that page may be
  // fetched afterwards.
  virtual void ReleasePage(const SeriesLocator& /*series*/) const {}

  // Hints that the series of one selection will be fetched in this order, so that a remote source
  // can prefetch them.
  virtual void SetFetchOrder(std::span<const SeriesRef> /*series*/) const {}
  // The snapshot may lack whatever `hints` does not ask for.
  virtual StatusOr<SeriesSnapshot> Fetch(const SeriesLocator& series, FetchHints hints) const = 0;

  // Returns warnings about samples that were lost to damaged files. Call it after selecting.
  virtual std::vector<std::string> WarningsFor(const Selector& selector, TimeRange range) const = 0;
};

}  // namespace silverback::storage
