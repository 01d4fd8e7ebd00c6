// A file of compressed pages that is replaced as a whole. Each page is stored twice, and can be
// read without the others. docs/formats.md gives the bytes.
#pragma once

#include <absl/functional/function_ref.h>

#include <cstddef>
#include <string>
#include <string_view>

#include "silverback/storage/io/frame.h"
#include "silverback/storage/recovery/damage.h"

namespace silverback::server {

// A page ends once it has this size, and may then have up to twice as much.
inline constexpr size_t kAuxiliaryPageBytes = size_t{256} << 10;

struct PagedFile {
  std::string PathIn(const std::string& folder) const { return folder + "/" + std::string(name); }

  // Replaces the file atomically and durably. `fill` fills the next page, and returns whether
  // another follows.
  Status Write(storage::FileSystem& fs, const std::string& folder,
               absl::FunctionRef<bool(Bytes&)> fill) const;
  // Visits the pages that are intact, and adds any damage to `found`. A page for which `visit`
  // gives DataLoss counts as damaged. A missing file has no pages.
  Status Read(storage::FileSystem& fs, const std::string& folder,
              absl::FunctionRef<Status(ByteView)> visit, storage::DamageList& found) const;

  std::string_view name;
  storage::FileFormat format;
  // Tells the user what the pages hold.
  std::string_view contents;
};

}  // namespace silverback::server
