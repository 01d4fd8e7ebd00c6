// PromQL's numbers. A duration is one too: its length in seconds.
#pragma once

#include <cstdint>
#include <string_view>

#include "silverback/query/text_scanner.h"

namespace silverback::query::promql {

bool AtNumber(TextScanner& scanner);

// Without a sign. `what` is what an error says was expected.
StatusOr<double> TakeNumber(TextScanner& scanner, std::string_view what);

// A number of seconds, which may have a sign, as milliseconds of at most `limit_ms` either way.
StatusOr<int64_t> TakeMilliseconds(TextScanner& scanner, std::string_view what, int64_t limit_ms);

}  // namespace silverback::query::promql
