// One function for each RPC of TimeSeriesService and PeerService. They run on worker threads.
#pragma once

#include "silverback/peer/v1/peer.pb.h"
#include "silverback/server/grpc/call.h"
#include "silverback/server/services/services.h"
#include "silverback/v1/service.pb.h"

namespace silverback::server::rpc {

// write_handlers.cc
Status Write(IngestService& ingest, const RequestContext& context, const v1::WriteRequest& request,
             v1::WriteResponse& response);
Responder<v1::StreamWriteRequest, v1::StreamWriteResponse> StreamWrite(
    IngestService& ingest, const RequestContext& context);

// admin_handlers.cc
Status GetStats(AdminService& admin, const RequestContext& context,
                const v1::GetStatsRequest& request, v1::GetStatsResponse& response);
Status DeleteSamples(AdminService& admin, const RequestContext& context,
                     const v1::DeleteSamplesRequest& request, v1::DeleteSamplesResponse& response);
Status CreateSnapshot(AdminService& admin, const RequestContext& context,
                      const v1::CreateSnapshotRequest& request,
                      v1::CreateSnapshotResponse& response);
Status ReloadPrometheusConfig(AdminService& admin, const RequestContext& context,
                              const v1::ReloadPrometheusConfigRequest& request,
                              v1::ReloadPrometheusConfigResponse& response);
Status ListTargets(ScrapeManager& scrapes, const RequestContext& context,
                   const v1::ListTargetsRequest& request, v1::ListTargetsResponse& response);

// read_handlers.cc
StatusOr<Producer<v1::QueryResponse>> Query(QueryService& queries, const RequestContext& context,
                                            const v1::QueryRequest& request);
StatusOr<Producer<v1::ReadLastSamplesResponse>> ReadLastSamples(
    QueryService& queries, const RequestContext& context,
    const v1::ReadLastSamplesRequest& request);
StatusOr<Producer<v1::ReadBlocksResponse>> ReadBlocks(QueryService& queries,
                                                      const RequestContext& context,
                                                      const v1::ReadBlocksRequest& request);
StatusOr<Producer<v1::ScanShardResponse>> ScanShard(QueryService& queries,
                                                    const RequestContext& context,
                                                    const v1::ScanShardRequest& request);

// promql_handlers.cc
StatusOr<Producer<v1::EvaluateResponse>> Evaluate(QueryService& queries,
                                                  const RequestContext& context,
                                                  const v1::EvaluateRequest& request);
Status Correlate(QueryService& queries, const RequestContext& context,
                 const v1::CorrelateRequest& request, v1::CorrelateResponse& response);

// exemplar_handlers.cc
StatusOr<Producer<v1::QueryExemplarsResponse>> QueryExemplars(
    QueryService& queries, const RequestContext& context, const v1::QueryExemplarsRequest& request);

// rule_handlers.cc
Status ListRules(RuleService& rules, const RequestContext& context,
                 const v1::ListRulesRequest& request, v1::ListRulesResponse& response);
Status ListAlerts(RuleService& rules, const RequestContext& context,
                  const v1::ListAlertsRequest& request, v1::ListAlertsResponse& response);
Status ListAlertmanagers(RuleService& rules, const RequestContext& context,
                         const v1::ListAlertmanagersRequest& request,
                         v1::ListAlertmanagersResponse& response);

// policy_handlers.cc
Status ListPolicies(AdminService& admin, const RequestContext& context,
                    const v1::ListPoliciesRequest& request, v1::ListPoliciesResponse& response);
Status ReloadPolicies(AdminService& admin, const RequestContext& context,
                      const v1::ReloadPoliciesRequest& request,
                      v1::ReloadPoliciesResponse& response);
Status PreviewPolicies(AdminService& admin, const RequestContext& context,
                       const v1::PreviewPoliciesRequest& request,
                       v1::PreviewPoliciesResponse& response);

// metadata_handlers.cc
Status ListSeries(QueryService& queries, const RequestContext& context,
                  const v1::ListSeriesRequest& request, v1::ListSeriesResponse& response);
Status ListLabelNames(QueryService& queries, const RequestContext& context,
                      const v1::ListLabelNamesRequest& request,
                      v1::ListLabelNamesResponse& response);
Status ListLabelValues(QueryService& queries, const RequestContext& context,
                       const v1::ListLabelValuesRequest& request,
                       v1::ListLabelValuesResponse& response);

// cluster_handlers.cc
Status GetClusterStatus(AdminService& admin, const RequestContext& context,
                        const v1::GetClusterStatusRequest& request,
                        v1::GetClusterStatusResponse& response);
Status DrainNode(AdminService& admin, const RequestContext& context,
                 const v1::DrainNodeRequest& request, v1::DrainNodeResponse& response);
Status ResumeShards(AdminService& admin, const RequestContext& context,
                    const v1::ResumeShardsRequest& request, v1::ResumeShardsResponse& response);
Status Ask(AdminService& admin, const RequestContext& context, const peer::v1::AskRequest& request,
           peer::v1::AskResponse& response);
Status AskNode(AdminService& admin, const RequestContext& context,
               const peer::v1::AskNodeRequest& request, peer::v1::AskNodeResponse& response);
StatusOr<Producer<peer::v1::CopyShardResponse>> CopyShard(
    AdminService& admin, const RequestContext& context, const peer::v1::CopyShardRequest& request);

}  // namespace silverback::server::rpc
