#include "silverback/server/access/tokens.h"

#include <absl/strings/ascii.h>
#include <absl/strings/escaping.h>
#include <absl/strings/str_split.h>
#include <openssl/crypto.h>
#include <openssl/sha.h>

#include <algorithm>

#include "silverback/base/bytes.h"

namespace silverback::server {
namespace {

using NamedRole = std::pair<std::string_view, Role>;
constexpr NamedRole kRoles[] = {
    {"read", Role::kRead}, {"write", Role::kWrite}, {"admin", Role::kAdmin}};
constexpr size_t kMinTokenLength = 16;

std::vector<std::string> Words(const std::string& line) {
  return absl::StrSplit(line, absl::ByAnyChar(" \t\r"), absl::SkipEmpty());
}

// Influx's clients call the scheme Token.
std::string ExtractToken(std::string_view authorization) {
  const std::vector<std::string> words = Words(std::string(authorization));
  const std::string scheme = words.size() == 2 ? absl::AsciiStrToLower(words[0]) : "";
  if (scheme == "bearer" || scheme == "token") return words[1];
  std::string pair;
  return scheme == "basic" && absl::Base64Unescape(words[1], &pair)
             ? pair.substr(pair.find(':') + 1)
             : "";
}

}  // namespace

StatusOr<Tokens> Tokens::Parse(std::string_view name, std::string_view text) {
  if (text.starts_with("\xef\xbb\xbf")) text.remove_prefix(3);
  const std::vector<std::string> lines = absl::StrSplit(std::string(text), '\n');
  Tokens tokens;
  for (size_t i = 0; i < lines.size(); ++i) {
    const std::vector<std::string> words = Words(lines[i]);
    if (words.empty() || words[0].starts_with('#')) continue;
    if (words.size() != 2)
      return Invalid("{}:{}: a line is roles and a token, as in `read,write TOKEN`", name, i + 1);
    uint8_t roles = 0;
    const std::vector<std::string> names = absl::StrSplit(words[0], ',');
    for (const std::string& role : names) {
      const auto* known = std::ranges::find(kRoles, role, &NamedRole::first);
      if (known == std::end(kRoles))
        return Invalid("{}:{}: the roles come first, and are read, write or admin", name, i + 1);
      roles |= static_cast<uint8_t>(known->second);
    }
    if (words[1].size() < kMinTokenLength || !std::ranges::all_of(words[1], absl::ascii_isgraph)) {
      return Invalid(
          "{}:{}: a token is at least {} ASCII characters; `openssl rand -hex 24` makes one", name,
          i + 1, kMinTokenLength);
    }
    tokens.roles_.emplace_back(DigestOf(words[1]), roles);
  }
  if (tokens.roles_.empty()) return Invalid("{}: it has no token", name);
  return tokens;
}

Status Tokens::Check(std::string_view authorization, Role needed) const {
  if (needed == Role::kNone) return OkStatus();
  const std::string token = ExtractToken(authorization);
  if (token.empty())
    return Error(StatusCode::kUnauthenticated,
                 "this server needs a token, as a bearer token or a basic password");
  const Digest digest = DigestOf(token);
  uint8_t held = 0;
  for (const auto& [known, roles] : roles_)
    held |= CRYPTO_memcmp(known.data(), digest.data(), digest.size()) == 0 ? roles : 0;
  if (held == 0) return Error(StatusCode::kUnauthenticated, "the token is not known");
  if ((static_cast<uint8_t>(needed) & ~held) == 0) return OkStatus();
  return Error(StatusCode::kPermissionDenied, "the token lacks the role {}",
               std::ranges::find(kRoles, needed, &NamedRole::second)->first);
}

Tokens::Digest Tokens::DigestOf(std::string_view token) {
  Digest digest{};
  SHA256(AsBytes(token).data(), token.size(), digest.data());
  return digest;
}

}  // namespace silverback::server
