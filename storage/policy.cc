#include "silverback/storage/policy.h"

#include <algorithm>

#include "silverback/storage/series_key.h"

namespace silverback::storage {

int64_t Policy::LongestKeep() const {
  return tiers.empty() ? keep_ms : std::max(keep_ms, tiers.back().keep_ms);
}

const Policy* PolicyFor(const Policies& policies, std::string_view key) {
  const auto holds = [&](const Matcher& matcher) {
    return matcher.Matches(LabelValue(key, matcher.name()));
  };
  for (const Policy& policy : policies) {
    if (std::ranges::all_of(policy.selector, holds)) return &policy;
  }
  return nullptr;
}

}  // namespace silverback::storage
