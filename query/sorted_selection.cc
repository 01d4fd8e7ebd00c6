#include "silverback/query/sorted_selection.h"

#include <algorithm>

#include "silverback/storage/series/series_key.h"

namespace silverback::query {

StatusOr<SortedSelection> SortedSelection::Open(const storage::SeriesSource& source,
                                                storage::Selector selector, TimeRange range,
                                                Interrupt interrupt, Budget& budget,
                                                std::optional<uint32_t> shard) {
  SortedSelection selection(source, std::move(selector), range, std::move(interrupt));
  std::vector<ShardCursor>& cursors = selection.cursors_;
  const uint32_t count = shard ? 1 : source.shard_count();
  cursors.reserve(count);
  for (uint32_t i = 0; i < count; ++i)
    cursors.push_back({shard.value_or(i), MemoryReservation(budget, "select fewer series")});
  // A stream holds its pages for as long as its client likes, so it must leave room for others. The
  // streams of single shards, one for each, together take as much as one of all shards.
  selection.page_bytes_ = std::min(budget.memory_limit() / 4, budget.shared_memory_limit() / 16) /
                          std::max(source.shard_count(), 1U);

  const auto select = [&](size_t i) { return selection.SelectNextPage(cursors[i]); };
  if (Executor* const fan_out = source.fan_out()) {
    SB_RETURN_IF_ERROR(fan_out->ParallelFor(count, storage::kMaxFanOut, select));
  } else {
    for (size_t i = 0; i < count; ++i) SB_RETURN_IF_ERROR(select(i));
  }
  for (ShardCursor& cursor : cursors) selection.Push(cursor);
  return selection;
}

StatusOr<const storage::SeriesRef*> SortedSelection::Next() {
  if (ShardCursor* const cursor = std::exchange(current_, nullptr)) {
    if (++cursor->position == cursor->page.series.size() && cursor->page.has_more)
      SB_RETURN_IF_ERROR(SelectNextPage(*cursor));
    Push(*cursor);
  }
  if (heap_.empty()) return nullptr;
  std::ranges::pop_heap(heap_, IsLater);
  current_ = heap_.back();
  heap_.pop_back();
  return &current_->page.series[current_->position];
}

// A page takes over the reservation of the last, so a stream that has begun keeps its memory.
Status SortedSelection::SelectNextPage(ShardCursor& cursor) const {
  std::string after;
  if (!cursor.page.series.empty()) {
    after = std::move(cursor.page.series.back().key);
    if (releases_pages_) source_.ReleasePage(cursor.page.series.back().locator);
  }
  cursor.page = {};
  cursor.position = 0;
  size_t bytes = 0;
  const auto reserve = [&](size_t more) { return cursor.memory.GrowTo(bytes += more); };
  const storage::SeriesSearch search{selector_, range_, interrupt_, reserve, after, page_bytes_};
  SB_ASSIGN_OR_RETURN(cursor.page, source_.SelectInShard(cursor.shard, search));
  std::ranges::sort(cursor.page.series, storage::KeyLess, &storage::SeriesRef::key);
  source_.SetFetchOrder(cursor.page.series);
  return OkStatus();
}

void SortedSelection::Push(ShardCursor& cursor) {
  if (cursor.position == cursor.page.series.size()) return;
  heap_.push_back(&cursor);
  std::ranges::push_heap(heap_, IsLater);
}

bool SortedSelection::IsLater(const ShardCursor* a, const ShardCursor* b) {
  return storage::KeyLess(b->page.series[b->position].key, a->page.series[a->position].key);
}

}  // namespace silverback::query
