#pragma once

#include <string_view>

#include "silverback/server/ingest/parsed_request.h"

namespace silverback::server {

// A malformed line is a refusal, and the others are taken. `precision` is that of either API
// version, or empty for nanoseconds.
Status ParseInfluxLines(std::string_view text, std::string_view precision, int64_t now_ms,
                        ParsedRequest& parsed);

}  // namespace silverback::server
