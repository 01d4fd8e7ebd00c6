#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <deque>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "silverback/base/mutex.h"
#include "silverback/base/quota.h"
#include "silverback/query/exec/budget.h"
#include "silverback/server/cluster/wire.h"
#include "silverback/storage/read/excerpt.h"
#include "silverback/storage/read/series_source.h"

namespace silverback::server::cluster {

// The `page_bytes` of a Select that needs all keys at once.
inline constexpr uint64_t kUnpaged = UINT64_MAX;

wire::AskRequest::Select ToWire(const storage::SeriesSearch& search);

// Returns the result of `search` from a node's response to it, which has all of the shard's keys if
// the node is of release 1. Each locator's index is the key's position in the response. A response
// that is larger than a page counts against `budget` during the call, up to one shard's share.
StatusOr<storage::SeriesPage> PageOf(const wire::AskResponse& response,
                                     const storage::SeriesSearch& search, query::Budget& budget,
                                     uint32_t shard_count);

// Counts the pages of blocks that one query holds against the node's quota for them. Thread-safe.
class PageMemory {
 public:
  // `shared` is returned first, so a query never holds more of it than of `own`.
  struct Reservation {
    QuotaReservation own;
    QuotaReservation shared;
  };

  PageMemory(Quota& shared, query::Budget& budget)
      : shared_(shared), own_(shared.limit()), budget_(budget) {}

  // Returns ResourceExhausted if this query's pages alone exceed the quota, and Unavailable if
  // other queries hold the rest. Either is noted in the budget, so the query may retry in slices.
  StatusOr<Reservation> Reserve(uint64_t bytes);

 private:
  Quota& shared_;
  Quota own_;
  query::Budget& budget_;
};

// The series that a selector found in a shard on another node. It fetches them a page at a time,
// reading ahead in the order in which they are expected, and holds only a few pages. Thread-safe.
class RemoteSelection {
 public:
  // Returns the bytes of an excerpt.
  using PageFetcher = absl::FunctionRef<StatusOr<std::string>(wire::AskRequest::Fetch)>;

  RemoteSelection(std::vector<std::string> keys, PageMemory& memory);

  // Returns the memory that a selection takes for one series, apart from its pages.
  static size_t BytesOf(std::string_view key) {
    return key.size() + sizeof(std::string) + sizeof(uint32_t) + sizeof(Location);
  }

  // Adds the page that came with the keys. Call it before any Fetch.
  Status AddFirstPage(std::string_view excerpt, storage::FetchHints hints);
  // Sets the order in which the series will be fetched. `order` must hold every index once.
  void SetFetchOrder(std::vector<uint32_t> order);
  StatusOr<storage::SeriesSnapshot> Fetch(uint32_t index, storage::FetchHints hints,
                                          PageFetcher fetch_page);

 private:
  struct Page {
    storage::Excerpt excerpt;
    storage::FetchHints hints;
    size_t unread;
    PageMemory::Reservation memory;
  };
  struct Location {
    uint32_t rank = 0;  // The series' position in `order_`.
    uint32_t index_in_page = 0;
    std::weak_ptr<Page> page;
  };

  std::shared_ptr<Page> PageWith(uint32_t index, storage::FetchHints hints) const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Fetches the page that starts with the series at `index`.
  Status FetchPageFrom(uint32_t index, storage::FetchHints hints, PageFetcher fetch_page)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  Status AddPage(std::string_view excerpt, storage::FetchHints hints,
                 std::span<const uint32_t> asked) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const std::vector<std::string> keys_;
  PageMemory& memory_;
  // Held while a page is fetched from the other node, so that no page is requested twice.
  Mutex mutex_;
  std::vector<uint32_t> order_ ABSL_GUARDED_BY(mutex_);
  std::vector<Location> locations_ ABSL_GUARDED_BY(mutex_);          // By index.
  std::deque<std::shared_ptr<Page>> pages_ ABSL_GUARDED_BY(mutex_);  // The oldest page comes first.
  size_t read_ahead_ ABSL_GUARDED_BY(mutex_) = 256;
};

}  // namespace silverback::server::cluster
