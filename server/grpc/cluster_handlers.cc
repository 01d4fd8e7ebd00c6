#include "silverback/server/cluster_control.h"
#include "silverback/server/grpc/handlers.h"

namespace silverback::server::rpc {
namespace {

StatusOr<ClusterControl*> ClusterOf(const CallContext& call) {
  if (ClusterControl* const cluster = call.store.cluster()) return cluster;
  return Error(StatusCode::kFailedPrecondition,
               "the server is in no cluster: it was started without --cluster");
}

}  // namespace

Status GetClusterStatus(const CallContext& call, const v1::GetClusterStatusRequest& /*request*/,
                        v1::GetClusterStatusResponse& response) {
  SB_ASSIGN_OR_RETURN(ClusterControl* const cluster, ClusterOf(call));
  response = cluster->Describe();
  return OkStatus();
}

Status DrainNode(const CallContext& call, const v1::DrainNodeRequest& request,
                 v1::DrainNodeResponse& /*response*/) {
  SB_ASSIGN_OR_RETURN(ClusterControl* const cluster, ClusterOf(call));
  return cluster->Drain(request);
}

Status ResumeShards(const CallContext& call, const v1::ResumeShardsRequest& request,
                    v1::ResumeShardsResponse& response) {
  SB_ASSIGN_OR_RETURN(ClusterControl* const cluster, ClusterOf(call));
  SB_ASSIGN_OR_RETURN(response, cluster->Resume(request));
  return OkStatus();
}

Status Ask(const CallContext& call, const peer::v1::AskRequest& request,
           peer::v1::AskResponse& response) {
  SB_ASSIGN_OR_RETURN(ClusterControl* const cluster, ClusterOf(call));
  SB_ASSIGN_OR_RETURN(response, cluster->Answer(request, call.interrupt));
  return OkStatus();
}

StatusOr<Producer<peer::v1::CopyShardResponse>> CopyShard(
    const CallContext& call, const peer::v1::CopyShardRequest& request) {
  SB_ASSIGN_OR_RETURN(ClusterControl* const cluster, ClusterOf(call));
  return cluster->SendCopy(request);
}

}  // namespace silverback::server::rpc
