#include "silverback/storage/policy.h"

#include <algorithm>

#include "silverback/base/hash.h"

namespace silverback::storage {

int64_t Policy::LongestKeep() const {
  return tiers.empty() ? keep_ms : std::max(keep_ms, tiers.back().keep_ms);
}

uint64_t HashOfSelectors(const Policies& policies) {
  Bytes bytes;
  for (const Policy& policy : policies) {
    PutVarint(bytes, policy.selector.size());
    for (const Matcher& matcher : policy.selector) {
      PutSized(bytes, AsBytes(matcher.name()));
      bytes.push_back(static_cast<uint8_t>(matcher.op()));
      PutSized(bytes, AsBytes(matcher.value()));
    }
  }
  return policies.empty() ? 0 : StableHash(bytes) | 1;
}

const Policy* PolicyFor(const Policies& policies, std::string_view key) {
  for (const Policy& policy : policies) {
    if (Matches(policy.selector, key)) return &policy;
  }
  return nullptr;
}

}  // namespace silverback::storage
