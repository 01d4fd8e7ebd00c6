#include "silverback/server/scrape/series_cache.h"

#include <absl/container/flat_hash_set.h>

#include <utility>

#include "silverback/base/hash.h"

namespace silverback::server::scrape {

size_t SeriesCache::MatchExpected(std::string_view line) {
  matched_id_ = {};
  if (expected_ >= size()) return 0;
  const Entry& entry = entries_[expected_];
  const std::string_view id = line.substr(0, entry.id_size);
  if (id.size() != entry.id_size || StableHash(AsBytes(id)) != entry.id_hash) return 0;
  matched_id_ = id;
  matched_entry_ = expected_;
  return id.size();
}

uint32_t SeriesCache::Find(std::string_view id) {
  if (id.data() == matched_id_.data() && id.size() == matched_id_.size()) [[likely]] {
    matched_id_ = {};
    expected_ = matched_entry_ + 1;
    return matched_entry_;
  }
  const uint64_t hash = StableHash(AsBytes(id));
  const auto has_id = [&](uint32_t entry) {
    return entries_[entry].id_hash == hash && entries_[entry].id_size == id.size();
  };
  if (expected_ < size() && has_id(expected_)) return expected_++;

  if (!std::exchange(has_table_, true)) {
    by_id_hash_.reserve(size());
    for (uint32_t entry = 0; entry < size(); ++entry) by_id_hash_[entries_[entry].id_hash] = entry;
  }
  const auto found = by_id_hash_.find(hash);
  if (found == by_id_hash_.end() || !has_id(found->second)) return kNoEntry;
  expected_ = found->second + 1;
  return found->second;
}

uint32_t SeriesCache::Add(std::string_view id, std::string_view key) {
  Entry& entry = entries_.emplace_back();
  entry.id_hash = StableHash(AsBytes(id));
  entry.id_size = static_cast<uint32_t>(id.size());
  entry.key_begin = static_cast<uint32_t>(keys_.size());
  entry.key_size = static_cast<uint32_t>(key.size());
  PutBytes(keys_, AsBytes(key));
  return by_id_hash_[entry.id_hash] = size() - 1;
}

bool SeriesCache::See(uint32_t entry) {
  if (entries_[entry].is_seen) return false;
  entries_[entry].is_seen = true;
  is_in_order_ &= entry == seen_count_++;
  return true;
}

void SeriesCache::Arrange(std::span<Row> rows) {
  const bool is_unchanged = is_in_order_ && seen_count_ == size() && committed_size_ == size();
  if (is_unchanged || rows.empty()) return;

  std::vector<Entry> entries;
  Bytes keys;
  entries.reserve(entries_.size());
  keys.reserve(keys_.size());
  absl::flat_hash_set<std::string_view> distinct_keys;
  distinct_keys.reserve(entries_.size());
  const auto keep = [&](Entry entry) {
    const std::string_view key = KeyOf(entry);
    entry.is_duplicate = !entry.is_dropped() && !distinct_keys.insert(key).second;
    if (!entry.is_seen && !entry.needs_marker()) return;
    entry.key_begin = static_cast<uint32_t>(keys.size());
    PutBytes(keys, AsBytes(key));
    entries.push_back(entry);
  };
  std::vector<uint32_t> new_numbers(entries_.size(), kNoEntry);
  for (Row& row : rows) {
    if (new_numbers[row.entry] == kNoEntry) {
      new_numbers[row.entry] = static_cast<uint32_t>(entries.size());
      keep(entries_[row.entry]);
    }
    row.entry = new_numbers[row.entry];
  }
  // A series whose id has changed, as with the format, is a duplicate here, and gets no marker.
  for (const Entry& entry : entries_) {
    if (!entry.is_seen && entry.is_tracked) keep(entry);
  }
  entries_ = std::move(entries);
  keys_ = std::move(keys);
}

void SeriesCache::Discard() {
  Truncate(committed_size_);
  for (Entry& entry : entries_) entry.is_seen = entry.stays_tracked = false;
  seen_count_ = 0;
}

void SeriesCache::Commit(bool was_written) {
  // A target that gave nothing is likely to come back with the series that it had.
  if (was_written && seen_count_ > 0) Truncate(seen_count_);
  for (Entry& entry : entries_) {
    entry.is_tracked =
        !entry.is_duplicate && (entry.stays_tracked || (entry.is_tracked && !was_written));
    entry.is_seen = entry.stays_tracked = false;
  }
  committed_size_ = size();
  expected_ = seen_count_ = 0;
  is_in_order_ = true;
  matched_id_ = {};
  if (std::exchange(has_table_, false)) by_id_hash_ = decltype(by_id_hash_)();
}

void SeriesCache::ForgetIds() {
  for (Entry& entry : entries_) entry.id_hash = entry.id_size = 0;
}

void SeriesCache::Truncate(uint32_t size) {
  if (size < entries_.size()) {
    keys_.resize(entries_[size].key_begin);
    entries_.resize(size);
  }
  // Slack of up to a quarter is kept, so that a little churn does not copy everything twice.
  if (entries_.capacity() > size + size / 4) entries_.shrink_to_fit();
  if (keys_.capacity() > keys_.size() + keys_.size() / 4) keys_.shrink_to_fit();
}

}  // namespace silverback::server::scrape
