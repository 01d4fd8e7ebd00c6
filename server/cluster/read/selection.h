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
#include "silverback/server/cluster/wire.h"
#include "silverback/storage/read/excerpt.h"
#include "silverback/storage/read/series_source.h"

namespace silverback::server::cluster {

wire::AskRequest::Select ToWire(const storage::SeriesSearch& search);

// Returns the result of `search` from a node's response to it, which has all of the shard's keys if
// the node is of release 1. Each locator's index is the key's position in the response.
StatusOr<storage::SeriesPage> PageOf(const wire::AskResponse& response,
                                     const storage::SeriesSearch& search);

// The series that a selector found in a shard on another node. It fetches them a page at a time,
// reading ahead in the order in which they are expected, and holds only a few pages. Thread-safe.
class RemoteSelection {
 public:
  // Returns the bytes of an excerpt.
  using PageFetcher = absl::FunctionRef<StatusOr<std::string>(wire::AskRequest::Fetch)>;

  RemoteSelection(std::vector<std::string> keys, Quota& memory);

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
    QuotaReservation memory;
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
  Quota& memory_;
  // Held while a page is fetched from the other node, so that no page is requested twice.
  Mutex mutex_;
  std::vector<uint32_t> order_ ABSL_GUARDED_BY(mutex_);
  std::vector<Location> locations_ ABSL_GUARDED_BY(mutex_);          // By index.
  std::deque<std::shared_ptr<Page>> pages_ ABSL_GUARDED_BY(mutex_);  // The oldest page comes first.
  size_t read_ahead_ ABSL_GUARDED_BY(mutex_) = 256;
};

}  // namespace silverback::server::cluster
