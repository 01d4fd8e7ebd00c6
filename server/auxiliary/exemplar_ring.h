#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <cstddef>
#include <cstdint>
#include <deque>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/mutex.h"
#include "silverback/query/exec/budget.h"
#include "silverback/server/auxiliary/exemplar.h"
#include "silverback/server/auxiliary/exemplar_batch.h"

namespace silverback::server {

// Holds the exemplars that came last, up to a count and a size. Each new one pushes out the oldest,
// whatever their series. It grows with use. Selectors are matched without the lock, so a query
// hardly holds up a write. Thread-safe.
class ExemplarRing {
 public:
  struct Usage {
    size_t count = 0;
    size_t bytes = 0;
    // It rises with every change.
    uint64_t version = 0;
  };

  ExemplarRing(size_t max_count, size_t max_bytes) : max_count_(max_count), max_bytes_(max_bytes) {}

  // Moves from the batch's exemplars, and counts in it what became of them. Those that the ring has
  // already change nothing, so a retry is harmless.
  void Write(ExemplarBatch& batch, int64_t latest_time);
  // Adds what Find has returned, in the order of time.
  void Restore(ExemplarList list);

  // Returns copies, in no particular order. `memory` grows by their size, and `budget` may end the
  // search.
  StatusOr<ExemplarList> Find(const ExemplarSelection& selection, query::Budget& budget,
                              query::MemoryReservation& memory) const;
  ExemplarList All() const;
  void Delete(const storage::Selector& selector, TimeRange range);

  Usage usage() const;

 private:
  struct Entry;
  // Its entries share it, and are linked from the oldest to the newest. The key never changes, and
  // `mutex_` guards the rest.
  struct Series {
    std::string key;
    Entry* oldest = nullptr;
    Entry* newest = nullptr;
  };
  using SeriesPtr = std::shared_ptr<Series>;
  struct Entry {
    SeriesPtr series;
    Exemplar exemplar;
    Entry* next = nullptr;
  };
  struct EntryHash {
    size_t operator()(const Entry* entry) const;
  };
  struct EntryEqual {
    bool operator()(const Entry* a, const Entry* b) const {
      return a->series == b->series && a->exemplar == b->exemplar;
    }
  };

  static size_t BytesOf(const Series& series);
  static size_t BytesOf(const Entry& entry);

  // Returns a new series, which is not listed yet, if the ring has none with this canonical key.
  SeriesPtr SeriesOf(std::string_view key) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Push(const SeriesPtr& series, Exemplar exemplar) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  Entry PopOldest() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  std::vector<SeriesPtr> ListSeries() const;
  size_t BytesInRange(const Series& series, TimeRange range) const;
  void AppendCopy(const Series& series, TimeRange range, ExemplarList& list) const;

  const size_t max_count_;
  const size_t max_bytes_;

  mutable Mutex mutex_;
  // A deque keeps its elements in place while it changes at its ends.
  std::deque<Entry> entries_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_set<const Entry*, EntryHash, EntryEqual> distinct_ ABSL_GUARDED_BY(mutex_);
  // It lists the series that have entries.
  absl::flat_hash_map<std::string_view, SeriesPtr> series_ ABSL_GUARDED_BY(mutex_);
  size_t bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t version_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace silverback::server
