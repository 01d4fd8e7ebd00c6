#pragma once

#include <functional>

#include "silverback/base/interrupt.h"
#include "silverback/base/status.h"
#include "silverback/peer/v1/peer.pb.h"
#include "silverback/server/services/request_context.h"
#include "silverback/v1/cluster.pb.h"

namespace silverback::server {

// The operations that only a node of a cluster has, for operators and for the other nodes. The
// .proto files explain them. Thread-safe.
class ClusterControl {
 public:
  // Fills the next message of a shard transfer, or returns false at its end.
  using Pieces = std::function<StatusOr<bool>(peer::v1::CopyShardResponse&)>;

  virtual ~ClusterControl() = default;

  virtual v1::GetClusterStatusResponse Describe() = 0;
  virtual Status Drain(const v1::DrainNodeRequest& request) = 0;
  virtual StatusOr<v1::ResumeShardsResponse> Resume(const v1::ResumeShardsRequest& request) = 0;

  // Leaves the memory of the response in `reply_memory`, unless that is null.
  virtual StatusOr<peer::v1::AskResponse> Answer(const peer::v1::AskRequest& request,
                                                 const Interrupt& interrupt,
                                                 ReplyMemory* reply_memory) = 0;
  virtual StatusOr<peer::v1::AskNodeResponse> Answer(const peer::v1::AskNodeRequest& request,
                                                     const Interrupt& interrupt,
                                                     ReplyMemory* reply_memory) = 0;
  virtual StatusOr<Pieces> SendCopy(const peer::v1::CopyShardRequest& request) = 0;
};

}  // namespace silverback::server
