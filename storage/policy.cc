#include "silverback/storage/policy.h"

#include <algorithm>

namespace silverback::storage {

int64_t Policy::LongestKeep() const {
  return tiers.empty() ? keep_ms : std::max(keep_ms, tiers.back().keep_ms);
}

const Policy* PolicyFor(const Policies& policies, std::string_view key) {
  for (const Policy& policy : policies) {
    if (Matches(policy.selector, key)) return &policy;
  }
  return nullptr;
}

}  // namespace silverback::storage
