#include "silverback/storage/memory/series_table.h"

#include <algorithm>

namespace silverback::storage {

uint32_t SeriesTable::Add(SeriesId id, std::string_view key) {
  uint32_t slot = slot_count_;
  if (free_slots_.empty()) {
    if (slot_count_++ % kChunkSize == 0) chunks_.push_back(std::make_unique<Chunk>());
  } else {
    slot = free_slots_.back();
    free_slots_.pop_back();
  }
  Series& series = (*this)[slot];
  series.id = id;
  series.key_bytes = std::make_unique_for_overwrite<char[]>(key.size());
  series.key_size = static_cast<uint32_t>(key.size());
  std::ranges::copy(key, series.key_bytes.get());
  key_bytes_ += key.size();

  series.hash = KeyHash(key).table_hash();
  uint32_t& first = by_hash_.try_emplace(series.hash, kNoSlot).first->second;
  series.next_with_same_hash = std::exchange(first, slot);
  return slot;
}

void SeriesTable::Remove(uint32_t slot) {
  Series& series = (*this)[slot];
  const auto chain = by_hash_.find(series.hash);
  uint32_t* link = &chain->second;
  while (*link != slot) link = &(*this)[*link].next_with_same_hash;
  *link = series.next_with_same_hash;
  if (chain->second == kNoSlot) by_hash_.erase(chain);

  key_bytes_ -= series.key_size;
  series = Series{};
  free_slots_.push_back(slot);
}

size_t SeriesTable::memory_bytes() const {
  return chunks_.size() * sizeof(Chunk) + key_bytes_ +
         by_hash_.capacity() * (sizeof(decltype(by_hash_)::value_type) + 1);
}

}  // namespace silverback::storage
