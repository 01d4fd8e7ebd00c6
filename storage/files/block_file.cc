#include "silverback/storage/files/block_file.h"

#include <algorithm>

namespace silverback::storage {

StatusOr<std::shared_ptr<const BlockFile>> BlockFile::Parse(Bytes bytes, FileFormat format) {
  const bool has_codecs = format.magic == kBlockFileFormat.magic;
  std::shared_ptr<BlockFile> file(new BlockFile(std::move(bytes), format));
  SB_RETURN_IF_ERROR(ForEachFrame(file->bytes_, format, [&](const Frame& frame) {
    const bool has_info = file->layout_.time_unit != 0;
    if (frame.kind == FrameKind::kBlockFileInfo) return file->ParseInfo(frame.payload);
    if (frame.kind == FrameKind::kTimeColumns && has_info) {
      return file->ParseTimeColumns(frame.payload);
    }
    if (frame.kind == FrameKind::kBlockPage && has_info) {
      return file->ParsePage(frame.payload, has_codecs);
    }
    return UnexpectedFrame(frame);
  }));
  file->stretches_.shrink_to_fit();
  return file;
}

Status BlockFile::ParseInfo(ByteView payload) {
  SB_ASSIGN_OR_RETURN(const BlockLayout layout, BlockLayout::Parse(payload));
  if (layout_.time_unit != 0 && layout != layout_) return Corrupt("the file's information changes");
  layout_ = layout;
  return OkStatus();
}

Status BlockFile::ParseTimeColumns(ByteView payload) {
  ByteReader reader(payload);
  if (reader.Varint() != shared_times_.size() + 1 || !stretches_.empty()) reader.Fail();
  while (!reader.empty()) shared_times_.push_back(layout_.ReadTimeColumn(reader));
  return reader.ok() ? OkStatus() : Corrupt("malformed time column");
}

Status BlockFile::ParsePage(ByteView payload, bool has_codecs) {
  ByteReader reader(payload);
  SeriesId id = 0;
  for (size_t index = 0; !reader.empty(); ++index) {
    const uint8_t* entry = reader.rest().data();
    id += reader.Varint();
    const codecs::Block block = ReadBlock(reader);
    if (!reader.ok()) return Corrupt("block {} of the page is malformed", index);
    if (has_codecs && (codecs::FindCodec(block.times.codec) == nullptr ||
                       codecs::FindCodec(block.values.codec) == nullptr)) {
      return Error(StatusCode::kFailedPrecondition,
                   "a block has a codec that this release lacks: run a newer one");
    }
    if (index % kBlocksPerStretch == 0) stretches_.push_back({id, {entry, entry}});
    ByteView& entries = stretches_.back().entries;
    entries = {entries.data(), reader.rest().data()};
    usage_[block.values.codec].Add(UsageOf(block));
    last_id_ = id;
  }
  return OkStatus();
}

codecs::Block BlockFile::ReadBlock(ByteReader& reader) const {
  codecs::Block block;
  if (const uint64_t shared = layout_.ReadEntry(reader, block); shared > shared_times_.size()) {
    reader.Fail();
  } else if (shared != 0) {
    block.times = shared_times_[shared - 1];
  }
  return block;
}

template <typename Visit>
void BlockFile::Walk(size_t first_stretch, const Visit& visit) const {
  for (const Stretch& stretch : std::span(stretches_).subspan(first_stretch)) {
    ByteReader reader(stretch.entries);
    reader.Varint();
    for (SeriesId id = stretch.first_id;; id += reader.Varint()) {
      if (!visit(id, ReadBlock(reader))) return;
      if (reader.empty()) break;
    }
  }
}

void BlockFile::ForEachBlockOf(SeriesId id, TimeRange range,
                               absl::FunctionRef<void(const codecs::Block&)> visit) const {
  if (!range.Overlaps(span())) return;
  // The last stretch that starts before the wanted blocks may hold the first of them.
  const auto after = std::ranges::partition_point(stretches_, [&](const Stretch& stretch) {
    if (stretch.first_id != id) return stretch.first_id < id;
    ByteReader reader(stretch.entries);
    reader.Varint();
    return ReadBlock(reader).times.span.last < range.first;
  });
  const size_t first = std::max<size_t>(after - stretches_.begin(), 1) - 1;
  Walk(first, [&](SeriesId found, const codecs::Block& block) {
    if (found != id) return found < id;
    if (range.Overlaps(block.times.span)) visit(block);
    return block.times.span.last < range.last;
  });
}

void BlockFile::ForEachBlock(absl::FunctionRef<void(SeriesId, const codecs::Block&)> visit) const {
  Walk(0, [&](SeriesId id, const codecs::Block& block) {
    visit(id, block);
    return true;
  });
}

size_t BlockFile::memory_bytes() const {
  return bytes_.capacity() + stretches_.capacity() * sizeof(Stretch) +
         shared_times_.capacity() * sizeof(codecs::TimeColumn);
}

}  // namespace silverback::storage
