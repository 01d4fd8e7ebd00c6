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

#include "silverback/base/interrupt.h"
#include "silverback/storage/series/matcher.h"

namespace silverback::storage {

// The inverted index of one shard: from a label to the slots of the series that have it.
// Not thread-safe, but const methods may run together.
class LabelIndex {
 public:
  using Slots = std::vector<uint32_t>;  // The slots are in rising order.
  using KeyOf = absl::FunctionRef<std::string_view(uint32_t slot)>;
  // Label values for each matcher of a selector. A matcher's exceptions are the values for which
  // its result differs from its result for an absent label.
  using ValuesByMatcher = std::vector<std::vector<std::string>>;

  void Add(uint32_t slot, std::string_view key);
  void Remove(uint32_t slot, std::string_view key);

  // A selection takes three steps, so that regular expressions, which can be slow, run outside the
  // owner's lock. CandidateValues copies the label values that the matchers must test,
  // KeepExceptions tests them, and Select finds the series. Its result is unspecified for series
  // that were added after the first step.
  ValuesByMatcher CandidateValues(const Selector& selector, KeyOf key_of) const;
  static Status KeepExceptions(const Selector& selector, ValuesByMatcher& values,
                               const Interrupt& interrupt);
  Slots Select(const Selector& selector, const ValuesByMatcher& exceptions, KeyOf key_of) const;

  using LabelVisitor =
      absl::FunctionRef<void(const std::string& name, const std::string& value, size_t series)>;
  void ForEachLabel(LabelVisitor visit) const;

  size_t memory_bytes() const;

 private:
  using Postings = absl::InlinedVector<uint32_t, 4>;  // The slots are in rising order.
  using Values = absl::flat_hash_map<std::string, Postings>;

  const Values& ValuesOf(std::string_view name) const;
  std::span<const uint32_t> PostingsOf(std::string_view name, std::string_view value) const;
  // Returns the series that meet every `name="value"` matcher, or nullopt if there is no such
  // matcher.
  std::optional<Slots> IntersectEqualities(const Selector& selector) const;
  Slots Union(std::string_view name, std::span<const std::string> values) const;

  absl::flat_hash_map<std::string, Values> names_;
  Postings all_;
  size_t posting_count_ = 0;
};

}  // namespace silverback::storage
