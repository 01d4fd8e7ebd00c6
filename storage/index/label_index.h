#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/inlined_vector.h>
#include <absl/functional/function_ref.h>

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/storage/index/matcher.h"

namespace silverback::storage {

// The inverted index of one shard: from a label to the slots of the series that have it.
// Not thread-safe, but const methods may run together.
class LabelIndex {
 public:
  using Slots = std::vector<uint32_t>;  // Rising.

  void Add(uint32_t slot, std::string_view key);
  void Remove(uint32_t slot, std::string_view key);

  // `key_of` gives the key of the series in a slot.
  Slots Select(const Selector& selector,
               absl::FunctionRef<std::string_view(uint32_t)> key_of) const;

  size_t memory_bytes() const;

 private:
  using Postings = absl::InlinedVector<uint32_t, 4>;  // Rising.
  using Values = absl::flat_hash_map<std::string, Postings>;

  const Values& ValuesOf(std::string_view name) const;
  std::span<const uint32_t> PostingsOf(std::string_view name, std::string_view value) const;
  // The series for which the matcher's verdict is not the one it gives an absent label.
  Slots Exceptions(const Matcher& matcher) const;

  absl::flat_hash_map<std::string, Values> names_;
  Postings all_;
  size_t posting_count_ = 0;
};

}  // namespace silverback::storage
