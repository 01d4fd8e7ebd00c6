#pragma once

#include <span>
#include <string>
#include <string_view>

#include "silverback/server/rules/template/value.h"

namespace silverback::server::templates {

// Works as Go's fmt.Sprintf, which describes a mistake in its output, as in %!d(string=a). It stops
// early once the output is longer than kMaxTextBytes.
std::string Sprintf(std::string_view format, std::span<const Value> arguments);

}  // namespace silverback::server::templates
