#include "silverback/server/services/metadata_cache.h"

#include "silverback/server/config/limits.h"

namespace silverback::server {
namespace {

size_t EntryBytes(const std::string& name, const MetricMetadata& metadata) {
  constexpr size_t kOverhead = 160;
  return kOverhead + name.size() + metadata.help.size() + metadata.unit.size();
}

}  // namespace

void MetadataCache::Update(MetadataList& entries) {
  if (entries.empty()) return;
  const MutexLock lock(mutex_);
  for (auto& [name, metadata] : entries) {
    const auto known = entries_.find(name);
    if (known != entries_.end() && known->second == metadata) continue;
    const size_t bytes = EntryBytes(name, metadata);
    if (bytes > kMaxMetadataBytes / 1000 || !storage::IsUtf8(name)) continue;
    bytes_ += bytes - (known == entries_.end() ? 0 : EntryBytes(name, known->second));
    // A full cache starts afresh. Senders repeat their metadata, so what is in use comes back.
    if (bytes_ > kMaxMetadataBytes) {
      entries_.clear();
      bytes_ = bytes;
    }
    entries_[name] = std::move(metadata);
  }
}

MetadataList MetadataCache::Find(std::string_view metric, size_t limit) const {
  const MutexLock lock(mutex_);
  MetadataList found;
  for (auto entry = entries_.lower_bound(metric); entry != entries_.end() && found.size() < limit;
       ++entry) {
    if (!metric.empty() && entry->first != metric) break;
    found.emplace_back(*entry);
  }
  return found;
}

}  // namespace silverback::server
