// Why samples were not stored.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

namespace silverback::storage {

// The order is that of the API's Refusal.Reason, which starts at 1.
enum class RefusalReason : uint8_t {
  kMissingName,
  kDuplicateLabel,
  kInvalidLabel,
  kSeriesTooLarge,
  kTooFarInFuture,
  kUnsupportedType,
  kExpired,
  kRolledUp,
  kMalformed,
  kSeriesLimit,
  kMemoryLimit,
};

inline constexpr auto kRefusalReasonNames = std::to_array<std::string_view>({
    "missing_name",
    "duplicate_label",
    "invalid_label",
    "series_too_large",
    "too_far_in_future",
    "unsupported_type",
    "expired",
    "rolled_up",
    "malformed",
    "series_limit",
    "memory_limit",
});
inline constexpr size_t kRefusalReasonCount = kRefusalReasonNames.size();

// Counts refused samples by reason, and keeps the first example of each.
class Refusals {
 public:
  struct Entry {
    uint64_t samples = 0;
    std::string example;
  };

  // Calls `describe` only if an example is still needed.
  template <typename Describe>
  void Add(RefusalReason reason, uint64_t samples, const Describe& describe) {
    Entry& entry = entries_[static_cast<size_t>(reason)];
    if (entry.samples == 0 && samples > 0) entry.example = describe();
    entry.samples += samples;
    total_ += samples;
  }

  uint64_t total() const { return total_; }
  // The index is the RefusalReason.
  const std::array<Entry, kRefusalReasonCount>& entries() const { return entries_; }

 private:
  std::array<Entry, kRefusalReasonCount> entries_;
  uint64_t total_ = 0;
};

}  // namespace silverback::storage
