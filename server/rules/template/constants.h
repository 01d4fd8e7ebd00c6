#pragma once

#include "silverback/base/status.h"
#include "silverback/server/rules/template/lexer.h"
#include "silverback/server/rules/template/value.h"

namespace silverback::server::templates {

// Requires a number, a string or a rune.
StatusOr<Value> ParseConstant(const Token& token);

}  // namespace silverback::server::templates
