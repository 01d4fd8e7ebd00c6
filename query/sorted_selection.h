#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "silverback/base/interrupt.h"
#include "silverback/query/exec/budget.h"
#include "silverback/storage/read/series_source.h"

namespace silverback::query {

// Gives the series that a selector matches in the order of their labels, however many there are.
// It holds a page of each shard's keys, and selects again in a shard whose page has run out. The
// pages of all shards take at most a quarter of the budget and a sixteenth of the shared quota.
// Not thread-safe.
class SortedSelection {
 public:
  // Selects the first pages, of all shards or only of `shard`. `source` and `budget` must outlive
  // the result.
  static StatusOr<SortedSelection> Open(const storage::SeriesSource& source,
                                        storage::Selector selector, TimeRange range,
                                        Interrupt interrupt, Budget& budget,
                                        std::optional<uint32_t> shard = std::nullopt);

  // Returns null at the end. The series is valid, and can be fetched, until the next call.
  StatusOr<const storage::SeriesRef*> Next();
  // Lets every series that Next returns from now on be fetched for as long as the source lives.
  void KeepLocatorsValid() { releases_pages_ = false; }

 private:
  struct ShardCursor {
    uint32_t shard;
    MemoryReservation memory;
    storage::SeriesPage page = {};
    size_t position = 0;
  };

  SortedSelection(const storage::SeriesSource& source, storage::Selector selector, TimeRange range,
                  Interrupt interrupt)
      : source_(source),
        selector_(std::move(selector)),
        range_(range),
        interrupt_(std::move(interrupt)) {}

  Status SelectNextPage(ShardCursor& cursor) const;
  // Adds the cursor to the heap, unless it is at its end.
  void Push(ShardCursor& cursor);
  static bool IsLater(const ShardCursor* a, const ShardCursor* b);

  const storage::SeriesSource& source_;
  storage::Selector selector_;
  TimeRange range_;
  Interrupt interrupt_;
  size_t page_bytes_ = 0;
  bool releases_pages_ = true;
  std::vector<ShardCursor> cursors_;
  std::vector<ShardCursor*> heap_;
  ShardCursor* current_ = nullptr;  // It is not in the heap.
};

}  // namespace silverback::query
