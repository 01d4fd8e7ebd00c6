// One function for each RPC of TimeSeriesService and PeerService. They run on worker threads.
#pragma once

#include "silverback/peer/v1/peer.pb.h"
#include "silverback/server/grpc/call.h"
#include "silverback/v1/service.pb.h"

namespace silverback::server::rpc {

// write_handlers.cc
Status Write(const CallContext& call, const v1::WriteRequest& request, v1::WriteResponse& response);
Responder<v1::StreamWriteRequest, v1::StreamWriteResponse> StreamWrite(const CallContext& call);
Status DeleteSamples(const CallContext& call, const v1::DeleteSamplesRequest& request,
                     v1::DeleteSamplesResponse& response);

Status CreateSnapshot(const CallContext& call, const v1::CreateSnapshotRequest& request,
                      v1::CreateSnapshotResponse& response);

// read_handlers.cc
StatusOr<Producer<v1::QueryResponse>> Query(const CallContext& call,
                                            const v1::QueryRequest& request);
StatusOr<Producer<v1::ReadLastSamplesResponse>> ReadLastSamples(
    const CallContext& call, const v1::ReadLastSamplesRequest& request);
StatusOr<Producer<v1::ReadBlocksResponse>> ReadBlocks(const CallContext& call,
                                                      const v1::ReadBlocksRequest& request);
StatusOr<Producer<v1::ScanShardResponse>> ScanShard(const CallContext& call,
                                                    const v1::ScanShardRequest& request);

// promql_handlers.cc
StatusOr<Producer<v1::EvaluateResponse>> Evaluate(const CallContext& call,
                                                  const v1::EvaluateRequest& request);
Status Correlate(const CallContext& call, const v1::CorrelateRequest& request,
                 v1::CorrelateResponse& response);

// policy_handlers.cc
Status ListPolicies(const CallContext& call, const v1::ListPoliciesRequest& request,
                    v1::ListPoliciesResponse& response);
Status ReloadPolicies(const CallContext& call, const v1::ReloadPoliciesRequest& request,
                      v1::ReloadPoliciesResponse& response);
Status PreviewPolicies(const CallContext& call, const v1::PreviewPoliciesRequest& request,
                       v1::PreviewPoliciesResponse& response);

// metadata_handlers.cc
Status ListSeries(const CallContext& call, const v1::ListSeriesRequest& request,
                  v1::ListSeriesResponse& response);
Status ListLabelNames(const CallContext& call, const v1::ListLabelNamesRequest& request,
                      v1::ListLabelNamesResponse& response);
Status ListLabelValues(const CallContext& call, const v1::ListLabelValuesRequest& request,
                       v1::ListLabelValuesResponse& response);
Status GetStats(const CallContext& call, const v1::GetStatsRequest& request,
                v1::GetStatsResponse& response);

// cluster_handlers.cc
Status GetClusterStatus(const CallContext& call, const v1::GetClusterStatusRequest& request,
                        v1::GetClusterStatusResponse& response);
Status DrainNode(const CallContext& call, const v1::DrainNodeRequest& request,
                 v1::DrainNodeResponse& response);
Status ResumeShards(const CallContext& call, const v1::ResumeShardsRequest& request,
                    v1::ResumeShardsResponse& response);
Status Ask(const CallContext& call, const peer::v1::AskRequest& request,
           peer::v1::AskResponse& response);
StatusOr<Producer<peer::v1::CopyShardResponse>> CopyShard(
    const CallContext& call, const peer::v1::CopyShardRequest& request);

}  // namespace silverback::server::rpc
