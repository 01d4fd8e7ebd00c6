#include "silverback/storage/read/series_source.h"

#include <algorithm>

#include "silverback/base/executor.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::storage {

StatusOr<std::vector<SeriesRef>> SeriesSource::Select(const Selector& selector,
                                                      const Interrupt& interrupt) const {
  std::vector<std::vector<SeriesRef>> by_shard(shard_count());
  Executor caller_only(0);
  Executor& executor = fan_out() != nullptr ? *fan_out() : caller_only;
  SB_RETURN_IF_ERROR(executor.ParallelFor(by_shard.size(), kMaxFanOut, [&](size_t shard) {
    SB_ASSIGN_OR_RETURN(by_shard[shard], SelectInShard(shard, selector, TimeRange(), interrupt));
    return OkStatus();
  }));
  std::vector<SeriesRef> found;
  for (std::vector<SeriesRef>& more : by_shard)
    std::ranges::move(std::exchange(more, {}), std::back_inserter(found));
  std::ranges::sort(found, KeyLess, &SeriesRef::key);
  SetFetchOrder(found);
  return found;
}

}  // namespace silverback::storage
