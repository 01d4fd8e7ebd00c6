#include "silverback/storage/files/series_file_v1.h"

#include "silverback/storage/io/compression.h"

namespace silverback::storage {

StatusOr<Integrity> ReadSeriesFileV1(ByteView file, size_t size,
                                     absl::FunctionRef<void(SeriesId, std::string_view)> visit) {
  constexpr size_t kMaxGroupBytes = size_t{1} << 20;
  return ForEachDoubledFrame(file, size, kSeriesFileV1Format, [&](const Frame& frame) {
    if (frame.kind != FrameKind::kSeriesGroup) return UnexpectedFrame(frame);
    SB_ASSIGN_OR_RETURN(const Bytes group, Decompress(frame.payload, kMaxGroupBytes));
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
