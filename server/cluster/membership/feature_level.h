#pragma once

#include <cstdint>

namespace silverback::server::cluster {

// Says which kinds of change a node can apply. Each level includes those before it. A node
// announces its level in its lease, and publishes a change only while View::CheckAllKnow passes for
// the level of that change. The numbers are stored: never change or reuse one.
enum class FeatureLevel : uint8_t {
  kFloats = 0,  // Float samples and deletions. Release 1 has this level, and announces none.
  kHistograms = 1,
};

inline constexpr FeatureLevel kOwnFeatureLevel = FeatureLevel::kHistograms;

}  // namespace silverback::server::cluster
