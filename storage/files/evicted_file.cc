#include "silverback/storage/files/evicted_file.h"

#include <algorithm>

namespace silverback::storage {
namespace {

constexpr uint64_t kReadBytes = uint64_t{16} * 1024;

}  // namespace

StatusOr<std::shared_ptr<const EvictedFile>> EvictedFile::Open(const BlockFile& file,
                                                               FileSystem& fs, std::string path) {
  std::shared_ptr<EvictedFile> evicted(new EvictedFile());
  SB_ASSIGN_OR_RETURN(evicted->reader_, fs.Open(path));
  evicted->path_ = std::move(path);
  evicted->format_ = file.format();
  evicted->size_ = file.bytes().size();
  evicted->layout_ = file.layout();
  evicted->usage_ = file.usage();
  evicted->last_id_ = file.last_id();
  std::vector<Extent>& extents = evicted->extents_;
  std::vector<Columns>& columns = evicted->columns_;
  SB_RETURN_IF_ERROR(ForEachFrame(file.bytes(), file.format(), [&](const Frame& frame) {
    const uint64_t end = frame.payload.data() + frame.payload.size() - file.bytes().data();
    const FrameRange alone{end - frame.payload.size() - kFrameHeaderSize, 0};
    ByteReader reader(frame.payload);
    const uint64_t number = reader.Varint();
    if (frame.kind == FrameKind::kSharedColumns) {
      if (columns.empty() || columns.back().frames.size >= kReadBytes)
        columns.push_back({number, alone});
      columns.back().frames.size = end - columns.back().frames.offset;
    } else if (frame.kind == FrameKind::kBlockPage) {
      if (extents.empty() || extents.back().pages.size >= kReadBytes)
        extents.push_back({number, file.ReadBlock(reader).times.span.last, alone});
      extents.back().pages.size = end - extents.back().pages.offset;
    }
    return OkStatus();
  }));
  extents.shrink_to_fit();
  return evicted;
}

Status EvictedFile::ForEachBlockOf(SeriesId id, TimeRange range,
                                   absl::FunctionRef<bool(const codecs::Block&)> visit) const {
  if (!MayHave(id, range)) return OkStatus();
  // The last extent that starts before the wanted blocks may hold the first of them.
  auto extent = std::ranges::partition_point(extents_, [&](const Extent& known) {
    return std::pair(known.first_id, known.first_block_end) < std::pair(id, range.first);
  });
  if (extent != extents_.begin()) --extent;
  Bytes pages;
  Bytes times;
  Bytes values;
  bool wants_more = true;
  const auto read_page = [&](ByteReader page) -> StatusOr<bool> {
    for (SeriesId found = 0; wants_more && !page.empty();) {
      found += page.Varint();
      codecs::Block block;
      const SharedColumns shared = layout_.ReadEntry(page, block);
      if (!page.ok()) return MarkDamaged();
      wants_more = found <= id;
      if (found != id) continue;
      if (shared.times != 0) {
        SB_ASSIGN_OR_RETURN(const codecs::Block column, ReadColumn(shared.times, times));
        block.times = column.times;
      }
      const bool is_wanted = range.Overlaps(block.times.span);
      if (is_wanted && shared.values != 0) {
        SB_ASSIGN_OR_RETURN(const codecs::Block column, ReadColumn(shared.values, values));
        block.values = column.values;
      }
      wants_more = (!is_wanted || visit(block)) && block.times.span.last < range.last;
    }
    return wants_more;
  };
  for (; wants_more && extent != extents_.end() && extent->first_id <= id; ++extent) {
    SB_RETURN_IF_ERROR(ReadFrames(extent->pages, pages, read_page));
  }
  return OkStatus();
}

StatusOr<codecs::Block> EvictedFile::ReadColumn(uint64_t number, Bytes& buffer) const {
  const auto after = std::ranges::upper_bound(columns_, number, {}, &Columns::first_number);
  if (after == columns_.begin()) return MarkDamaged();
  codecs::Block column;
  bool found = false;
  SB_RETURN_IF_ERROR(ReadFrames(after[-1].frames, buffer, [&](ByteReader frame) {
    for (uint64_t next = frame.Varint(); !found && !frame.empty(); ++next) {
      column = layout_.ReadColumn(frame);
      found = next == number;
    }
    return !found;
  }));
  if (!found) return MarkDamaged();
  return column;
}

Status EvictedFile::ReadFrames(FrameRange frames, Bytes& buffer,
                               absl::FunctionRef<StatusOr<bool>(ByteReader)> visit) const {
  buffer.resize(frames.size);
  const Status read = reader_->ReadAt(frames.offset, buffer);
  if (!read.ok()) return absl::IsDataLoss(read) ? MarkDamaged() : read;
  for (ByteView rest = buffer; !rest.empty();) {
    const std::optional<Frame> frame = ReadFrame(rest);
    if (!frame) return MarkDamaged();
    SB_ASSIGN_OR_RETURN(const bool wants_more, visit(ByteReader(frame->payload)));
    if (!wants_more) break;
    rest = rest.subspan(kFrameHeaderSize + frame->payload.size());
  }
  return OkStatus();
}

StatusOr<std::shared_ptr<const BlockFile>> EvictedFile::Load() const {
  Bytes bytes(size_);
  const Status read = reader_->ReadAt(0, bytes);
  auto file = read.ok() ? BlockFile::Parse(std::move(bytes), format_) : read;
  return absl::IsDataLoss(file.status()) ? MarkDamaged() : file;
}

Status EvictedFile::MarkDamaged() const {
  is_damaged_ = true;
  return Error(StatusCode::kUnavailable, "{} is damaged, and is about to be salvaged; try again",
               path_);
}

size_t EvictedFile::memory_bytes() const {
  return sizeof *this + extents_.capacity() * sizeof(Extent) +
         columns_.capacity() * sizeof(Columns);
}

}  // namespace silverback::storage
