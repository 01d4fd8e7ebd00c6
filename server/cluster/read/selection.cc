#include "silverback/server/cluster/read/selection.h"

#include <algorithm>

namespace silverback::server::cluster {

wire::AskRequest::Select ToWire(const storage::SeriesSearch& search) {
  wire::AskRequest::Select select;
  *select.mutable_selector() = ToWire(search.selector);
  if (search.range != TimeRange())
    *(search.prefetches ? select.mutable_range() : select.mutable_keys_range()) =
        ToWire(search.range);
  select.mutable_after()->assign(search.after);
  select.set_page_bytes(search.max_bytes == SIZE_MAX ? kUnpaged : search.max_bytes);
  return select;
}

StatusOr<storage::SeriesPage> PageOf(const wire::AskResponse& response,
                                     const storage::SeriesSearch& search, query::Budget& budget,
                                     uint32_t shard_count) {
  // The charge is capped because release 1 let a stream have any number of series.
  query::MemoryReservation memory(budget, "select fewer series");
  if (search.max_bytes != SIZE_MAX && response.ByteSizeLong() > search.max_bytes) {
    SB_RETURN_IF_ERROR(memory.Add(
        std::min<uint64_t>(response.SpaceUsedLong(), budget.memory_limit() / 4 / shard_count)));
  }
  storage::SeriesPageBuilder builder(search);
  for (uint32_t index = 0; const std::string& key : response.entries())
    SB_RETURN_IF_ERROR(builder.Add(storage::SelectionIndex{0, index++}, key));
  storage::SeriesPage page = std::move(builder).Finish();
  page.has_more |= response.has_more();
  // A stream would otherwise keep this peak until it ends.
  if (memory.bytes() > 0) {
    memory.ShrinkTo(0);
    budget.ReturnSurplus();
  }
  return page;
}

StatusOr<PageMemory::Reservation> PageMemory::Reserve(uint64_t bytes) {
  Reservation reservation{QuotaReservation(own_), QuotaReservation(shared_)};
  const bool fits_alone = reservation.own.GrowTo(bytes);
  if (fits_alone && reservation.shared.GrowTo(bytes)) return reservation;
  return budget_.NoteMemoryExceeded(
      Error(fits_alone ? StatusCode::kUnavailable : StatusCode::kResourceExhausted,
            "queries hold as many blocks of other nodes as --memory-limit has room for; read "
            "shorter ranges, or fewer at once"));
}

RemoteSelection::RemoteSelection(std::vector<std::string> keys, PageMemory& memory)
    : keys_(std::move(keys)), memory_(memory), order_(keys_.size()), locations_(keys_.size()) {
  for (uint32_t index = 0; index < keys_.size(); ++index) {
    order_[index] = index;
    locations_[index].rank = index;
  }
}

Status RemoteSelection::AddFirstPage(std::string_view excerpt, storage::FetchHints hints) {
  const MutexLock lock(mutex_);
  return AddPage(excerpt, hints, order_);
}

void RemoteSelection::SetFetchOrder(std::vector<uint32_t> order) {
  const MutexLock lock(mutex_);
  if (order.size() != keys_.size()) return;
  order_ = std::move(order);
  for (uint32_t rank = 0; rank < order_.size(); ++rank) locations_[order_[rank]].rank = rank;
}

std::shared_ptr<RemoteSelection::Page> RemoteSelection::PageWith(uint32_t index,
                                                                 storage::FetchHints hints) const {
  std::shared_ptr<Page> page = locations_[index].page.lock();
  if (!page) return nullptr;
  const bool covers = hints.scope == storage::FetchHints::Scope::kRange &&
                      page->hints.scope != storage::FetchHints::Scope::kLastSample &&
                      page->hints.range.Covers(hints.range);
  return covers || page->hints == hints ? page : nullptr;
}

StatusOr<storage::SeriesSnapshot> RemoteSelection::Fetch(uint32_t index, storage::FetchHints hints,
                                                         PageFetcher fetch_page) {
  std::shared_ptr<Page> page;
  uint32_t index_in_page = 0;
  {
    const MutexLock lock(mutex_);
    page = PageWith(index, hints);
    if (!page) {
      SB_RETURN_IF_ERROR(FetchPageFrom(index, hints, fetch_page));
      page = pages_.back();
    }
    index_in_page = locations_[index].index_in_page;
    if (--page->unread == 0) std::erase(pages_, page);
  }
  return page->excerpt.SnapshotOf(index_in_page);
}

Status RemoteSelection::FetchPageFrom(uint32_t index, storage::FetchHints hints,
                                      PageFetcher fetch_page) {
  constexpr size_t kMaxKeyBytes = size_t{512} << 10;
  wire::AskRequest::Fetch fetch;
  *fetch.mutable_range() = ToWire(hints.range);
  fetch.set_reach(static_cast<uint32_t>(hints.scope));
  std::vector<uint32_t> asked;
  for (size_t rank = locations_[index].rank, bytes = 0;
       rank < order_.size() && asked.size() < read_ahead_ && bytes < kMaxKeyBytes &&
       (asked.empty() || !PageWith(order_[rank], hints));
       ++rank) {
    asked.push_back(order_[rank]);
    fetch.add_keys(keys_[asked.back()]);
    bytes += keys_[asked.back()].size();
  }
  SB_ASSIGN_OR_RETURN(const std::string excerpt, fetch_page(std::move(fetch)));
  return AddPage(excerpt, hints, asked);
}

Status RemoteSelection::AddPage(std::string_view excerpt, storage::FetchHints hints,
                                std::span<const uint32_t> asked) {
  constexpr size_t kMaxPages = 8;
  SB_ASSIGN_OR_RETURN(PageMemory::Reservation memory, memory_.Reserve(excerpt.size()));
  SB_ASSIGN_OR_RETURN(storage::Excerpt parsed, storage::Excerpt::Parse(AsBytes(excerpt)));
  const size_t count = parsed.series_count();
  if (count == 0 || count > asked.size())
    return Corrupt("a node sent {} series for {}", count, asked.size());
  if (pages_.size() == kMaxPages) pages_.pop_front();
  pages_.push_back(
      std::make_shared<Page>(Page{std::move(parsed), hints, count, std::move(memory)}));
  for (uint32_t i = 0; i < count; ++i) {
    locations_[asked[i]].page = pages_.back();
    locations_[asked[i]].index_in_page = i;
  }
  // Keys beyond those that fill a page are sent in vain, so their number follows the last page.
  read_ahead_ = std::max<size_t>(2 * count, 16);
  return OkStatus();
}

}  // namespace silverback::server::cluster
