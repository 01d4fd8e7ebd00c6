#include "silverback/storage/files/evicted_file.h"

#include <algorithm>

namespace silverback::storage {
namespace {

constexpr uint64_t kReadBytes = uint64_t{16} * 1024;

}  // namespace

StatusOr<std::shared_ptr<const EvictedFile>> EvictedFile::Open(const BlockFile& file,
                                                               FileSystem& fs, std::string path) {
  const std::shared_ptr<EvictedFile> evicted(
      new EvictedFile(std::move(path), file.format(), file.bytes().size()));
  SB_ASSIGN_OR_RETURN(evicted->reader_, fs.Open(evicted->path_));
  SB_ASSIGN_OR_RETURN(evicted->index_, IndexOf(file));
  evicted->has_index_ = true;
  return evicted;
}

StatusOr<std::shared_ptr<const EvictedFile>> EvictedFile::OpenUnread(FileSystem& fs,
                                                                     std::string path,
                                                                     FileFormat format,
                                                                     uint64_t size) {
  const std::shared_ptr<EvictedFile> evicted(new EvictedFile(std::move(path), format, size));
  SB_ASSIGN_OR_RETURN(evicted->reader_, fs.Open(evicted->path_));
  SB_RETURN_IF_ERROR(CheckEnds(*evicted->reader_, size, format));
  return evicted;
}

StatusOr<const EvictedFile::Index*> EvictedFile::LoadIndex() const {
  if (has_index_) return &index_;
  const MutexLock lock(index_mutex_);
  if (has_index_) return &index_;
  SB_ASSIGN_OR_RETURN(const auto file, Load());
  SB_ASSIGN_OR_RETURN(index_, IndexOf(*file));
  has_index_ = true;
  return &index_;
}

StatusOr<EvictedFile::Index> EvictedFile::IndexOf(const BlockFile& file) {
  std::vector<Extent> extents;
  std::vector<Columns> columns;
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
  return Index{file.layout(), std::move(extents), std::move(columns)};
}

Status EvictedFile::ForEachBlockOf(SeriesId id, TimeRange range,
                                   absl::FunctionRef<bool(const codecs::Block&)> visit) const {
  SB_ASSIGN_OR_RETURN(const Index* const index, LoadIndex());
  const std::vector<Extent>& extents = index->extents;
  // The last extent that starts before the wanted blocks may hold the first of them.
  auto extent = std::ranges::partition_point(extents, [&](const Extent& known) {
    return std::pair(known.first_id, known.first_block_end) < std::pair(id, range.first);
  });
  if (extent != extents.begin()) --extent;
  Bytes pages;
  Bytes times;
  Bytes values;
  bool wants_more = true;
  const auto read_page = [&](ByteReader page) -> StatusOr<bool> {
    for (SeriesId found = 0; wants_more && !page.empty();) {
      found += page.Varint();
      codecs::Block block;
      const SharedColumns shared = index->layout.ReadEntry(page, block);
      if (!page.ok()) return MarkDamaged();
      wants_more = found <= id;
      if (found != id) continue;
      if (shared.times != 0) {
        SB_ASSIGN_OR_RETURN(const codecs::Block column, ReadColumn(*index, shared.times, times));
        block.times = column.times;
      }
      const bool is_wanted = range.Overlaps(block.times.span);
      if (is_wanted && shared.values != 0) {
        SB_ASSIGN_OR_RETURN(const codecs::Block column, ReadColumn(*index, shared.values, values));
        block.values = column.values;
      }
      wants_more = (!is_wanted || visit(block)) && block.times.span.last < range.last;
    }
    return wants_more;
  };
  for (; wants_more && extent != extents.end() && extent->first_id <= id; ++extent) {
    SB_RETURN_IF_ERROR(ReadFrames(extent->pages, pages, read_page));
  }
  return OkStatus();
}

StatusOr<codecs::Block> EvictedFile::ReadColumn(const Index& index, uint64_t number,
                                                Bytes& buffer) const {
  const auto after = std::ranges::upper_bound(index.columns, number, {}, &Columns::first_number);
  if (after == index.columns.begin()) return MarkDamaged();
  codecs::Block column;
  bool found = false;
  SB_RETURN_IF_ERROR(ReadFrames(after[-1].frames, buffer, [&](ByteReader frame) {
    for (uint64_t next = frame.Varint(); !found && !frame.empty(); ++next) {
      column = index.layout.ReadColumn(frame);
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
  if (is_damaged_) return MarkDamaged();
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
  if (!has_index_) return sizeof *this;
  return sizeof *this + index_.extents.capacity() * sizeof(Extent) +
         index_.columns.capacity() * sizeof(Columns);
}

}  // namespace silverback::storage
