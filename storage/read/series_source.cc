#include "silverback/storage/read/series_source.h"

#include <algorithm>

#include "silverback/storage/series/series_key.h"

namespace silverback::storage {

Status SeriesPageBuilder::Add(const SeriesLocator& locator, std::string_view key) {
  if (!search_.after.empty() && !KeyLess(search_.after, key)) return OkStatus();
  if (page_.has_more && !KeyLess(key, first_dropped_)) return OkStatus();
  bytes_ += SeriesRefBytes(key);
  if (bytes_ > reserved_) {
    // The shards of a query share one counter, so each reserves a little ahead.
    constexpr size_t kMaxBytesAhead = size_t{64} * 1024;
    const size_t ahead = bytes_ + std::min(bytes_ / 4, kMaxBytesAhead);
    const size_t wanted = std::max(bytes_, std::min(ahead, search_.max_bytes));
    SB_RETURN_IF_ERROR(search_.reserve(wanted - reserved_));
    reserved_ = wanted;
  }
  page_.series.push_back({locator, std::string(key)});
  while (bytes_ > search_.max_bytes && page_.series.size() > 1) DropLastQuarter();
  return OkStatus();
}

void SeriesPageBuilder::DropLastQuarter() {
  std::vector<SeriesRef>& series = page_.series;
  const auto end = series.begin() + std::ssize(series) * 3 / 4;
  std::ranges::nth_element(series, end, KeyLess, &SeriesRef::key);
  for (const SeriesRef& dropped : std::span(end, series.end()))
    bytes_ -= SeriesRefBytes(dropped.key);
  first_dropped_ = std::move(end->key);
  series.erase(end, series.end());
  page_.has_more = true;
}

StatusOr<std::vector<SeriesRef>> SeriesSource::Select(const Selector& selector,
                                                      const Interrupt& interrupt) const {
  const auto reserve = [](size_t) { return OkStatus(); };
  std::vector<SeriesRef> found;
  for (uint32_t shard = 0; shard < shard_count(); ++shard) {
    SB_ASSIGN_OR_RETURN(SeriesPage page, SelectInShard(shard, {selector, {}, interrupt, reserve}));
    std::ranges::move(page.series, std::back_inserter(found));
  }
  std::ranges::sort(found, KeyLess, &SeriesRef::key);
  SetFetchOrder(found);
  return found;
}

}  // namespace silverback::storage
