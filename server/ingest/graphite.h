#pragma once

#include <string_view>

#include "silverback/server/ingest/parsed_request.h"

namespace silverback::server {

// Parses lines of `path;tag=value 1.5 1700000000`. A sample without a time, or with -1 or N, is at
// `now_ms`. A malformed line counts as a refusal, and the other lines are taken. A NaN is
// counted and skipped.
Status ParseGraphiteLines(std::string_view text, int64_t now_ms, ParsedRequest& parsed);

}  // namespace silverback::server
