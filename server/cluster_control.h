#pragma once

#include <functional>
#include <string>
#include <vector>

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

  // Takes the encoded request of a listing, and returns this node's encoded response.
  using Lister = std::function<StatusOr<std::string>(const std::string& request)>;
  struct Listings {
    struct OfNode {
      std::string node_id;
      std::string response;
    };

    std::vector<OfNode> nodes;
    // Each names a node that did not answer.
    std::vector<std::string> warnings;
  };

  virtual ~ClusterControl() = default;

  // A listing tells what a node runs, such as its "targets". This sets how this node answers one.
  // A null `lister` ends that, and waits for the calls that have begun.
  virtual void ServeListing(const std::string& name, Lister lister) = 0;
  // Asks all other nodes for a listing. Only `interrupt` makes it fail.
  virtual StatusOr<Listings> AskForListing(const std::string& name, const std::string& request,
                                           const Interrupt& interrupt) = 0;

  virtual v1::GetClusterStatusResponse Describe() = 0;
  virtual Status Drain(const v1::DrainNodeRequest& request) = 0;
  virtual StatusOr<v1::ResumeShardsResponse> Resume(const v1::ResumeShardsRequest& request) = 0;

  // Tells the other nodes that this one shares the work of the configuration with this hash.
  virtual void AnnouncePrometheusConfig(uint64_t hash) = 0;
  // See Assignment.
  virtual bool IsAssignedHere(std::string_view name) const = 0;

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
