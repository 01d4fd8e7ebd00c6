#include "silverback/storage/files/salvage.h"

#include <map>

#include "silverback/storage/files/block_file_builder.h"

namespace silverback::storage {
namespace {

class Salvager {
 public:
  Salvager(BlockLayout layout, Salvaged& result) : layout_(layout), result_(result) {}

  Status Add(const Frame& frame) {
    ByteReader reader(frame.payload);
    if (frame.kind == FrameKind::kSharedColumns) {
      for (uint64_t number = reader.Varint(); !reader.empty(); ++number) {
        const codecs::Block column = layout_.ReadColumn(reader);
        if (reader.ok()) columns_[number] = column;
      }
    } else if (frame.kind == FrameKind::kBlockPage) {
      for (SeriesId id = 0; !reader.empty();) AddEntry(id += reader.Varint(), reader);
    } else if (frame.kind != FrameKind::kBlockFileInfo) {
      return UnexpectedFrame(frame);
    }
    return reader.ok() ? OkStatus() : Corrupt("malformed entries");
  }

  // A lost shared column opens no gap: AddEntry reports each block that needs it.
  void Add(const DamagedRange& damaged) {
    result_.damaged_ranges.push_back(damaged);
    in_gap_ |= damaged.is_loss && damaged.kind != FrameKind::kSharedColumns &&
               damaged.kind != FrameKind::kBlockFileInfo;
  }

  Status Finish(FileFormat format) {
    EndGap(UINT64_MAX, kMaxTime);
    SB_ASSIGN_OR_RETURN(
        result_.blocks,
        BlockFile::Parse(builder_.empty() ? FileHeader(format) : builder_.Finish(format), format));
    return OkStatus();
  }

 private:
  void AddEntry(SeriesId id, ByteReader& reader) {
    codecs::Block block;
    const SharedColumns shared = layout_.ReadEntry(reader, block);
    if (!reader.ok()) return;
    if (const auto column = columns_.find(shared.times);
        shared.times != 0 && column != columns_.end())
      block.times = column->second.times;
    if (block.times.count == 0) {
      AddLostRange(
          id, id,
          {id == last_id_ ? Advance(last_time_, 1) : layout_.span.first, layout_.span.last});
      return;
    }
    EndGap(id, block.times.span.first);
    const auto column = columns_.find(shared.values);
    if (shared.values != 0 && column == columns_.end()) {
      AddLostRange(id, id, block.times.span);
    } else {
      if (shared.values != 0) block.values = column->second.values;
      builder_.Add(id, block);
    }
    last_id_ = id;
    last_time_ = block.times.span.last;
  }

  // Blocks are in order, so those on either side tell what a gap may have held.
  void EndGap(SeriesId next_id, int64_t next_time) {
    if (!std::exchange(in_gap_, false)) return;
    const TimeRange span = layout_.span;
    if (next_id == last_id_)
      return AddLostRange(next_id, next_id, {Advance(last_time_, 1), Advance(next_time, -1)});
    if (last_time_ < span.last) AddLostRange(last_id_, last_id_, {last_time_ + 1, span.last});
    AddLostRange(last_id_ + 1, next_id - 1, span);
    if (next_time > span.first && next_id != UINT64_MAX)
      AddLostRange(next_id, next_id, {span.first, next_time - 1});
  }

  void AddLostRange(SeriesId first, SeriesId last, TimeRange times) {
    if (last > 0 && first <= last && times.first <= times.last)
      result_.lost_ranges.push_back({first, last, times});
  }

  const BlockLayout layout_;
  Salvaged& result_;
  std::map<uint64_t, codecs::Block> columns_;
  BlockFileBuilder builder_;
  bool in_gap_ = false;
  SeriesId last_id_ = 0;
  int64_t last_time_ = kMinTime;
};

}  // namespace

StatusOr<Salvaged> SalvageBlockFile(ByteView file, FileFormat format, uint64_t size,
                                    TimeRange span) {
  std::optional<BlockLayout> layout;
  const auto find_layout = [&](const Frame& frame) {
    if (frame.kind == FrameKind::kBlockFileInfo && !layout) {
      SB_ASSIGN_OR_RETURN(layout, BlockLayout::Parse(frame.payload));
    }
    return OkStatus();
  };
  SB_RETURN_IF_ERROR(ScanFrames(file, format, find_layout, [](const DamagedRange&) {}));

  Salvaged result;
  Salvager salvager(layout.value_or(BlockLayout{span, 1}), result);
  if (layout) {
    SB_RETURN_IF_ERROR(ScanFrames(
        file, format, [&](const Frame& frame) { return salvager.Add(frame); },
        [&](const DamagedRange& damaged) { salvager.Add(damaged); }));
  }
  const size_t known = layout ? file.size() : 0;
  if (known != size || !layout)
    salvager.Add(
        DamagedRange{std::min<size_t>(known, size), std::max<size_t>(known, size), known <= size});
  SB_RETURN_IF_ERROR(salvager.Finish(format));
  return result;
}

}  // namespace silverback::storage
