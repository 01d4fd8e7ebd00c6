#pragma once

#include <absl/container/flat_hash_map.h>
#include <string_view>
#include <vector>

#include "silverback/storage/files/manifest.h"
#include "silverback/storage/index/segment.h"

namespace silverback::storage {

// Lays out one index segment, from series that other indexes hold.
class SegmentBuilder {
 public:
  bool empty() const { return series_.empty(); }
  bool HasRoomFor(SeriesId id) const;
  // Ids must rise. `symbols` are those of `source`, which must last until Finish.
  void Add(SeriesId id, TimeRange span, const LabelIndex& source, std::span<const Symbol> symbols);

  // These two require at least one series.
  StatusOr<Bytes> Finish() const;
  SegmentEntry EntryOf(FileRef file) const;

 private:
  struct AddedSeries {
    SeriesId id;
    TimeRange span;  // It is in units of 2^kSegmentTimeShift ms.
    size_t symbols_end;
  };

  // `order` lists the builder's symbols in the order of their labels.
  Bytes EncodeLabels(const Symbols& order) const;
  Bytes EncodeSeries(const Symbols& order) const;

  std::vector<AddedSeries> series_;
  Symbols symbols_;  // The label sets, end to end. The builder numbers labels as they come.
  std::vector<std::string_view> labels_;
  size_t label_bytes_ = 0;
  absl::flat_hash_map<std::string_view, Symbol, LabelHash> by_bytes_;
  // For each symbol of a source, one more than the builder's; or 0 if it has not come yet.
  absl::flat_hash_map<const LabelIndex*, Symbols> by_source_;
};

}  // namespace silverback::storage
