#include <algorithm>

#include "silverback/query/range_read.h"
#include "silverback/server/grpc/conversions.h"
#include "silverback/server/grpc/handlers.h"
#include "silverback/server/grpc/sample_packer.h"

namespace silverback::server::rpc {
namespace {

StatusOr<query::Aggregation> AggregationFromProto(v1::Aggregation aggregation) {
  if (aggregation == v1::AGGREGATION_UNSPECIFIED || !v1::Aggregation_IsValid(aggregation)) {
    return Invalid("an aggregation is required, such as AGGREGATION_AVG; {} is none",
                   static_cast<int>(aggregation));
  }
  // The two enums list their values in the same order.
  static_assert(static_cast<int>(query::Aggregation::kRate) + 1 == v1::AGGREGATION_RATE);
  return static_cast<query::Aggregation>(aggregation - 1);
}

StatusOr<query::Downsampling> DownsamplingFromProto(const v1::Downsampling& message) {
  if (message.step_ms() <= 0) return Invalid("step_ms must be positive, not {}", message.step_ms());
  SB_ASSIGN_OR_RETURN(const auto aggregation, AggregationFromProto(message.aggregation()));
  query::Downsampling downsampling{message.step_ms(), aggregation};
  if (message.has_resolution_ms()) downsampling.resolution = message.resolution_ms();
  SB_RETURN_IF_ERROR(query::CheckResolution(downsampling.resolution));
  return downsampling;
}

StatusOr<query::Grouping> GroupingFromProto(const v1::Grouping& message) {
  query::Grouping grouping{{message.labels().begin(), message.labels().end()}};
  if (message.aggregation() == v1::AGGREGATION_UNSPECIFIED) return grouping;
  SB_ASSIGN_OR_RETURN(grouping.aggregation, AggregationFromProto(message.aggregation()));
  if (grouping.aggregation > query::Aggregation::kAvg) {
    return Invalid("grouping takes MIN, MAX, SUM, COUNT or AVG, not {}",
                   v1::Aggregation_Name(message.aggregation()));
  }
  return grouping;
}

// Packs the blocks of some series into responses.
class BlockPacker {
 public:
  BlockPacker(const QuerySession& session, std::vector<storage::SeriesRef> series,
              const storage::Selector& selector, TimeRange range)
      : blocks_(session.source(), std::move(series), range, session.interrupt()),
        warnings_(session.source().WarningsFor(selector, range)) {}

  template <typename Response>
  StatusOr<bool> Fill(Response& response) {
    constexpr size_t kBlockHeaderBytes = 32;
    v1::SeriesBlocks* entry = nullptr;
    for (size_t bytes = 0; bytes < kResponseBytes;) {
      SB_ASSIGN_OR_RETURN(const std::optional<query::SeriesBlock> next, blocks_.Next());
      if (!next) break;
      if (entry == nullptr || next->starts_series) {
        entry = response.add_series_blocks();
        KeyToProto(next->key, *entry->mutable_series());
        bytes += next->key.size();
      }
      BlockToProto(next->block, *entry->add_blocks());
      bytes += kBlockHeaderBytes + next->block.size_bytes();
    }
    for (const std::string& text : std::exchange(warnings_, {})) response.add_warnings(text);
    return response.series_blocks_size() > 0 || response.warnings_size() > 0;
  }

 private:
  query::BlockStream blocks_;
  std::vector<std::string> warnings_;
};

// The producer keeps the session alive, because the packer reads through it.
template <typename Response, typename Packer, typename... Args>
Producer<Response> Produce(const std::shared_ptr<const QuerySession>& session, Args&&... args) {
  return [session, packer = std::make_shared<Packer>(std::forward<Args>(args)...),
          sent = std::set<std::string>()](Response& response) mutable -> StatusOr<bool> {
    SB_ASSIGN_OR_RETURN(const bool is_filled, packer->Fill(response));
    const bool has_warnings = AddWarnings(*session, sent, response);
    return is_filled || has_warnings;
  };
}

}  // namespace

StatusOr<Producer<v1::QueryResponse>> Query(QueryService& queries, const RequestContext& context,
                                            const v1::QueryRequest& request) {
  query::RangeRead query;
  SB_ASSIGN_OR_RETURN(query.selector, RequiredSelector(request.selector()));
  SB_ASSIGN_OR_RETURN(query.range, RangeFromProto(request.range()));
  if (request.has_downsampling()) {
    SB_ASSIGN_OR_RETURN(query.downsampling, DownsamplingFromProto(request.downsampling()));
  }
  if (request.has_grouping()) {
    if (!query.downsampling) return Invalid("grouping needs downsampling, to align the series");
    SB_ASSIGN_OR_RETURN(query.grouping, GroupingFromProto(request.grouping()));
  }
  SB_ASSIGN_OR_RETURN(const auto session, queries.Open(context));
  SB_ASSIGN_OR_RETURN(auto chunks, session->ReadRange(query));
  return Produce<v1::QueryResponse, SamplePacker>(session, std::move(chunks));
}

StatusOr<Producer<v1::ReadLastSamplesResponse>> ReadLastSamples(
    QueryService& queries, const RequestContext& context,
    const v1::ReadLastSamplesRequest& request) {
  SB_ASSIGN_OR_RETURN(const storage::Selector selector, RequiredSelector(request.selector()));
  SB_ASSIGN_OR_RETURN(const TimeRange range, RangeFromProto(request.range()));
  SB_ASSIGN_OR_RETURN(const auto session, queries.Open(context));
  SB_ASSIGN_OR_RETURN(auto chunks, session->ReadLastSamples(selector, range));
  return Produce<v1::ReadLastSamplesResponse, SamplePacker>(session, std::move(chunks));
}

StatusOr<Producer<v1::ReadBlocksResponse>> ReadBlocks(QueryService& queries,
                                                      const RequestContext& context,
                                                      const v1::ReadBlocksRequest& request) {
  SB_ASSIGN_OR_RETURN(const storage::Selector selector, RequiredSelector(request.selector()));
  SB_ASSIGN_OR_RETURN(const TimeRange range, RangeFromProto(request.range()));
  SB_ASSIGN_OR_RETURN(const auto session, queries.Open(context));
  SB_ASSIGN_OR_RETURN(auto series, session->source().Select(selector, session->interrupt()));
  return Produce<v1::ReadBlocksResponse, BlockPacker>(session, *session, std::move(series),
                                                      selector, range);
}

StatusOr<Producer<v1::ScanShardResponse>> ScanShard(QueryService& queries,
                                                    const RequestContext& context,
                                                    const v1::ScanShardRequest& request) {
  SB_ASSIGN_OR_RETURN(const auto session, queries.Open(context));
  const uint32_t shard_count = session->source().shard_count();
  const auto shard = static_cast<uint32_t>(request.shard());
  if (shard >= shard_count) {
    return Invalid("there is no shard {}: they go from 0 to {}", request.shard(), shard_count - 1);
  }
  SB_ASSIGN_OR_RETURN(const TimeRange range, RangeFromProto(request.range()));
  SB_ASSIGN_OR_RETURN(auto series,
                      session->source().SelectInShard(shard, {}, range, session->interrupt()));
  return Produce<v1::ScanShardResponse, BlockPacker>(session, *session, std::move(series),
                                                     storage::Selector(), range);
}

}  // namespace silverback::server::rpc
