#pragma once

#include <string>

#include "silverback/base/status.h"
#include "silverback/server/rules/template/syntax.h"
#include "silverback/server/rules/template/template.h"

namespace silverback::server::templates {

// An error has the words and the position that Prometheus gives it, and keeps the code of a query
// that failed.
StatusOr<std::string> ExpandSyntax(const Syntax& syntax, const TemplateData& data);

}  // namespace silverback::server::templates
