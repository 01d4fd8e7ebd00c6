#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "silverback/base/bytes.h"
#include "silverback/storage/series/series_handle.h"

namespace silverback::server::scrape {

// Remembers the series of one target from one scrape to the next, by the ids that the parser gives
// them. Entries are in the order of the last page, so the next line is nearly always the next
// entry, and is confirmed by one hash. A hash table exists only during a scrape that needs one.
//
// A scrape calls Find and Add for its lines, then Arrange or Discard, and after its write Commit.
// Not thread-safe.
class SeriesCache {
 public:
  struct Entry {
    // Whether relabelling drops the series.
    bool is_dropped() const { return key_size == 0; }
    bool needs_marker() const { return is_tracked && !stays_tracked && !is_duplicate; }

    // The id itself is not kept. Its size and 64 bits tell the series of one target apart.
    uint64_t id_hash = 0;
    storage::SeriesHandle handle = {};
    uint32_t key_begin = 0;
    uint32_t key_size = 0;
    // The hash of the exemplars that it last had, which pages repeat until there are new ones.
    uint32_t exemplar_hash = 0;
    uint32_t id_size : 24 = 0;
    // Whether it gets a stale marker when it is missing.
    bool is_tracked : 1 = false;
    // Whether an earlier entry has the same key.
    bool is_duplicate : 1 = false;
    // These two are about the scrape in progress, which sets the second itself.
    bool is_seen : 1 = false;
    bool stays_tracked : 1 = false;
  };

  // One sample of the scrape in progress.
  struct Row {
    uint32_t entry = 0;
    bool is_histogram = false;  // If so, the bits of `value` are its position in a column.
    bool has_own_time = false;
    int64_t time = 0;
    double value = 0;
  };

  static constexpr uint32_t kNoEntry = UINT32_MAX;

  // See ExpositionHandler::MatchExpected.
  size_t MatchExpected(std::string_view line);
  // Returns the number of the entry, or kNoEntry.
  uint32_t Find(std::string_view id);
  // Requires that Find has just returned kNoEntry, and that the keys stay under 4 GiB.
  uint32_t Add(std::string_view id, std::string_view key);
  // Notes that the page has the entry. Returns false if it was noted before.
  bool See(uint32_t entry);

  // Puts the entries in the order of `rows`, which it renumbers, and finds the duplicates. Of the
  // entries that were not seen, it keeps at the end those that need a marker.
  void Arrange(std::span<Row> rows);
  // Forgets what the scrape has added and seen, so that every tracked series needs a marker.
  void Discard();
  // If the write has failed, the series that needed markers will need them again.
  void Commit(bool was_written);

  // Makes every line unknown, but keeps track of the series.
  void ForgetIds();

  Entry& operator[](uint32_t entry) { return entries_[entry]; }
  std::string_view KeyOf(const Entry& entry) const {
    return AsText({keys_.data() + entry.key_begin, entry.key_size});
  }
  uint32_t size() const { return static_cast<uint32_t>(entries_.size()); }
  size_t bytes() const { return entries_.size() * sizeof(Entry) + keys_.size(); }

 private:
  void Truncate(uint32_t size);

  std::vector<Entry> entries_;
  // The keys of the entries, in their order.
  Bytes keys_;
  uint32_t committed_size_ = 0;

  // The rest is about the scrape in progress.
  uint32_t expected_ = 0;
  uint32_t seen_count_ = 0;
  bool is_in_order_ = true;
  // What MatchExpected last found, so that Find need not hash it again.
  std::string_view matched_id_;
  uint32_t matched_entry_ = kNoEntry;
  absl::flat_hash_map<uint64_t, uint32_t> by_id_hash_;
  bool has_table_ = false;
};

}  // namespace silverback::server::scrape
