// Between the cluster's messages and the types of storage.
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

// Never 0.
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

// A string field takes only UTF-8, and a message may quote a path or a broker.
std::string Printable(std::string_view text);

}  // namespace silverback::server::cluster
