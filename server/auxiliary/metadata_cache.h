#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <string>
#include <string_view>

#include "silverback/base/bytes.h"
#include "silverback/base/clock.h"
#include "silverback/base/mutex.h"
#include "silverback/base/status.h"
#include "silverback/server/auxiliary/metric_metadata.h"

namespace silverback::server {

// The type, help text and unit of each metric, as senders last gave them. Past its size it forgets
// the entries that changed longest ago; senders repeat theirs, so those in use come back.
//
// Each entry has a stamp, which says when it changed. Of two entries for one metric the later wins,
// so caches that merge each other's changes come to agree, in whatever order they do. Thread-safe.
class MetadataCache {
 public:
  // `clock` must outlive the cache.
  MetadataCache(size_t max_bytes, const Clock& clock) : max_bytes_(max_bytes), clock_(clock) {}

  // Moves from the entries that are new or differ. It skips those that are too long or have a bad
  // name, and returns their number.
  size_t Update(MetadataList& entries);

  // Returns the entry of `metric`, or all entries if that is empty, up to `limit`, sorted by name.
  MetadataList Find(std::string_view metric, size_t limit) const;

  // Numbers the changes of this cache, from 1.
  uint64_t version() const;
  // Appends the entries that changed after `version` to `page`, until that has `max_bytes` or a
  // little more, and moves `version` past them. Returns whether any are left. docs/formats.md gives
  // the bytes.
  bool PutChanges(uint64_t& version, size_t max_bytes, Bytes& page) const;
  // Takes the entries of an untrusted page that are later than its own, or returns DataLoss.
  Status Merge(ByteView page);

 private:
  struct Entry {
    MetricMetadata metadata;
    uint64_t stamp = 0;
    uint64_t version = 0;
  };
  using Entries = std::map<std::string, Entry, std::less<>>;

  void Set(std::string name, MetricMetadata metadata, uint64_t stamp)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Takes an entry out of `by_version_` and `bytes_`.
  void Unlist(const Entries::value_type& entry) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void ForgetOldest() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const size_t max_bytes_;
  const Clock& clock_;

  mutable Mutex mutex_;
  Entries entries_ ABSL_GUARDED_BY(mutex_);
  std::map<uint64_t, const Entries::value_type*> by_version_ ABSL_GUARDED_BY(mutex_);
  size_t bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t version_ ABSL_GUARDED_BY(mutex_) = 0;
  // Stamps are microseconds since 1970, but a new one is past all that are known. So a change wins
  // over what it replaces, even if that came from a node whose clock is ahead.
  uint64_t latest_stamp_ ABSL_GUARDED_BY(mutex_) = 0;
  // Entries up to this stamp were forgotten. If Merge took them again, full caches would pass them
  // back and forth for ever.
  uint64_t forgotten_stamp_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace silverback::server
