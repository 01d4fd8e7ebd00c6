#pragma once

#include <absl/container/flat_hash_map.h>

#include <array>
#include <cstdint>
#include <limits>
#include <memory>
#include <string_view>
#include <vector>

#include "silverback/storage/memory/prefetch.h"
#include "silverback/storage/memory/series_head.h"
#include "silverback/storage/series/key_hash.h"
#include "silverback/storage/series/series_handle.h"

namespace silverback::storage {

inline constexpr uint32_t kNoSlot = std::numeric_limits<uint32_t>::max();

// One series in RAM. Everything that an append touches fits in two cache lines.
struct alignas(64) Series {
  std::string_view key() const { return {key_bytes.get(), key_size}; }

  SeriesId id = 0;  // It is 0 in a free slot.
  std::unique_ptr<char[]> key_bytes;
  uint32_t key_size = 0;
  TableHash hash{};
  uint32_t next_with_same_hash = kNoSlot;
  SeriesHead head;
};
static_assert(sizeof(Series) == 128);

// The series of one shard, by slot and by key. Slots are reused; a Series never moves.
// Not thread-safe.
class SeriesTable {
 public:
  Series& operator[](uint32_t slot) { return (*chunks_[slot / kChunkSize])[slot % kChunkSize]; }
  const Series& operator[](uint32_t slot) const {
    return (*chunks_[slot / kChunkSize])[slot % kChunkSize];
  }

  bool Holds(const SeriesHandle& handle) const {
    return !handle.empty() && (*this)[handle.slot].id == handle.id;
  }

  // These do a look-up in steps, so that a batch can overlap its cache misses: PrefetchHash,
  // Candidate, PrefetchSeries, PrefetchKey, FindFrom. kNoSlot means "none", both as an argument and
  // as a result.
  [[gnu::flatten]] void PrefetchHash(TableHash hash) const {
    by_hash_.prefetch(hash);
    KeepPrefetches();
  }
  bool HasHash(uint32_t slot, TableHash hash) const {
    return slot < slot_count_ && (*this)[slot].hash == hash;
  }
  uint32_t Candidate(TableHash hash) const {
    const auto found = by_hash_.find(hash);
    return found == by_hash_.end() ? kNoSlot : found->second;
  }
  void PrefetchSeries(uint32_t slot) const {
    if (slot >= slot_count_) return;
    const char* bytes = reinterpret_cast<const char*>(&(*this)[slot]);
    Prefetch(bytes);
    Prefetch(bytes + 64);
  }
  void PrefetchKey(uint32_t slot) const {
    if (slot >= slot_count_ || (*this)[slot].id == 0) return;
    const std::string_view key = (*this)[slot].key();
    Prefetch(&key.front());
    Prefetch(&key[key.size() / 2]);
    Prefetch(&key.back());
  }
  uint32_t FindFrom(uint32_t candidate, std::string_view key) const {
    while (candidate != kNoSlot && (*this)[candidate].key() != key) {
      candidate = (*this)[candidate].next_with_same_hash;
    }
    return candidate;
  }

  uint32_t Find(std::string_view key) const {
    return FindFrom(Candidate(KeyHash(key).table_hash()), key);
  }

  // Requires a canonical key that is not in the table. Returns the slot.
  uint32_t Add(SeriesId id, std::string_view key);
  void Remove(uint32_t slot);

  size_t size() const { return slot_count_ - free_slots_.size(); }
  // Every slot in use is below this.
  uint32_t slot_count() const { return slot_count_; }
  // Leaves out what the heads hold on the heap.
  size_t memory_bytes() const;

 private:
  static constexpr uint32_t kChunkSize = 256;
  using Chunk = std::array<Series, kChunkSize>;

  std::vector<std::unique_ptr<Chunk>> chunks_;
  absl::flat_hash_map<TableHash, uint32_t> by_hash_;
  std::vector<uint32_t> free_slots_;
  uint32_t slot_count_ = 0;
  size_t key_bytes_ = 0;
};

}  // namespace silverback::storage
