#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/status.h"

namespace silverback::server {

// An admin may read and write too.
enum class Role : uint8_t { kNone = 0, kRead = 1, kWrite = 2, kAdmin = 7 };

// The tokens of a token file, with their roles. Only their digests are kept, and no error quotes
// one.
class Tokens {
 public:
  // Parses lines of `read,write TOKEN`. An error starts with `name` and the line number.
  static StatusOr<Tokens> Parse(std::string_view name, std::string_view text);

  // Checks an Authorization header, which holds a bearer token or a basic password. An error is
  // Unauthenticated or PermissionDenied. The time taken does not depend on how much of a token is
  // right.
  Status Check(std::string_view authorization, Role needed) const;

 private:
  using Digest = std::array<uint8_t, 32>;
  static Digest DigestOf(std::string_view token);

  std::vector<std::pair<Digest, uint8_t>> roles_;
};

}  // namespace silverback::server
