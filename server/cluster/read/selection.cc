#include "silverback/server/cluster/read/selection.h"

#include <algorithm>
#include <numeric>

namespace silverback::server::cluster {

RemoteSelection::RemoteSelection(std::vector<std::string> keys, Quota& memory)
    : keys_(std::move(keys)), memory_(memory), places_(keys_.size()) {
  std::vector<uint32_t> order(keys_.size());
  std::iota(order.begin(), order.end(), 0);
  Expect(std::move(order));
}

Status RemoteSelection::AddFirstPage(std::string_view excerpt, storage::FetchHints need) {
  const std::lock_guard lock(mutex_);
  return AddPage(excerpt, need, order_);
}

void RemoteSelection::Expect(std::vector<uint32_t> order) {
  const std::lock_guard lock(mutex_);
  if (order.size() != keys_.size()) return;
  order_ = std::move(order);
  for (uint32_t rank = 0; rank < order_.size(); ++rank) places_[order_[rank]].rank = rank;
}

std::shared_ptr<RemoteSelection::Page> RemoteSelection::PageWith(uint32_t index,
                                                                 storage::FetchHints need) const {
  std::shared_ptr<Page> page = places_[index].page.lock();
  if (!page) return nullptr;
  const bool covers = need.scope == storage::FetchHints::Scope::kRange &&
                      page->need.scope != storage::FetchHints::Scope::kLastSample &&
                      page->need.range.Covers(need.range);
  return covers || page->need == need ? page : nullptr;
}

StatusOr<storage::SeriesSnapshot> RemoteSelection::Fetch(uint32_t index, storage::FetchHints need,
                                                         AskForPage ask) {
  constexpr size_t kMaxKeyBytes = size_t{512} << 10;
  std::unique_lock lock(mutex_);
  std::shared_ptr<Page> page = PageWith(index, need);
  if (!page) {
    wire::AskRequest::Fetch question;
    *question.mutable_range() = ToWire(need.range);
    question.set_reach(static_cast<uint32_t>(need.scope));
    std::vector<uint32_t> asked;
    for (size_t rank = places_[index].rank, bytes = 0;
         rank < order_.size() && asked.size() < read_ahead_ && bytes < kMaxKeyBytes &&
         (asked.empty() || !PageWith(order_[rank], need));
         ++rank) {
      asked.push_back(order_[rank]);
      question.add_keys(keys_[asked.back()]);
      bytes += keys_[asked.back()].size();
    }
    SB_ASSIGN_OR_RETURN(const std::string excerpt, ask(std::move(question)));
    SB_RETURN_IF_ERROR(AddPage(excerpt, need, asked));
    page = pages_.back();
  }
  const uint32_t in_page = places_[index].in_page;
  if (--page->unread == 0) std::erase(pages_, page);
  lock.unlock();
  return page->excerpt.SnapshotOf(in_page);
}

Status RemoteSelection::AddPage(std::string_view excerpt, storage::FetchHints need,
                                std::span<const uint32_t> asked) {
  constexpr size_t kMaxPages = 8;
  QuotaReservation memory(memory_);
  if (!memory.GrowTo(excerpt.size())) {
    return Error(StatusCode::kResourceExhausted,
                 "queries hold as many blocks of other nodes as --memory-limit has room for; read "
                 "shorter ranges, or fewer at once");
  }
  SB_ASSIGN_OR_RETURN(storage::Excerpt parsed, storage::Excerpt::Parse(AsBytes(excerpt)));
  const size_t count = parsed.series_count();
  if (count == 0 || count > asked.size())
    return Corrupt("a node sent {} series for {}", count, asked.size());
  if (pages_.size() == kMaxPages) pages_.pop_front();
  pages_.push_back(std::make_shared<Page>(Page{std::move(parsed), need, count, std::move(memory)}));
  for (uint32_t i = 0; i < count; ++i) {
    places_[asked[i]].page = pages_.back();
    places_[asked[i]].in_page = i;
  }
  // Keys beyond what makes a page are sent in vain.
  read_ahead_ = std::max<size_t>(2 * count, 16);
  return OkStatus();
}

}  // namespace silverback::server::cluster
