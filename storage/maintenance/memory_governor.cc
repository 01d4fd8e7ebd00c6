#include "silverback/storage/maintenance/memory_governor.h"

#include <algorithm>

#include "silverback/base/logging.h"

namespace silverback::storage {

void MemoryGovernor::EnforceLimit(std::span<ShardStore* const> stores) {
  uint64_t used = options_.measure();
  if (used > Tenths(7)) used = ReleaseAndMeasure();
  if (used > Tenths(7)) {
    // It holds the last time and the bytes of each file in RAM.
    std::vector<std::pair<int64_t, uint64_t>> resident;
    for (const ShardStore* store : stores)
      store->shard().ForEachFile([&](int64_t, const SealedFile& file) {
        if (file.blocks) resident.emplace_back(file.span.last, file.memory_bytes());
      });
    std::ranges::sort(resident);
    size_t count = 0;
    for (uint64_t freed = 0; count < resident.size() && freed < used - Tenths(6);)
      freed += resident[count++].second;
    for (size_t i = 0; count > 0 && i < stores.size(); ++i) {
      if (const Status status = stores[i]->EvictUpTo(resident[count - 1].first); !status.ok()) {
        Log(Severity::kWarning, "cannot take blocks out of memory: {}", MessageOf(status));
      }
    }
    if (count > 0) used = ReleaseAndMeasure();
  }
  quota_.set_memory_is_short(used > Tenths(9));
}

uint64_t MemoryGovernor::ReleaseAndMeasure() const {
  options_.release();
  return options_.measure();
}

uint64_t MemoryGovernor::RoomForSealed() const {
  return Tenths(6) - std::min(options_.measure(), Tenths(6));
}

uint64_t MemoryGovernor::MaxMergedBytes() const {
  return std::min(uint64_t{64} << 20, options_.limit / 48);
}

size_t MemoryGovernor::CapThreads(size_t wanted) const {
  constexpr uint64_t kBytesPerThread = uint64_t{512} << 20;
  return std::clamp<uint64_t>(options_.limit / kBytesPerThread, 1, wanted);
}

}  // namespace silverback::storage
