#pragma once

#include <string_view>

#include "silverback/server/ingest/parsed_request.h"

namespace silverback::server {

// Parses Influx's line protocol. A malformed line counts as a refusal, and the other lines are
// taken. `precision` is spelled as in either API version, and is nanoseconds if empty.
Status ParseInfluxLines(std::string_view text, std::string_view precision, int64_t now_ms,
                        ParsedRequest& parsed);

}  // namespace silverback::server
