#pragma once

#include <cstdlib>

namespace silverback::test {

// Returns how many seeds a random test runs: `usual`, or many more with SILVERBACK_THOROUGH=1.
inline int SeedCount(int usual) {
  return std::getenv("SILVERBACK_THOROUGH") == nullptr ? usual : 25 * usual;
}

}  // namespace silverback::test
