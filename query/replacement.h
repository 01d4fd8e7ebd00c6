#pragma once

#include <re2/re2.h>

#include <cstddef>
#include <span>
#include <string>
#include <string_view>

namespace silverback::query {

// Fills in $1, ${1}, $name, ${name} and $$, as Go does: a name goes on as long as it can, and one
// that is no group stands for nothing. Stops early once the result is longer than `max_bytes`.
std::string ExpandReplacement(std::string_view pattern, const RE2& regex,
                              std::span<const re2::StringPiece> groups, size_t max_bytes);

}  // namespace silverback::query
