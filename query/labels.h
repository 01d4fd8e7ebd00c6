// Edits the labels of series keys, and sorts series into groups.
#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace silverback::query {

// With the name, these are the metadata labels: they describe a metric, not one of its series.
inline constexpr std::string_view kTypeLabel = "__type__";
inline constexpr std::string_view kUnitLabel = "__unit__";

// Keeps the listed labels of a key, as `by` does, or drops them and the metric name, as `without`
// does.
struct LabelFilter {
  std::vector<std::string> names;
  bool keeps_listed = true;

  // Appends to `out`.
  void Apply(std::string_view key, std::string& out) const;
};

// An empty value removes the label.
std::string WithLabel(std::string_view key, std::string_view name, std::string_view value);
// Removes the name, and the type and the unit with it. Appends what it removes to `dropped`.
void DropName(std::string& key, std::string* dropped = nullptr);

// Whether a metric name ends as that of a counter does by convention.
bool HasCounterSuffix(std::string_view name);

// Partitions the positions 0 to n - 1. Groups are numbered in the order of their first members.
class Groups {
 public:
  // `key_of(position, out)` appends the key of the position's group to an empty string.
  Groups(size_t count, absl::FunctionRef<void(size_t, std::string&)> key_of);
  Groups(std::span<const std::string> keys, const LabelFilter& filter);

  size_t size() const { return keys_.size(); }
  size_t memory_bytes() const;
  const std::vector<std::string>& keys() const { return keys_; }
  uint32_t GroupOf(size_t position) const { return group_of_[position]; }
  // The members are in rising order.
  std::span<const uint32_t> MembersOf(size_t group) const {
    return std::span(members_).subspan(starts_[group], starts_[group + 1] - starts_[group]);
  }
  // Returns the members of one group after another.
  std::span<const uint32_t> members() const { return members_; }

 private:
  std::vector<std::string> keys_;
  std::vector<uint32_t> group_of_;
  std::vector<uint32_t> members_;
  std::vector<uint32_t> starts_;
};

}  // namespace silverback::query
