#include "silverback/storage/maintenance/memory_governor.h"

#include <algorithm>

#include "silverback/base/logging.h"

namespace silverback::storage {
namespace {

// Returns the files that are in RAM, or those that are not, oldest first.
std::vector<ShardStore::Evictable> ListFiles(std::span<ShardStore* const> stores, bool in_ram) {
  std::vector<ShardStore::Evictable> files;
  for (const ShardStore* store : stores) store->ListEvictable(files);
  std::erase_if(files, [&](const ShardStore::Evictable& file) { return file.is_in_ram != in_ram; });
  std::ranges::sort(files, {}, &ShardStore::Evictable::last_time);
  return files;
}

}  // namespace

void MemoryGovernor::EnforceLimit(std::span<ShardStore* const> stores) {
  uint64_t used = options_.measure();
  if (used > Tenths(7)) used = ReleaseAndMeasure();
  if (used > Tenths(7)) {
    const std::vector<ShardStore::Evictable> resident = ListFiles(stores, /*in_ram=*/true);
    size_t count = 0;
    for (uint64_t freed = 0; count < resident.size() && freed < used - Tenths(6);)
      freed += resident[count++].bytes;
    for (size_t i = 0; count > 0 && i < stores.size(); ++i) {
      if (const Status status = stores[i]->EvictUpTo(resident[count - 1].last_time); !status.ok()) {
        Log(Severity::kWarning, "cannot take blocks out of memory: {}", MessageOf(status));
      }
    }
    if (count > 0) used = ReleaseAndMeasure();
  }
  quota_.SetMemoryIsShort(used > Tenths(9));
}

// It stops well below where eviction does, so that the two do not take turns.
void MemoryGovernor::LoadEvicted(std::span<ShardStore* const> stores) {
  // The limit is not enforced during a call, so one must be short.
  constexpr uint64_t kBytesPerCall = uint64_t{16} << 20;
  constexpr int kCallsToSkipAfterFailure = 200;
  if (loads_to_skip_ > 0) {
    --loads_to_skip_;
    return;
  }
  const std::vector<ShardStore::Evictable> evicted = ListFiles(stores, /*in_ram=*/false);
  if (evicted.empty()) return;

  const uint64_t room = Tenths(5) - std::min(options_.measure(), Tenths(5));
  std::optional<int64_t> from;
  uint64_t bytes = 0;
  for (size_t i = evicted.size(); i-- > 0;) {
    bytes += evicted[i].bytes;
    if (bytes > room) break;
    // Files that end at the same time are loaded together.
    if (i > 0 && evicted[i - 1].last_time == evicted[i].last_time) continue;
    from = evicted[i].last_time;
    if (bytes >= kBytesPerCall) break;
  }
  for (size_t i = 0; from && i < stores.size(); ++i) {
    if (const Status status = stores[i]->LoadFrom(*from); !status.ok()) {
      Log(Severity::kWarning, "cannot bring a file into memory: {}", MessageOf(status));
      loads_to_skip_ = kCallsToSkipAfterFailure;
    }
  }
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
