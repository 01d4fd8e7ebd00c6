#include "silverback/server/scrape/page_metadata.h"

#include <iterator>

#include "silverback/base/hash.h"

namespace silverback::server::scrape {

void PackMetadata(std::string& packed, std::string_view family, formats::MetadataField field,
                  std::string_view text) {
  uint8_t header[1 + 2 * kMaxVarintSize] = {static_cast<uint8_t>(field)};
  const uint8_t* const end = StoreVarint(StoreVarint(header + 1, family.size()), text.size());
  packed.append(AsText({header, end})).append(family).append(text);
}

MetadataList UnpackMetadata(std::string_view packed) {
  using enum formats::MetadataField;
  std::map<std::string, MetricMetadata> families;
  for (ByteReader reader(AsBytes(packed)); !reader.empty();) {
    const auto field = static_cast<formats::MetadataField>(reader.Byte());
    const uint64_t family_size = reader.Varint();
    const uint64_t text_size = reader.Varint();
    MetricMetadata& metadata = families[std::string(AsText(reader.Take(family_size)))];
    if (metadata.type.empty()) metadata.type = "unknown";
    (field == kType   ? metadata.type
     : field == kHelp ? metadata.help
                      : metadata.unit) = AsText(reader.Take(text_size));
  }
  return {std::make_move_iterator(families.begin()), std::make_move_iterator(families.end())};
}

SharedMetadata MetadataInterner::Intern(const std::string& packed) {
  const uint64_t hash = StableHash(AsBytes(packed));
  const MutexLock lock(mutex_);
  if (by_hash_.size() > 2 * size_after_sweep_) {
    std::erase_if(by_hash_, [](const auto& entry) { return entry.second.expired(); });
    size_after_sweep_ = by_hash_.size();
  }
  std::weak_ptr<const std::string>& known = by_hash_[hash];
  SharedMetadata shared = known.lock();
  if (shared == nullptr || *shared != packed)
    known = shared = std::make_shared<const std::string>(packed);
  return shared;
}

}  // namespace silverback::server::scrape
