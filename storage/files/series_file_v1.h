// In format version 1, one file lists the ids and keys of all a shard's series. It is read only to
// migrate the shard.
#pragma once

#include <absl/functional/function_ref.h>
#include <string_view>

#include "silverback/storage/io/frame.h"
#include "silverback/storage/series/series_handle.h"

namespace silverback::storage {

inline constexpr FileFormat kSeriesFileV1Format{"SBse", 1};

// `size` is the size that the file was written with.
StatusOr<Integrity> ReadSeriesFileV1(ByteView file, size_t size,
                                     absl::FunctionRef<void(SeriesId, std::string_view)> visit);

}  // namespace silverback::storage
