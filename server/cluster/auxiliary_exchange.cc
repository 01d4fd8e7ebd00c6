#include "silverback/server/cluster/auxiliary_exchange.h"

#include <algorithm>
#include <vector>

#include "silverback/base/logging.h"
#include "silverback/server/auxiliary/paged_file.h"
#include "silverback/server/cluster/read/ask_handler.h"
#include "silverback/server/event_log.h"

namespace silverback::server::cluster {

void AuxiliaryExchange::Start() {
  thread_ = std::jthread([this](const std::stop_token& stop) { Run(stop); });
}

void AuxiliaryExchange::Report(wire::Member& record) const {
  record.set_run_id(run_id_);
  record.set_metadata_version(store_.metadata().version());
}

StatusOr<wire::AskNodeResponse> AuxiliaryExchange::Ask(const Member& node,
                                                       wire::AskNodeRequest request,
                                                       const Interrupt& interrupt) {
  if (!node.is_live()) return absl::UnavailableError("it is down");
  request.set_cluster_id(membership_.view()->config().cluster_id());
  auto response = peers_.AskNode(node.record.address(), request, kReadTimeout, interrupt);
  if (absl::IsUnimplemented(response.status())) return wire::AskNodeResponse();
  return response;
}

Status AuxiliaryExchange::ForEachOther(absl::FunctionRef<Status(const Member&)> task) {
  // A response is counted only once it is here, so few may be on their way at once.
  constexpr size_t kMaxAtOnce = 4;
  const Membership::ViewPtr view = membership_.view();
  return router_.fan_out().ParallelFor(view->members().size(), kMaxAtOnce, [&](size_t i) {
    const Member& node = view->members()[i];
    return node.id() == membership_.self() ? OkStatus() : task(node);
  });
}

StatusOr<ExemplarResult> AuxiliaryExchange::FindExemplars(const ExemplarSelection& selection,
                                                          query::Budget& budget,
                                                          query::MemoryReservation& memory) {
  ExemplarResult result;
  SB_ASSIGN_OR_RETURN(result.series, store_.exemplars().Find(selection, budget, memory));
  wire::AskNodeRequest request;
  *request.mutable_find_exemplars()->mutable_selectors() = ToWire(selection.selectors);
  *request.mutable_find_exemplars()->mutable_range() = ToWire(selection.range);
  const Interrupt interrupt = [&] { return budget.Check(); };
  Mutex result_mutex;
  SB_RETURN_IF_ERROR(ForEachOther([&](const Member& node) {
    const StatusOr<wire::AskNodeResponse> response = Ask(node, request, interrupt);
    SB_RETURN_IF_ERROR(interrupt());
    if (absl::IsResourceExhausted(response.status()))
      return budget.NoteMemoryExceeded(response.status());
    const MutexLock lock(result_mutex);
    if (!response.ok()) {
      result.warnings.push_back(fmt::format("the exemplars that {} took are missing: {}", node.id(),
                                            Printable(MessageOf(response.status()))));
      return OkStatus();
    }
    query::MemoryReservation encoded(budget, kExemplarAdvice);
    SB_RETURN_IF_ERROR(encoded.Add(response->ByteSizeLong()));
    for (const std::string& page : response->pages()) {
      size_t counted = result.series.size();
      SB_RETURN_IF_ERROR(ReadExemplarPage(AsBytes(page), result.series));
      for (; counted < result.series.size(); ++counted)
        SB_RETURN_IF_ERROR(memory.Add(result.series[counted].bytes()));
    }
    return OkStatus();
  }));
  return result;
}

Status AuxiliaryExchange::DeleteExemplars(const storage::Selector& selector, TimeRange range) {
  const int64_t now = clock_.NowMs();
  wire::AskNodeRequest request;
  *request.mutable_delete_exemplars()->mutable_selector() = ToWire(selector);
  *request.mutable_delete_exemplars()->mutable_range() = ToWire(range);
  RecentDeletion recent{request.delete_exemplars(), {}};
  Mutex done_mutex;
  SB_RETURN_IF_ERROR(ForEachOther([&](const Member& node) {
    if (!Ask(node, request, NeverInterrupt).ok()) return OkStatus();
    const MutexLock lock(done_mutex);
    recent.done.insert(node.id());
    return OkStatus();
  }));
  // A node that applies it late must keep the exemplars of later times.
  recent.deletion.mutable_range()->set_last(std::min(range.last, now));
  {
    constexpr size_t kMaxDeletions = 1000;
    constexpr size_t kMaxDeletionBytes = size_t{2} << 20;
    const MutexLock lock(mutex_);
    deletion_bytes_ += recent.deletion.ByteSizeLong();
    deletions_.emplace(++deletion_count_, std::move(recent));
    while (deletions_.size() > kMaxDeletions || deletion_bytes_ > kMaxDeletionBytes) {
      deletion_bytes_ -= deletions_.begin()->second.deletion.ByteSizeLong();
      deletions_.erase(deletions_.begin());
    }
  }
  return store_.DeleteExemplars(selector, range);
}

void AuxiliaryExchange::ServeListing(const std::string& name, ClusterControl::Lister lister) {
  const MutexLock lock(listers_mutex_);
  listers_[name] = std::move(lister);
}

StatusOr<ClusterControl::Listings> AuxiliaryExchange::AskForListing(const std::string& name,
                                                                    const std::string& request,
                                                                    const Interrupt& interrupt) {
  wire::AskNodeRequest question;
  question.mutable_listing()->set_name(name);
  question.mutable_listing()->set_request(request);
  ClusterControl::Listings listings;
  Mutex listings_mutex;
  SB_RETURN_IF_ERROR(ForEachOther([&](const Member& node) {
    StatusOr<wire::AskNodeResponse> response = Ask(node, question, interrupt);
    SB_RETURN_IF_ERROR(interrupt());
    const MutexLock lock(listings_mutex);
    if (!response.ok()) {
      listings.warnings.push_back(fmt::format("the {} of {} are missing: {}", name, node.id(),
                                              Printable(MessageOf(response.status()))));
    } else if (response->pages_size() > 0) {
      listings.nodes.push_back({node.id(), std::move(*response->mutable_pages(0))});
    }
    return OkStatus();
  }));
  std::ranges::sort(listings.nodes, {}, &ClusterControl::Listings::OfNode::node_id);
  return listings;
}

void AuxiliaryExchange::Run(const std::stop_token& stop) {
  const Interrupt interrupt = [&] {
    return stop.stop_requested() ? absl::CancelledError("the node is stopping") : OkStatus();
  };
  std::map<std::string, Progress> fetched;
  for (Membership::ViewPtr view; (view = membership_.NextView(view, stop)) != nullptr;) {
    std::erase_if(fetched, [&](const auto& entry) { return view->Find(entry.first) == nullptr; });
    for (const Member& node : view->members()) {
      if (node.id() == membership_.self() || !node.is_live()) continue;
      Status status = SendMissedDeletions(node, interrupt);
      status.Update(FetchMetadata(node, fetched[node.id()], interrupt));
      // The next view brings another attempt.
      if (!status.ok()) Log(Severity::kDebug, "{}: {}", node.id(), MessageOf(status));
    }
  }
}

Status AuxiliaryExchange::FetchMetadata(const Member& node, Progress& progress,
                                        const Interrupt& interrupt) {
  if (progress.run_id != node.record.run_id()) progress = {node.record.run_id(), 0};
  while (progress.version < node.record.metadata_version()) {
    SB_RETURN_IF_ERROR(interrupt());
    wire::AskNodeRequest request;
    request.mutable_read_metadata()->set_run_id(progress.run_id);
    request.mutable_read_metadata()->set_after_version(progress.version);
    SB_ASSIGN_OR_RETURN(const wire::AskNodeResponse response, Ask(node, request, interrupt));
    if (response.metadata_version() <= progress.version)
      return absl::AbortedError("it has less metadata than its lease says");
    for (const std::string& page : response.pages())
      SB_RETURN_IF_ERROR(store_.metadata().Merge(AsBytes(page)));
    progress.version = response.metadata_version();
  }
  return OkStatus();
}

Status AuxiliaryExchange::SendMissedDeletions(const Member& node, const Interrupt& interrupt) {
  std::vector<std::pair<uint64_t, wire::Change::Deletion>> missed;
  {
    const MutexLock lock(mutex_);
    for (const auto& [number, recent] : deletions_) {
      if (!recent.done.contains(node.id())) missed.emplace_back(number, recent.deletion);
    }
  }
  for (auto& [number, deletion] : missed) {
    SB_RETURN_IF_ERROR(interrupt());
    wire::AskNodeRequest request;
    *request.mutable_delete_exemplars() = std::move(deletion);
    SB_RETURN_IF_ERROR(Ask(node, std::move(request), interrupt).status());
    const MutexLock lock(mutex_);
    if (const auto recent = deletions_.find(number); recent != deletions_.end())
      recent->second.done.insert(node.id());
  }
  return OkStatus();
}

StatusOr<wire::AskNodeResponse> AuxiliaryExchange::Answer(const wire::AskNodeRequest& request,
                                                          const Interrupt& interrupt,
                                                          ReplyMemory* reply_memory) {
  if (request.cluster_id() != membership_.view()->config().cluster_id())
    return absl::UnavailableError("it is a node of another cluster");
  wire::AskNodeResponse response;
  if (request.has_read_metadata()) {
    if (request.read_metadata().run_id() != run_id_) return absl::AbortedError("it has restarted");
    uint64_t version = request.read_metadata().after_version();
    Bytes page;
    store_.metadata().PutChanges(version, kAuxiliaryPageBytes, page);
    response.add_pages()->assign(AsText(page));
    response.set_metadata_version(version);
  } else if (request.has_find_exemplars()) {
    SB_RETURN_IF_ERROR(AnswerFind(request.find_exemplars(), interrupt, reply_memory, response));
  } else if (request.has_delete_exemplars()) {
    const wire::Change::Deletion& deletion = request.delete_exemplars();
    SB_ASSIGN_OR_RETURN(const storage::Selector selector, FromWire(deletion.selector()));
    SB_RETURN_IF_ERROR(store_.DeleteExemplars(selector, FromWire(deletion.range())));
  } else if (request.has_listing()) {
    const MutexLock lock(listers_mutex_);
    const auto lister = listers_.find(request.listing().name());
    if (lister != listers_.end() && lister->second) {
      SB_ASSIGN_OR_RETURN(*response.add_pages(), lister->second(request.listing().request()));
    }
  } else {
    return absl::UnimplementedError("the question is of a newer release than this node's");
  }
  return response;
}

Status AuxiliaryExchange::AnswerFind(const wire::AskNodeRequest::FindExemplars& request,
                                     const Interrupt& interrupt, ReplyMemory* reply_memory,
                                     wire::AskNodeResponse& response) {
  SB_ASSIGN_OR_RETURN(const std::vector<storage::Selector> selectors,
                      FromWire(request.selectors()));
  query::Budget budget(ResponseLimits(router_.outgoing_memory()), interrupt, SteadyClock::now());
  query::MemoryReservation memory(budget, kExemplarAdvice);
  const auto fill = [&] {
    SB_ASSIGN_OR_RETURN(
        const ExemplarList found,
        store_.exemplars().Find({selectors, FromWire(request.range())}, budget, memory));
    ExemplarCursor cursor;
    for (bool has_more = !found.empty(); has_more;) {
      Bytes page;
      has_more = PutExemplarPage(found, cursor, kAuxiliaryPageBytes, page);
      SB_RETURN_IF_ERROR(memory.Add(page.size()));
      response.add_pages()->assign(AsText(page));
    }
    return OkStatus();
  };
  Status status = fill();
  if (const Status error = budget.memory_error(); !error.ok())
    LogTurnedAway(RequestKind::kPeer, error).IgnoreError();
  if (status.ok() && reply_memory != nullptr)
    budget.HandOver(2 * response.ByteSizeLong(), *reply_memory);
  return status;
}

}  // namespace silverback::server::cluster
