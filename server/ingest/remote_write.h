// Parsers for the decompressed body of a Prometheus remote write. After an error, do not store the
// batch.
#pragma once

#include "silverback/base/bytes.h"
#include "silverback/server/ingest/parsed_request.h"

namespace silverback::server {

// Parses version 1.0. The batch borrows its keys from `message`.
Status ParseRemoteWrite(ByteView message, ParsedRequest& parsed);

Status ParseRemoteWrite2(ByteView message, ParsedRequest& parsed);

}  // namespace silverback::server
