#include "silverback/storage/memory/series_table.h"

#include <algorithm>
#include <utility>

namespace silverback::storage {

uint32_t SeriesTable::Allocate() {
  while (IdIn(lowest_free_) != 0) {
    const bool is_full = series_in_chunk_[lowest_free_ / kChunkSize] == kChunkSize;
    lowest_free_ += is_full ? kChunkSize - lowest_free_ % kChunkSize : 1;
  }
  const uint32_t chunk = lowest_free_ / kChunkSize;
  if (chunk == chunks_.size()) {
    chunks_.emplace_back();
    series_in_chunk_.push_back(0);
  }
  if (series_in_chunk_[chunk]++ == 0) chunks_[chunk] = std::make_unique<Chunk>();
  return lowest_free_++;
}

void SeriesTable::Fill(uint32_t slot, SeriesId id, const Fingerprint& fingerprint, TimeRange span) {
  Series& series = (*this)[slot];
  series.id = id;
  series.fingerprint = fingerprint;
  uint32_t& first = by_hash_.try_emplace(fingerprint.short_hash(), kNoSlot).first->second;
  series.next_with_same_hash = std::exchange(first, slot);
  sealed_span(slot) = span;
  ++size_;
}

void SeriesTable::Remove(uint32_t slot) {
  Series& series = (*this)[slot];
  const auto chain = by_hash_.find(series.fingerprint.short_hash());
  uint32_t* link = &chain->second;
  while (*link != slot) link = &(*this)[*link].next_with_same_hash;
  *link = series.next_with_same_hash;
  if (chain->second == kNoSlot) by_hash_.erase(chain);

  series = Series{};
  --size_;
  lowest_free_ = std::min(lowest_free_, slot);
  if (--series_in_chunk_[slot / kChunkSize] == 0) chunks_[slot / kChunkSize].reset();
}

void SeriesTable::Shrink() {
  if (by_hash_.size() < by_hash_.capacity() / 8) by_hash_.rehash(0);
}

size_t SeriesTable::memory_bytes() const {
  const size_t chunks = chunks_.size() - std::ranges::count(series_in_chunk_, 0);
  return chunks * sizeof(Chunk) +
         by_hash_.capacity() * (sizeof(decltype(by_hash_)::value_type) + 1);
}

}  // namespace silverback::storage
