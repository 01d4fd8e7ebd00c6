// The types, help texts and units of a page, packed into bytes that are quick to compare and share.
#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <string_view>

#include "silverback/base/mutex.h"
#include "silverback/formats/exposition/exposition.h"
#include "silverback/server/auxiliary/metric_metadata.h"

namespace silverback::server::scrape {

using SharedMetadata = std::shared_ptr<const std::string>;

void PackMetadata(std::string& packed, std::string_view family, formats::MetadataField field,
                  std::string_view text);
// Returns one entry for each family, sorted by name.
MetadataList UnpackMetadata(std::string_view packed);

// Lets the targets that run the same program share one copy of their metadata. Thread-safe.
class MetadataInterner {
 public:
  SharedMetadata Intern(const std::string& packed);

 private:
  Mutex mutex_;
  std::map<uint64_t, std::weak_ptr<const std::string>> by_hash_ ABSL_GUARDED_BY(mutex_);
  size_t size_after_sweep_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace silverback::server::scrape
