#include "silverback/storage/files/series_file.h"

#include <zstd.h>

namespace silverback::storage {
namespace {

constexpr size_t kGroupSize = size_t{256} * 1024;
constexpr size_t kMaxGroupSize = 4 * kGroupSize;
constexpr int kZstdLevel = 3;

}  // namespace

Status SeriesFileBuilder::Add(SeriesId id, std::string_view key) {
  PutVarint(group_, id - std::exchange(previous_, id));
  PutSized(group_, AsBytes(key));
  return group_.size() >= kGroupSize ? EndGroup() : OkStatus();
}

StatusOr<Bytes> SeriesFileBuilder::Finish() && {
  if (!group_.empty()) SB_RETURN_IF_ERROR(EndGroup());
  return DoubledFile(kSeriesFileFormat, frames_);
}

Status SeriesFileBuilder::EndGroup() {
  Bytes packed(ZSTD_compressBound(group_.size()));
  const size_t size =
      ZSTD_compress(packed.data(), packed.size(), group_.data(), group_.size(), kZstdLevel);
  if (ZSTD_isError(size) != 0) {
    return Error(StatusCode::kInternal, "cannot compress series keys: {}", ZSTD_getErrorName(size));
  }
  PutFrame(frames_, FrameKind::kSeriesGroup, ByteView(packed).first(size));
  group_.clear();
  previous_ = 0;
  return OkStatus();
}

StatusOr<Integrity> ReadSeriesFile(ByteView file, size_t size,
                                   absl::FunctionRef<void(SeriesId, std::string_view)> visit) {
  Bytes group;
  return ForEachDoubledFrame(file, size, kSeriesFileFormat, [&](const Frame& frame) {
    if (frame.kind != FrameKind::kSeriesGroup) return UnexpectedFrame(frame);
    const ByteView packed = frame.payload;
    const uint64_t unpacked = ZSTD_getFrameContentSize(packed.data(), packed.size());
    if (unpacked > kMaxGroupSize) return Corrupt("a group of series has no valid size");
    group.resize(unpacked);
    if (ZSTD_decompress(group.data(), unpacked, packed.data(), packed.size()) != unpacked) {
      return Corrupt("a group of series does not decompress");
    }
    ByteReader reader(group);
    for (SeriesId id = 0; !reader.empty();) {
      id += reader.Varint();
      const std::string_view key = AsText(reader.Sized());
      if (key.empty() || id == 0) return Corrupt("the entry of series {} is malformed", id);
      visit(id, key);
    }
    return OkStatus();
  });
}

}  // namespace silverback::storage
