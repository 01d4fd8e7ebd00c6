#pragma once

#include <string_view>

#include "silverback/server/ingest/parsed_request.h"

namespace silverback::server {

// Lines of `path;tag=value 1.5 1700000000`. Without a time, or with -1 or N, a sample is at
// `now_ms`. A malformed line is a refusal, and the others are taken.
Status ParseGraphiteLines(std::string_view text, int64_t now_ms, ParsedRequest& parsed);

}  // namespace silverback::server
