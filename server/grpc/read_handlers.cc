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

template <typename Request>
query::SampleKinds KindsOf(const Request& request) {
  return request.include_histograms() ? query::SampleKinds::kFloatsAndHistograms
                                      : query::SampleKinds::kFloats;
}

// Packs the blocks of some series into responses.
class BlockPacker {
 public:
  BlockPacker(std::unique_ptr<query::BlockStream> blocks, std::vector<std::string> warnings)
      : blocks_(std::move(blocks)), warnings_(std::move(warnings)) {}

  template <typename Response>
  StatusOr<bool> Fill(Response& response) {
    constexpr size_t kBlockHeaderBytes = 32;
    v1::SeriesBlocks* entry = nullptr;
    for (size_t bytes = 0; bytes < kResponseBytes;) {
      SB_ASSIGN_OR_RETURN(const std::optional<query::SeriesBlock> next, blocks_->Next());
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
    for (const std::string& text : blocks_->annotations.warnings) {
      if (warned_.insert(text).second) response.add_warnings(text);
    }
    return response.series_blocks_size() > 0 || response.warnings_size() > 0;
  }

 private:
  std::unique_ptr<query::BlockStream> blocks_;
  std::vector<std::string> warnings_;
  std::set<std::string> warned_;
};

template <typename Response, typename Packer>
Producer<Response> Produce(std::shared_ptr<const QuerySession> session, Packer packer) {
  // The session outlives the packer, which reads through it.
  struct State {
    std::shared_ptr<const QuerySession> session;
    Packer packer;
    std::set<std::string> sent_warnings = {};
    bool has_begun = false;
  };
  return [state = std::make_shared<State>(State{std::move(session), std::move(packer)})](
             Response& response) -> StatusOr<bool> {
    SB_ASSIGN_OR_RETURN(const bool is_filled, state->packer.Fill(response));
    const bool has_warnings = AddWarnings(*state->session, state->sent_warnings, response);
    // One response is on its way at a time, and all but the last are about as large as the first.
    if (!std::exchange(state->has_begun, true))
      SB_RETURN_IF_ERROR(state->session->ReserveReply(response.ByteSizeLong()));
    return is_filled || has_warnings;
  };
}

template <typename Response>
StatusOr<Producer<Response>> ProduceBlocks(const std::shared_ptr<const QuerySession>& session,
                                           const storage::Selector& selector, TimeRange range,
                                           query::SampleKinds kinds,
                                           std::optional<uint32_t> shard) {
  SB_ASSIGN_OR_RETURN(auto blocks, session->ReadBlocks(selector, range, kinds, shard));
  return Produce<Response>(
      session, BlockPacker(std::move(blocks), session->source().WarningsFor(selector, range)));
}

}  // namespace

StatusOr<Producer<v1::QueryResponse>> Query(QueryService& queries, const RequestContext& context,
                                            const v1::QueryRequest& request) {
  query::RangeRead query;
  SB_ASSIGN_OR_RETURN(query.selector, RequiredSelector(request.selector()));
  SB_ASSIGN_OR_RETURN(query.range, RangeFromProto(request.range()));
  query.kinds = KindsOf(request);
  if (request.has_downsampling()) {
    SB_ASSIGN_OR_RETURN(query.downsampling, DownsamplingFromProto(request.downsampling()));
  }
  if (request.has_grouping()) {
    if (!query.downsampling) return Invalid("grouping needs downsampling, to align the series");
    SB_ASSIGN_OR_RETURN(query.grouping, GroupingFromProto(request.grouping()));
  }
  SB_ASSIGN_OR_RETURN(const auto session, queries.Open(context));
  SB_ASSIGN_OR_RETURN(auto chunks, session->ReadRange(query));
  return Produce<v1::QueryResponse>(session, SamplePacker(std::move(chunks)));
}

StatusOr<Producer<v1::ReadLastSamplesResponse>> ReadLastSamples(
    QueryService& queries, const RequestContext& context,
    const v1::ReadLastSamplesRequest& request) {
  SB_ASSIGN_OR_RETURN(const storage::Selector selector, RequiredSelector(request.selector()));
  SB_ASSIGN_OR_RETURN(const TimeRange range, RangeFromProto(request.range()));
  SB_ASSIGN_OR_RETURN(const auto session, queries.Open(context));
  SB_ASSIGN_OR_RETURN(auto chunks, session->ReadLastSamples(selector, range, KindsOf(request)));
  return Produce<v1::ReadLastSamplesResponse>(session, SamplePacker(std::move(chunks)));
}

StatusOr<Producer<v1::ReadBlocksResponse>> ReadBlocks(QueryService& queries,
                                                      const RequestContext& context,
                                                      const v1::ReadBlocksRequest& request) {
  SB_ASSIGN_OR_RETURN(const storage::Selector selector, RequiredSelector(request.selector()));
  SB_ASSIGN_OR_RETURN(const TimeRange range, RangeFromProto(request.range()));
  SB_ASSIGN_OR_RETURN(const auto session, queries.Open(context));
  return ProduceBlocks<v1::ReadBlocksResponse>(session, selector, range, KindsOf(request),
                                               std::nullopt);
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
  return ProduceBlocks<v1::ScanShardResponse>(session, {}, range, KindsOf(request), shard);
}

}  // namespace silverback::server::rpc
