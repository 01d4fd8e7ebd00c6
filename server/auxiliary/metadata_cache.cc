#include "silverback/server/auxiliary/metadata_cache.h"

#include <algorithm>
#include <tuple>

#include "silverback/server/config/limits.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server {
namespace {

size_t EntryBytes(std::string_view name, const MetricMetadata& metadata) {
  constexpr size_t kOverhead = 256;
  return kOverhead + name.size() + metadata.type.size() + metadata.help.size() +
         metadata.unit.size();
}

bool IsValidEntry(std::string_view name, const MetricMetadata& metadata) {
  return EntryBytes(name, metadata) <= kMaxMetadataBytes / 1000 && !name.empty() &&
         storage::IsUtf8(name);
}

// The texts settle a tie, in the same way on every node.
auto RankOf(const uint64_t& stamp, const MetricMetadata& metadata) {
  return std::tie(stamp, metadata.type, metadata.help, metadata.unit);
}

}  // namespace

size_t MetadataCache::Update(MetadataList& entries) {
  if (entries.empty()) return 0;
  size_t skipped = 0;
  const MutexLock lock(mutex_);
  for (auto& [name, metadata] : entries) {
    const auto known = entries_.find(name);
    if (known != entries_.end() && known->second.metadata == metadata) continue;
    if (!IsValidEntry(name, metadata)) {
      ++skipped;
      continue;
    }
    const uint64_t now = 1000 * static_cast<uint64_t>(std::max<int64_t>(clock_.NowMs(), 0));
    Set(std::move(name), std::move(metadata), std::max(now, latest_stamp_ + 1));
  }
  return skipped;
}

void MetadataCache::Set(std::string name, MetricMetadata metadata, uint64_t stamp) {
  const auto [entry, is_new] = entries_.try_emplace(std::move(name));
  if (!is_new) Unlist(*entry);
  entry->second = {std::move(metadata), stamp, ++version_};
  by_version_[version_] = &*entry;
  bytes_ += EntryBytes(entry->first, entry->second.metadata);
  latest_stamp_ = std::max(latest_stamp_, stamp);
  if (bytes_ > max_bytes_) ForgetOldest();
}

void MetadataCache::Unlist(const Entries::value_type& entry) {
  by_version_.erase(entry.second.version);
  bytes_ -= EntryBytes(entry.first, entry.second.metadata);
}

// It frees a quarter, so that the sorting is rare.
void MetadataCache::ForgetOldest() {
  std::vector<Entries::iterator> order;
  order.reserve(entries_.size());
  for (auto entry = entries_.begin(); entry != entries_.end(); ++entry) order.push_back(entry);
  std::ranges::sort(order, {}, [](Entries::iterator entry) { return entry->second.stamp; });
  for (size_t i = 0; bytes_ > max_bytes_ / 4 * 3; ++i) {
    forgotten_stamp_ = std::max(forgotten_stamp_, order[i]->second.stamp);
    Unlist(*order[i]);
    entries_.erase(order[i]);
  }
}

MetadataList MetadataCache::Find(std::string_view metric, size_t limit) const {
  const MutexLock lock(mutex_);
  MetadataList found;
  for (auto entry = entries_.lower_bound(metric); entry != entries_.end() && found.size() < limit;
       ++entry) {
    if (!metric.empty() && entry->first != metric) break;
    found.emplace_back(entry->first, entry->second.metadata);
  }
  return found;
}

uint64_t MetadataCache::version() const {
  const MutexLock lock(mutex_);
  return version_;
}

bool MetadataCache::PutChanges(uint64_t& version, size_t max_bytes, Bytes& page) const {
  const MutexLock lock(mutex_);
  for (auto change = by_version_.upper_bound(version); change != by_version_.end(); ++change) {
    if (page.size() >= max_bytes) return true;
    const auto& [name, entry] = *change->second;
    PutVarint(page, entry.stamp);
    for (const std::string* text :
         {&name, &entry.metadata.type, &entry.metadata.help, &entry.metadata.unit})
      PutSized(page, AsBytes(*text));
    version = entry.version;
  }
  version = version_;
  return false;
}

Status MetadataCache::Merge(ByteView page) {
  for (ByteReader reader(page); !reader.empty();) {
    const uint64_t stamp = reader.Varint();
    std::string name;
    MetricMetadata metadata;
    for (std::string* text : {&name, &metadata.type, &metadata.help, &metadata.unit})
      *text = AsText(reader.Sized());
    // The bound on stamps leaves room for later ones.
    if (!reader.ok() || stamp > UINT64_MAX / 2 || !IsValidEntry(name, metadata))
      return Corrupt("a page of metadata is malformed");
    const MutexLock lock(mutex_);
    const auto known = entries_.find(name);
    if (known == entries_.end()
            ? stamp > forgotten_stamp_
            : RankOf(stamp, metadata) > RankOf(known->second.stamp, known->second.metadata))
      Set(std::move(name), std::move(metadata), stamp);
  }
  return OkStatus();
}

}  // namespace silverback::server
