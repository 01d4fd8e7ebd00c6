// An index segment holds the ids, labels and times of some series of one shard. docs/formats.md
// gives the bytes.
#pragma once

#include <absl/container/inlined_vector.h>
#include <atomic>
#include <deque>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "silverback/base/samples.h"
#include "silverback/base/status.h"
#include "silverback/storage/index/bloom_filter.h"
#include "silverback/storage/index/label_index.h"
#include "silverback/storage/io/frame.h"
#include "silverback/storage/series/series_handle.h"

namespace silverback::storage {

inline constexpr FileFormat kSegmentFormat{"SBix", 2};
// A segment is read whole, so these bound the time and the memory of reading one.
inline constexpr size_t kMaxSegmentSeries = UINT16_MAX;
inline constexpr size_t kMaxSegmentLabelBytes = size_t{4} << 20;
inline constexpr size_t kMaxSegmentPostings = size_t{2} << 20;
// A segment gives times in units of 2^16 ms, about a minute, so that many series have the same.
inline constexpr int kSegmentTimeShift = 16;

// A canonical key, and the hashes of its labels.
struct HashedKey {
  explicit HashedKey(std::string_view key);

  std::string_view key;
  absl::InlinedVector<uint64_t, 24> hashes;  // They are in no particular order.
};

// A segment in RAM. Its series are in the order of their ids. Immutable, apart from the postings
// and the table of keys, which it derives when they are first needed.
class Segment final : public LabelIndex {
 public:
  // Takes the payloads of the two frames, which are untrusted. Without `series`, the result has no
  // series, and serves only to list and count labels.
  static StatusOr<std::shared_ptr<const Segment>> Parse(ByteView labels,
                                                        std::optional<ByteView> series);

  Ordinal size() const { return static_cast<Ordinal>(id_offsets_.size()); }
  Symbol symbol_count() const { return static_cast<Symbol>(postings_before_.size() - 1); }
  SeriesId IdOf(Ordinal series) const { return first_id_ + id_offsets_[series]; }
  // Every sample and bucket that the series had when it was written lies within this.
  TimeRange SpanOf(Ordinal series) const { return spans_[span_numbers_[series]]; }
  std::optional<Ordinal> FindId(SeriesId id) const;
  // Of several series with the key, all but the last were deleted. This returns the last.
  std::optional<Ordinal> FindKey(const HashedKey& key) const;
  BloomFilter MakeFilter() const;
  size_t memory_bytes() const { return memory_bytes_; }

  std::vector<std::string_view> Names() const override;
  std::optional<Symbol> Find(Label label) const override;
  bool FindByPrefix(Label prefix, size_t limit, Symbols& out) const override;
  size_t CountPostings(Symbol symbol) const override {
    return postings_before_[symbol + 1] - postings_before_[symbol];
  }
  void AppendPostings(Symbol symbol, Ordinals& out) const override;

 private:
  // The labels that have one name. Few names are ever selected by, so only those get postings.
  struct Name {
    Symbol first = 0;
    Symbol end = 0;
    mutable std::once_flag once;
    mutable std::vector<uint16_t> postings;
  };

  Segment() = default;
  Status ParseLabels(ByteView bytes);
  Status ParseSeries(ByteView bytes);
  Status ValidateLabelSets();

  Symbol LowerBound(Label label) const;
  void BuildPostings(const Name& name) const;
  void BuildKeyTable() const;

  std::string label_bytes_;  // Symbols are in the order of their labels.
  std::deque<Name> names_;
  std::vector<uint32_t> postings_before_ = {0};
  SeriesId first_id_ = 0;
  std::vector<uint32_t> id_offsets_;
  std::vector<TimeRange> spans_;
  std::vector<uint16_t> span_numbers_;
  Bytes label_sets_;

  mutable std::once_flag key_table_once_;
  // Each entry has 16 bits of a key's hash, above its ordinal. They are sorted.
  mutable std::vector<uint32_t> key_table_;
  mutable std::atomic<size_t> memory_bytes_ = 0;
};

}  // namespace silverback::storage
