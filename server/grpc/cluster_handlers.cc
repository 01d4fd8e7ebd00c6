#include "silverback/server/cluster_control.h"
#include "silverback/server/grpc/handlers.h"

namespace silverback::server::rpc {

Status GetClusterStatus(AdminService& admin, const RequestContext& /*context*/,
                        const v1::GetClusterStatusRequest& /*request*/,
                        v1::GetClusterStatusResponse& response) {
  SB_ASSIGN_OR_RETURN(ClusterControl* const cluster, admin.cluster());
  response = cluster->Describe();
  return OkStatus();
}

Status DrainNode(AdminService& admin, const RequestContext& /*context*/,
                 const v1::DrainNodeRequest& request, v1::DrainNodeResponse& /*response*/) {
  SB_ASSIGN_OR_RETURN(ClusterControl* const cluster, admin.cluster());
  return cluster->Drain(request);
}

Status ResumeShards(AdminService& admin, const RequestContext& /*context*/,
                    const v1::ResumeShardsRequest& request, v1::ResumeShardsResponse& response) {
  SB_ASSIGN_OR_RETURN(ClusterControl* const cluster, admin.cluster());
  SB_ASSIGN_OR_RETURN(response, cluster->Resume(request));
  return OkStatus();
}

Status Ask(AdminService& admin, const RequestContext& context, const peer::v1::AskRequest& request,
           peer::v1::AskResponse& response) {
  SB_ASSIGN_OR_RETURN(ClusterControl* const cluster, admin.cluster());
  SB_ASSIGN_OR_RETURN(response, cluster->Answer(request, context.interrupt, context.reply_memory));
  return OkStatus();
}

Status AskNode(AdminService& admin, const RequestContext& context,
               const peer::v1::AskNodeRequest& request, peer::v1::AskNodeResponse& response) {
  SB_ASSIGN_OR_RETURN(ClusterControl* const cluster, admin.cluster());
  SB_ASSIGN_OR_RETURN(response, cluster->Answer(request, context.interrupt, context.reply_memory));
  return OkStatus();
}

StatusOr<Producer<peer::v1::CopyShardResponse>> CopyShard(
    AdminService& admin, const RequestContext& /*context*/,
    const peer::v1::CopyShardRequest& request) {
  SB_ASSIGN_OR_RETURN(ClusterControl* const cluster, admin.cluster());
  return cluster->SendCopy(request);
}

}  // namespace silverback::server::rpc
