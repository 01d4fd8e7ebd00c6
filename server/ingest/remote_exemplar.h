#pragma once

#include <span>
#include <string_view>

#include "silverback/base/bytes.h"
#include "silverback/server/auxiliary/exemplar_batch.h"

namespace silverback::server {

// These add an Exemplar message of remote write 1.0 and of 2.0 to the batch, for its EndRun. One
// that is malformed is skipped and counted, like any other that cannot be kept.
void ParseRemoteExemplar(ByteView message, ExemplarBatch& batch);
void ParseRemoteExemplar2(ByteView message, std::span<const std::string_view> symbols,
                          ExemplarBatch& batch);

}  // namespace silverback::server
