#pragma once

#include <string_view>

#include "silverback/base/status.h"
#include "silverback/server/rules/template/syntax.h"

namespace silverback::server::templates {

// An error starts with "template: NAME:LINE: ", as Go's do.
StatusOr<Syntax> ParseSyntax(std::string_view name, std::string_view source);

}  // namespace silverback::server::templates
