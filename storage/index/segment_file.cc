#include "silverback/storage/index/segment_file.h"

#include <algorithm>
#include <array>

namespace silverback::storage {

StatusOr<std::shared_ptr<const SegmentFile>> SegmentFile::Open(FileSystem& fs, std::string path,
                                                               const SegmentEntry& entry) {
  const std::shared_ptr<SegmentFile> file(new SegmentFile(std::move(path), entry));
  auto reader = fs.Open(file->path_);
  if (absl::IsNotFound(reader.status())) {
    file->integrity_ = Integrity::kPartial;
    return file;
  }
  SB_ASSIGN_OR_RETURN(file->reader_, std::move(reader));

  Status intact = CheckEnds(*file->reader_, entry.file.size, kSegmentFormat);
  if (absl::IsDataLoss(intact)) {
    // Reading it all tells how much is damaged.
    intact = file->Load().status();
    if (file->integrity_ == Integrity::kPartial) return file;
  }
  SB_RETURN_IF_ERROR(WithContext(intact, file->path_));
  return file;
}

StatusOr<bool> SegmentFile::MayHave(HashedKey& key) const {
  SB_ASSIGN_OR_RETURN(const BloomFilter* const filter, Filter());
  for (uint64_t& hash : key.hashes) {
    if (filter->MayHave(hash)) continue;
    std::swap(hash, key.hashes[0]);
    return false;
  }
  return true;
}

StatusOr<bool> SegmentFile::MayMatch(const Selector& selector) const {
  SB_ASSIGN_OR_RETURN(const BloomFilter* const filter, Filter());
  std::string encoded;
  return std::ranges::all_of(selector, [&](const Matcher& matcher) {
    return !matcher.needs_label() ||
           std::ranges::any_of(matcher.prefixes(), [&](const ValuePrefix& prefix) {
             encoded.clear();
             PutLabel(encoded, {matcher.name(), prefix.text});
             return !prefix.is_whole || filter->MayHave(HashOfLabel(encoded));
           });
  });
}

StatusOr<const BloomFilter*> SegmentFile::Filter() const {
  if (const BloomFilter* const known = filter_.load(std::memory_order_acquire)) return known;
  StatusOr<BloomFilter> filter =
      BloomFilter::Parse(ReadFirstCopy(FrameKind::kSegmentFilter).value_or(Bytes()));
  if (!filter.ok()) {
    SB_ASSIGN_OR_RETURN(const auto segment, Load());
    filter = segment->MakeFilter();
  }

  const MutexLock lock(mutex_);
  if (!owned_filter_) owned_filter_ = std::make_unique<BloomFilter>(*std::move(filter));
  return filter_ = owned_filter_.get();
}

StatusOr<std::shared_ptr<const Segment>> SegmentFile::Load() const {
  const MutexLock lock(load_mutex_);
  if (auto segment = cached(); segment && segment->size() > 0) return segment;
  SB_ASSIGN_OR_RETURN(auto segment, ReadWhole());
  return has_read_whole_.exchange(true) ? Cache(std::move(segment)) : segment;
}

StatusOr<std::shared_ptr<const Segment>> SegmentFile::LoadLabels() const {
  {
    const MutexLock lock(load_mutex_);
    if (auto segment = cached()) return segment;
    auto labels =
        Segment::Parse(ReadFirstCopy(FrameKind::kSegmentLabels).value_or(Bytes()), std::nullopt);
    if (labels.ok()) return has_read_labels_.exchange(true) ? Cache(*labels) : *labels;
  }
  return Load();
}

std::optional<Bytes> SegmentFile::ReadFirstCopy(FrameKind kind) const {
  Bytes bytes;
  for (uint64_t offset = kFileHeaderSize; reader_ != nullptr; offset += bytes.size()) {
    bytes.resize(kFrameHeaderSize);
    if (!reader_->ReadAt(offset, bytes).ok()) break;
    const uint64_t size = kFrameHeaderSize + silverback::Load<uint32_t>(bytes.data());
    if (offset + size > entry_.file.size) break;
    bytes.resize(size);
    if (!reader_->ReadAt(offset, bytes).ok()) break;
    const std::optional<Frame> frame = ReadFrame(bytes);
    if (!frame) break;
    if (frame->kind == kind) return Bytes(frame->payload.begin(), frame->payload.end());
  }
  return std::nullopt;
}

StatusOr<std::shared_ptr<const Segment>> SegmentFile::ReadWhole() const {
  if (integrity_ == Integrity::kPartial) return MarkLost();
  Bytes file(entry_.file.size);
  // The copies are read apart, so that a bad sector or a cut costs only one of them.
  const size_t middle = std::min(file.size(), (kFileHeaderSize + file.size()) / 2);
  Status read;
  for (const auto [begin, end] : {IndexRange{0, middle}, IndexRange{middle, file.size()}}) {
    const std::span<uint8_t> copy = std::span(file).subspan(begin, end - begin);
    const Status status = reader_->ReadAt(begin, copy);
    if (!status.ok()) std::ranges::fill(copy, 0);
    if (!absl::IsDataLoss(status)) read.Update(status);
  }

  ByteView labels;
  ByteView series;
  SB_ASSIGN_OR_RETURN(
      const Integrity copies,
      ForEachDoubledFrame(file, entry_.file.size, kSegmentFormat, [&](const Frame& frame) {
        if (frame.kind == FrameKind::kSegmentLabels) labels = frame.payload;
        if (frame.kind == FrameKind::kSegmentSeries) series = frame.payload;
        return OkStatus();
      }));
  auto segment = Segment::Parse(labels, series);
  // An error of the disk may pass, so it never makes the series count as lost.
  if (!segment.ok() || (*segment)->size() != entry_.series) return read.ok() ? MarkLost() : read;
  if (copies != Integrity::kIntact) integrity_ = Integrity::kRecovered;
  return segment;
}

Status SegmentFile::MarkLost() const {
  integrity_ = Integrity::kPartial;
  return Error(StatusCode::kUnavailable, "{} is damaged, and is about to be set aside; try again",
               path_);
}

Damage SegmentFile::DescribeDamage() const {
  if (integrity_ == Integrity::kRecovered) return Damage::OfOneCopy(path_);
  return {
      path_,
      fmt::format("the labels of {} series are damaged or missing in both copies", entry_.series),
      Loss{entry_.span, {}}};
}

std::shared_ptr<const Segment> SegmentFile::cached() const {
  const MutexLock lock(mutex_);
  return cached_;
}

// The segment that it replaces is freed outside the lock.
std::shared_ptr<const Segment> SegmentFile::Cache(std::shared_ptr<const Segment> segment) const {
  std::shared_ptr<const Segment> other = segment;
  const MutexLock lock(mutex_);
  cached_.swap(other);
  return segment;
}

void SegmentFile::Evict() const {
  if (cached()) has_read_labels_ = has_read_whole_ = false;
  Cache(nullptr);
}

size_t SegmentFile::evictable_bytes() const {
  const std::shared_ptr<const Segment> segment = cached();
  return segment ? segment->memory_bytes() : 0;
}

size_t SegmentFile::memory_bytes() const {
  const BloomFilter* const filter = filter_;
  return sizeof *this + evictable_bytes() + (filter != nullptr ? filter->bytes().size() : 0);
}

}  // namespace silverback::storage
