// Converts between the API's messages and the types of storage and queries.
#pragma once

#include <string>
#include <string_view>

#include "silverback/codecs/block.h"
#include "silverback/storage/refusal.h"
#include "silverback/storage/series/matcher.h"
#include "silverback/v1/service.pb.h"

namespace silverback::server {

// The key is unchecked, like any key that a parser puts in a WriteBatch.
std::string KeyFromProto(const v1::Series& series);
void KeyToProto(std::string_view key, v1::Series& series);

StatusOr<TimeRange> RangeFromProto(const v1::TimeRange& range);
StatusOr<storage::Selector> RequiredSelector(const std::string& text);

void AppendToProto(SampleSpan samples, v1::TimeSeries& series);
void BlockToProto(const codecs::Block& block, v1::Block& message);
void SummaryToProto(uint64_t accepted, const storage::Refusals& refusals,
                    v1::WriteSummary& summary);

}  // namespace silverback::server
