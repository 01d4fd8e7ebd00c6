#pragma once

#include <cstddef>
#include <map>
#include <string>
#include <string_view>

#include "silverback/base/mutex.h"
#include "silverback/server/ingest/parsed_request.h"

namespace silverback::server {

// The type, help text and unit of each metric, as senders last gave them. They are kept in memory
// only, up to kMaxMetadataBytes. Thread-safe.
class MetadataCache {
 public:
  // Moves from the entries that it keeps. It skips those that are too long or have a bad name.
  void Update(MetadataList& entries);

  // Returns the entry of `metric`, or all entries if that is empty, up to `limit`, sorted by name.
  MetadataList Find(std::string_view metric, size_t limit) const;

 private:
  mutable Mutex mutex_;
  std::map<std::string, MetricMetadata, std::less<>> entries_ ABSL_GUARDED_BY(mutex_);
  size_t bytes_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace silverback::server
