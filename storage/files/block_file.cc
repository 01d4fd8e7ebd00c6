#include "silverback/storage/files/block_file.h"

#include <algorithm>

namespace silverback::storage {

StatusOr<std::shared_ptr<const BlockFile>> BlockFile::Parse(Bytes bytes, FileFormat format) {
  const bool has_codecs = format.magic == kBlockFileFormat.magic;
  std::shared_ptr<BlockFile> file(new BlockFile(std::move(bytes), format));
  SB_RETURN_IF_ERROR(ForEachFrame(file->bytes_, format, [&](const Frame& frame) {
    const bool has_info = file->layout_.time_unit != 0;
    if (frame.kind == FrameKind::kBlockFileInfo) return file->ParseInfo(frame.payload);
    if (frame.kind == FrameKind::kSharedColumns && has_info) {
      return file->ParseColumns(frame.payload);
    }
    if (frame.kind == FrameKind::kBlockPage && has_info) {
      return file->ParsePage(frame.payload, has_codecs);
    }
    return UnexpectedFrame(frame);
  }));
  file->groups_.shrink_to_fit();
  file->columns_.shrink_to_fit();
  return file;
}

Status BlockFile::ParseInfo(ByteView payload) {
  SB_ASSIGN_OR_RETURN(const BlockLayout layout, BlockLayout::Parse(payload));
  if (layout_.time_unit != 0 && layout != layout_) return Corrupt("the file's information changes");
  layout_ = layout;
  return OkStatus();
}

Status BlockFile::ParseColumns(ByteView payload) {
  ByteReader reader(payload);
  if (reader.Varint() != columns_.size() + 1 || !groups_.empty()) reader.Fail();
  while (!reader.empty()) columns_.push_back(layout_.ReadColumn(reader));
  return reader.ok() ? OkStatus() : Corrupt("malformed shared column");
}

Status BlockFile::ParsePage(ByteView payload, bool has_codecs) {
  ByteReader reader(payload);
  SeriesId id = 0;
  for (size_t index = 0; !reader.empty(); ++index) {
    const uint8_t* entry = reader.rest().data();
    id += reader.Varint();
    const codecs::Block block = ReadBlock(reader);
    if (!reader.ok() || block.times.count == 0)
      return Corrupt("block {} of the page is malformed", index);
    if (has_codecs && (codecs::FindCodec(block.times.codec) == nullptr ||
                       codecs::FindCodec(block.values.codec) == nullptr)) {
      return Error(StatusCode::kFailedPrecondition,
                   "a block has a codec that this release lacks: run a newer one");
    }
    if (index % kBlocksPerGroup == 0) groups_.push_back({id, {entry, entry}});
    ByteView& entries = groups_.back().entries;
    entries = {entries.data(), reader.rest().data()};
    usage_[block.values.codec].Add(UsageOf(block));
    last_id_ = id;
  }
  return OkStatus();
}

codecs::Block BlockFile::ReadBlock(ByteReader& reader) const {
  codecs::Block block;
  const SharedColumns shared = layout_.ReadEntry(reader, block);
  if (std::max(shared.times, shared.values) > columns_.size()) {
    reader.Fail();
    return block;
  }
  if (shared.times != 0) block.times = columns_[shared.times - 1].times;
  if (shared.values != 0) block.values = columns_[shared.values - 1].values;
  return block;
}

template <typename Visit>
void BlockFile::Walk(size_t first_group, SeriesId first_id, SeriesId last_id,
                     const Visit& visit) const {
  for (const BlockGroup& group : std::span(groups_).subspan(first_group)) {
    ByteReader reader(group.entries);
    reader.Varint();
    for (SeriesId id = group.first_id;; id += reader.Varint()) {
      if (id > last_id) return;
      if (id < first_id) {
        layout_.SkipEntry(reader);
      } else if (!visit(id, ReadBlock(reader))) {
        return;
      }
      if (reader.empty()) break;
    }
  }
}

// Ids are mostly dense, so this interpolates their place, and then widens the guess until it holds.
std::span<const BlockFile::BlockGroup> BlockFile::GroupsAround(SeriesId id) const {
  const SeriesId lowest = groups_[0].first_id;
  const double share =
      static_cast<double>(id - lowest) / (static_cast<double>(last_id_ - lowest) + 1);
  size_t begin = std::min(static_cast<size_t>(share * static_cast<double>(groups_.size())),
                          groups_.size() - 1);
  size_t end = begin + 1;
  for (size_t reach = 1; begin > 0 && groups_[begin].first_id >= id; reach *= 2)
    begin -= std::min(begin, reach);
  for (size_t reach = 1; end < groups_.size() && groups_[end].first_id <= id; reach *= 2)
    end = std::min(end + reach, groups_.size());
  return std::span(groups_).subspan(begin, end - begin);
}

void BlockFile::ForEachBlockOf(SeriesId id, TimeRange range,
                               absl::FunctionRef<void(const codecs::Block&)> visit) const {
  if (!range.Overlaps(span())) return;
  if (groups_.empty() || id < groups_[0].first_id || id > last_id_) return;
  // The last group that starts before the wanted blocks may hold the first of them.
  const auto after = std::ranges::partition_point(GroupsAround(id), [&](const BlockGroup& group) {
    if (group.first_id != id) return group.first_id < id;
    ByteReader reader(group.entries);
    reader.Varint();
    return ReadBlock(reader).times.span.last < range.first;
  });
  const size_t first = std::max<size_t>(std::to_address(after) - groups_.data(), 1) - 1;
  Walk(first, id, id, [&](SeriesId, const codecs::Block& block) {
    if (range.Overlaps(block.times.span)) visit(block);
    return block.times.span.last < range.last;
  });
}

void BlockFile::ForEachBlock(absl::FunctionRef<void(SeriesId, const codecs::Block&)> visit) const {
  Walk(0, 0, last_id_, [&](SeriesId id, const codecs::Block& block) {
    visit(id, block);
    return true;
  });
}

size_t BlockFile::memory_bytes() const {
  return bytes_.capacity() + groups_.capacity() * sizeof(BlockGroup) +
         columns_.capacity() * sizeof(codecs::Block);
}

}  // namespace silverback::storage
