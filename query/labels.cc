#include "silverback/query/labels.h"

#include <absl/container/flat_hash_map.h>

#include <algorithm>
#include <cstring>
#include <numeric>

#include "silverback/storage/series/series_key.h"

namespace silverback::query {

using storage::kNameLabel;
using storage::Label;
using storage::LabelRange;

void LabelFilter::Apply(std::string_view key, std::string& out) const {
  if (keeps_listed && names.empty()) return;
  size_t unseen = names.size();
  const char* start = key.data();
  for (const Label label : LabelRange(key)) {
    const std::string_view bytes(start, label.value.end());
    start = bytes.end();
    const bool listed = std::ranges::find(names, label.name) != names.end();
    if (keeps_listed ? listed : !listed && label.name != kNameLabel) out += bytes;
    if (keeps_listed && listed && --unseen == 0) return;
  }
}

std::string WithLabel(std::string_view key, std::string_view name, std::string_view value) {
  // The label takes the place of key[begin, end).
  size_t begin = 0;
  size_t end = 0;
  for (const Label label : LabelRange(key)) {
    if (label.name > name) break;
    end = static_cast<size_t>(label.value.end() - key.begin());
    if (label.name < name) begin = end;
  }

  std::string changed;
  changed.reserve(key.size() + name.size() + value.size() + 3 * kMaxVarintSize);
  changed = key.substr(0, begin);
  if (!value.empty()) storage::PutLabel(changed, {name, value});
  changed += key.substr(end);
  return changed;
}

// The value is the last part of an encoded label, so the label ends where its value does.
void DropName(std::string& key, std::string* dropped) {
  size_t start = 0;
  size_t kept = 0;
  for (const Label label : LabelRange(key)) {
    const bool is_metadata =
        label.name == kNameLabel || label.name == kTypeLabel || label.name == kUnitLabel;
    if (!is_metadata && label.name > kUnitLabel) break;
    const auto end = static_cast<size_t>(label.value.data() + label.value.size() - key.data());
    if (!is_metadata) {
      std::memmove(key.data() + kept, key.data() + start, end - start);
      kept += end - start;
    } else if (dropped != nullptr) {
      dropped->append(key, start, end - start);
    }
    start = end;
  }
  key.erase(kept, start - kept);
}

bool HasCounterSuffix(std::string_view name) {
  return name.ends_with("_total") || name.ends_with("_count") || name.ends_with("_sum") ||
         name.ends_with("_bucket");
}

Groups::Groups(size_t count, absl::FunctionRef<void(size_t, std::string&)> key_of)
    : group_of_(count), members_(count) {
  absl::flat_hash_map<std::string, uint32_t> numbers;
  std::string key;
  for (size_t i = 0; i < count; ++i) {
    key.clear();
    key_of(i, key);
    const auto [entry, is_new] = numbers.try_emplace(key, keys_.size());
    if (is_new) keys_.push_back(key);
    group_of_[i] = entry->second;
  }
  starts_.resize(keys_.size() + 1);
  for (const uint32_t group : group_of_) ++starts_[group];
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  for (size_t i = count; i-- > 0;) members_[--starts_[group_of_[i]]] = static_cast<uint32_t>(i);
}

size_t Groups::memory_bytes() const {
  size_t bytes = 2 * members_.size() * sizeof(uint32_t);
  for (const std::string& key : keys_) bytes += sizeof(std::string) + sizeof(uint32_t) + key.size();
  return bytes;
}

Groups::Groups(std::span<const std::string> keys, const LabelFilter& filter)
    : Groups(keys.size(), [&](size_t i, std::string& out) { filter.Apply(keys[i], out); }) {}

}  // namespace silverback::query
