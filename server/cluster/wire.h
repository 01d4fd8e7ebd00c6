// Conversions between the messages of proto/silverback/peer and the types of storage.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "silverback/base/samples.h"
#include "silverback/peer/v1/peer.pb.h"
#include "silverback/storage/position.h"
#include "silverback/storage/series/matcher.h"

namespace silverback::server::cluster {

namespace wire = peer::v1;

// Returns a random number that is never 0.
uint64_t RandomId();

wire::Position ToWire(storage::Position position);
storage::Position FromWire(const wire::Position& position);

wire::Range ToWire(TimeRange range);
TimeRange FromWire(const wire::Range& range);

wire::Selector ToWire(const storage::Selector& selector);
StatusOr<storage::Selector> FromWire(const wire::Selector& message);

using WireSelectors = google::protobuf::RepeatedPtrField<wire::Selector>;
WireSelectors ToWire(std::span<const storage::Selector> selectors);
StatusOr<std::vector<storage::Selector>> FromWire(const WireSelectors& messages);

// Replaces control characters, and every non-ASCII byte of text that is not UTF-8, with '?'. A
// Protobuf string must be UTF-8, but an error may quote a path or a broker's reply.
std::string Printable(std::string_view text);

}  // namespace silverback::server::cluster
