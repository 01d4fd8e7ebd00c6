#pragma once

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>
#include <absl/container/inlined_vector.h>
#include <atomic>
#include <deque>
#include <memory>
#include <vector>

#include "silverback/base/mutex.h"
#include "silverback/storage/index/label_index.h"
#include "silverback/storage/series/series_handle.h"

namespace silverback::storage {

// The index of a shard's live series. It only grows: SeriesRegistry marks the series that have
// left, and now and then copies the others into a new index.
//
// One thread at a time may add. Readers take the lock only to copy postings or symbols, and read
// labels and keys without it.
class LiveIndex final : public LabelIndex {
 public:
  explicit LiveIndex(uint32_t shard) : shard_(shard) {}

  // Requires a canonical key.
  void Add(const SeriesHandle& series, std::string_view key);
  // Adds a series that has `symbols` in `source`. `known` is for these calls alone, and starts
  // empty.
  void Copy(const SeriesHandle& series, const LabelIndex& source, std::span<const Symbol> symbols,
            Symbols& known);

  Ordinal size() const { return size_.load(std::memory_order_acquire); }
  SeriesHandle HandleOf(Ordinal series) const {
    return {series_[series].id, series_[series].slot, shard_};
  }
  size_t memory_bytes() const { return memory_bytes_; }

  std::vector<std::string_view> Names() const override;
  std::optional<Symbol> Find(Label label) const override;
  bool FindByPrefix(Label prefix, size_t limit, Symbols& out) const override;
  size_t CountPostings(Symbol symbol) const override;
  void AppendPostings(Symbol symbol, Ordinals& out) const override;

 private:
  struct Entry {
    SeriesId id;
    uint32_t slot;
  };

  // Hands out bytes that never move.
  class Arena {
   public:
    // Returns room for `bytes`, which directly follows what was last used if it can.
    uint8_t* Reserve(size_t bytes);
    uint8_t* next() const { return next_; }
    void UseUpTo(uint8_t* end) { next_ = end; }

   private:
    std::vector<std::unique_ptr<uint8_t[]>> chunks_;
    uint8_t* next_ = nullptr;
    uint8_t* end_ = nullptr;
  };

  struct LabelOrder {
    using is_transparent = void;
    Label Of(Symbol symbol) const { return index->LabelOf(symbol); }
    static Label Of(Label label) { return label; }
    template <typename A, typename B>
    bool operator()(const A& a, const B& b) const {
      return Of(a) < Of(b);
    }

    const LiveIndex* index;
  };

  Symbol Intern(std::string_view encoded) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Append(const SeriesHandle& series, std::span<const Symbol> symbols)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const uint32_t shard_;
  StableVector<Entry> series_;
  std::atomic<Ordinal> size_ = 0;
  std::atomic<size_t> memory_bytes_ = 0;

  // Only the thread that adds uses these.
  Arena label_bytes_;
  Arena label_set_bytes_;
  LabelSetWriter writer_;
  absl::flat_hash_map<std::string_view, Symbol, LabelHash> by_bytes_;

  mutable Mutex mutex_;
  absl::btree_set<Symbol, LabelOrder> in_order_ ABSL_GUARDED_BY(mutex_){LabelOrder{this}};
  std::deque<absl::InlinedVector<Ordinal, 4>> postings_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace silverback::storage
