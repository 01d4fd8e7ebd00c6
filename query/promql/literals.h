// PromQL's numbers. A duration is one too: its length in seconds.
#pragma once

#include <cstdint>
#include <string_view>

#include "silverback/query/promql/syntax.h"
#include "silverback/query/text_scanner.h"

namespace silverback::query::promql {

bool AtNumber(TextScanner& scanner);

// Takes a number without a sign. An error says that `what` was expected.
StatusOr<Literal> TakeNumber(TextScanner& scanner, std::string_view what);

// Takes a number with an optional sign, Inf or NaN.
StatusOr<double> TakeSignedNumber(TextScanner& scanner);

// Takes a signed number of seconds, and returns milliseconds from -limit_ms to limit_ms.
StatusOr<int64_t> TakeMilliseconds(TextScanner& scanner, std::string_view what, int64_t limit_ms);

}  // namespace silverback::query::promql
