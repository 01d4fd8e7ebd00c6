// Prints one value as a verb of Go's package fmt does.
#pragma once

#include <cstddef>
#include <optional>
#include <string>

#include "silverback/server/rules/template/value.h"

namespace silverback::server::templates {

// All that follows a percent sign.
struct Verb {
  char32_t letter = 'v';
  bool plus = false;
  bool minus = false;
  bool sharp = false;
  bool space = false;
  bool zero = false;
  size_t width = 0;
  std::optional<size_t> precision = std::nullopt;
};

// It stops early once `out` is longer than kMaxTextBytes.
void AppendFormatted(std::string& out, const Value& value, Verb verb = {});

}  // namespace silverback::server::templates
