#pragma once

#include <string_view>

#include "silverback/query/text_scanner.h"
#include "silverback/storage/series/matcher.h"

namespace silverback::query {

// Parses `name{label="value", ...}` as PromQL writes it. Beyond PromQL, a bare name may hold dots,
// dashes and the like, as plain keys do, and `{}` selects everything.
StatusOr<storage::Selector> ParseSelector(std::string_view text);

// Parses from `{` to `}`, adding to `selector`, which may hold the matcher of a name before them.
Status ParseMatchers(TextScanner& scanner, storage::RegexQuota& quota, storage::Selector& selector);

}  // namespace silverback::query
