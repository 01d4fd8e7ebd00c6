#pragma once

#include <string_view>

#include "silverback/server/ingest/parsed_request.h"

namespace silverback::server {

// Parses Influx's line protocol. A malformed line counts as a refusal, and the other lines are
// taken. `precision` is spelled as in any version of the API, and is nanoseconds if empty. With
// "auto", each time's size gives its unit.
Status ParseInfluxLines(std::string_view text, std::string_view precision, int64_t now_ms,
                        ParsedRequest& parsed);

}  // namespace silverback::server
