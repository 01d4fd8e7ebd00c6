// A series file lists the ids and keys of one shard's series, compressed with zstd.
#pragma once

#include <absl/functional/function_ref.h>

#include <string_view>

#include "silverback/storage/io/frame.h"
#include "silverback/storage/series/series_handle.h"

namespace silverback::storage {

inline constexpr FileFormat kSeriesFileFormat{"SBse", 1};

class SeriesFileBuilder {
 public:
  // Ids must rise.
  Status Add(SeriesId id, std::string_view key);
  StatusOr<Bytes> Finish() &&;

 private:
  Status EndGroup();

  Bytes frames_;
  Bytes group_;
  SeriesId previous_ = 0;
};

// `size` is the size that the file was written with.
StatusOr<Integrity> ReadSeriesFile(ByteView file, size_t size,
                                   absl::FunctionRef<void(SeriesId, std::string_view)> visit);

}  // namespace silverback::storage
