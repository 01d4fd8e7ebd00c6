#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <set>
#include <stop_token>
#include <string>
#include <thread>

#include "silverback/base/mutex.h"
#include "silverback/server/auxiliary/auxiliary_store.h"
#include "silverback/server/cluster/read/router.h"
#include "silverback/server/cluster_control.h"

namespace silverback::server::cluster {

// Shares the nodes' AuxiliaryStores. Nothing here goes through the streams, so it costs a write
// nothing, and a node of release 1 is left out unharmed.
//
// Metadata is copied to every node: a node's lease announces the version of its cache, and the
// others fetch and merge what they have not seen. Exemplars stay on the node that took them, so
// queries and deletions go to all nodes, as do listings of what the nodes run. Thread-safe.
class AuxiliaryExchange {
 public:
  // The arguments must outlive it.
  AuxiliaryExchange(AuxiliaryStore& store, Membership& membership, Router& router, Peers& peers,
                    const Clock& clock)
      : store_(store), membership_(membership), router_(router), peers_(peers), clock_(clock) {}

  // Starts a thread that fetches metadata and passes on missed deletions, at each new view.
  void Start();
  void Stop() { thread_ = {}; }
  // Adds the version of the metadata to this node's lease.
  void Report(wire::Member& record) const;

  // See DataStore::FindExemplars. A node that does not answer costs only a warning.
  StatusOr<ExemplarResult> FindExemplars(const ExemplarSelection& selection, query::Budget& budget,
                                         query::MemoryReservation& memory);
  // Deletes on every node that answers. The others are told when they are back.
  Status DeleteExemplars(const storage::Selector& selector, TimeRange range);

  // See ClusterControl.
  void ServeListing(const std::string& name, ClusterControl::Lister lister);
  StatusOr<ClusterControl::Listings> AskForListing(const std::string& name,
                                                   const std::string& request,
                                                   const Interrupt& interrupt);

  StatusOr<wire::AskNodeResponse> Answer(const wire::AskNodeRequest& request,
                                         const Interrupt& interrupt, ReplyMemory* reply_memory);

 private:
  struct RecentDeletion {
    wire::Change::Deletion deletion;
    // The ids of the nodes that have applied it.
    std::set<std::string> done;
  };
  // How much of another node's metadata this one has merged.
  struct Progress {
    uint64_t run_id = 0;
    uint64_t version = 0;
  };

  // A node of release 1 gives an empty response, since it keeps nothing that could be asked for.
  StatusOr<wire::AskNodeResponse> Ask(const Member& node, wire::AskNodeRequest request,
                                      const Interrupt& interrupt);
  // Runs `task` for all members but this node, in parallel.
  Status ForEachOther(absl::FunctionRef<Status(const Member&)> task);
  void Run(const std::stop_token& stop);
  Status FetchMetadata(const Member& node, Progress& progress, const Interrupt& interrupt);
  Status SendMissedDeletions(const Member& node, const Interrupt& interrupt);
  Status AnswerFind(const wire::AskNodeRequest::FindExemplars& request, const Interrupt& interrupt,
                    ReplyMemory* reply_memory, wire::AskNodeResponse& response);

  AuxiliaryStore& store_;
  Membership& membership_;
  Router& router_;
  Peers& peers_;
  const Clock& clock_;
  const uint64_t run_id_ = RandomId();

  // It is held while a lister runs.
  Mutex listers_mutex_;
  std::map<std::string, ClusterControl::Lister> listers_ ABSL_GUARDED_BY(listers_mutex_);

  Mutex mutex_;
  // The latest deletions that this node took, by their number. One stays even after all members
  // have it, since a node that has left the list may yet come back.
  std::map<uint64_t, RecentDeletion> deletions_ ABSL_GUARDED_BY(mutex_);
  uint64_t deletion_count_ ABSL_GUARDED_BY(mutex_) = 0;
  size_t deletion_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  std::jthread thread_;
};

}  // namespace silverback::server::cluster
