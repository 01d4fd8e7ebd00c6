#pragma once

#include <absl/container/flat_hash_map.h>
#include <array>
#include <cstdint>
#include <memory>
#include <vector>

#include "silverback/storage/memory/prefetch.h"
#include "silverback/storage/memory/series_head.h"
#include "silverback/storage/series/fingerprint.h"
#include "silverback/storage/series/series_handle.h"
#include "silverback/storage/series/time_span.h"

namespace silverback::storage {

// A live series. Everything that an append touches fits in two cache lines.
struct alignas(64) Series {
  SeriesId id = 0;  // It is 0 in a free slot.
  Fingerprint fingerprint;
  uint32_t next_with_same_hash = kNoSlot;
  uint32_t written_in = 0;  // The shard's period in which it was last written.
  SeriesHead head;
};
static_assert(sizeof(Series) == 128);

// The live series of one shard, by slot and by fingerprint. A Series never moves.
// Not thread-safe.
class SeriesTable {
 public:
  // These require a slot that is in use.
  Series& operator[](uint32_t slot) {
    return chunks_[slot / kChunkSize]->series[slot % kChunkSize];
  }
  const Series& operator[](uint32_t slot) const {
    return chunks_[slot / kChunkSize]->series[slot % kChunkSize];
  }
  // It covers the series' samples and buckets that are in files, or on their way there.
  TimeRange& sealed_span(uint32_t slot) {
    return chunks_[slot / kChunkSize]->spans[slot % kChunkSize];
  }
  TimeRange sealed_span(uint32_t slot) const {
    return chunks_[slot / kChunkSize]->spans[slot % kChunkSize];
  }

  // These take any slot, and kNoSlot means "none", both as an argument and as a result.
  SeriesId IdIn(uint32_t slot) const { return Exists(slot) ? (*this)[slot].id : 0; }
  bool Holds(const SeriesHandle& handle) const {
    return !handle.empty() && IdIn(handle.slot) == handle.id;
  }
  bool Holds(uint32_t slot, const Fingerprint& fingerprint) const {
    return Exists(slot) && (*this)[slot].fingerprint == fingerprint;
  }

  // These do a look-up in steps, so that a batch can overlap its cache misses: PrefetchHash,
  // Candidate, PrefetchSeries, FindFrom.
  [[gnu::flatten]] void PrefetchHash(const Fingerprint& fingerprint) const {
    by_hash_.prefetch(fingerprint.short_hash());
    KeepPrefetches();
  }
  uint32_t Candidate(const Fingerprint& fingerprint) const {
    const auto found = by_hash_.find(fingerprint.short_hash());
    return found == by_hash_.end() ? kNoSlot : found->second;
  }
  void PrefetchSeries(uint32_t slot) const {
    if (!Exists(slot)) return;
    const char* bytes = reinterpret_cast<const char*>(&(*this)[slot]);
    Prefetch(bytes);
    Prefetch(bytes + 64);
  }
  // Call it a while after PrefetchSeries.
  void PrefetchTimes(uint32_t slot) const {
    if (Exists(slot)) (*this)[slot].head.open().PrefetchTimes();
  }
  uint32_t FindFrom(uint32_t candidate, const Fingerprint& fingerprint) const {
    while (candidate != kNoSlot && (*this)[candidate].fingerprint != fingerprint)
      candidate = (*this)[candidate].next_with_same_hash;
    return candidate;
  }
  uint32_t Find(const Fingerprint& fingerprint) const {
    return FindFrom(Candidate(fingerprint), fingerprint);
  }

  // Takes the lowest free slot, so that series that come together mostly stay in order. It must be
  // filled before the next Remove.
  uint32_t Allocate();
  // Requires a fingerprint that is not in the table.
  void Fill(uint32_t slot, SeriesId id, const Fingerprint& fingerprint, TimeRange span);
  void Remove(uint32_t slot);
  // Gives back the memory that the hash table no longer needs.
  void Shrink();

  size_t size() const { return size_; }
  // Every slot in use is below this.
  uint32_t slot_count() const { return static_cast<uint32_t>(chunks_.size() * kChunkSize); }
  // Leaves out what the heads hold on the heap.
  size_t memory_bytes() const;

 private:
  static constexpr uint32_t kChunkSize = 256;
  struct Chunk {
    std::array<Series, kChunkSize> series;
    std::array<TimeRange, kChunkSize> spans;
  };

  bool Exists(uint32_t slot) const {
    return slot / kChunkSize < chunks_.size() && chunks_[slot / kChunkSize] != nullptr;
  }

  std::vector<std::unique_ptr<Chunk>> chunks_;  // One that has no series is null.
  std::vector<uint16_t> series_in_chunk_;
  absl::flat_hash_map<uint32_t, uint32_t> by_hash_;
  uint32_t lowest_free_ = 0;  // No slot below it is free.
  size_t size_ = 0;
};

}  // namespace silverback::storage
