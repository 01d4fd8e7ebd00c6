#include "silverback/server/scrape/scrape_manager.h"

#include <algorithm>
#include <optional>

#include "silverback/base/executor.h"
#include "silverback/base/logging.h"
#include "silverback/server/cluster_control.h"
#include "silverback/server/discovery/discovery.h"
#include "silverback/server/scrape/listings.h"
#include "silverback/server/services/ingest_service.h"

namespace silverback::server {
namespace {

constexpr const char* kTargetsListing = "targets";
constexpr const char* kMetadataListing = "metadata";

// A write in a cluster spends its time waiting, so it takes many to keep up with the targets.
size_t ScrapeWriterCount(bool is_in_cluster) {
  return is_in_cluster ? 64 : std::max<size_t>(CoreCount(), 4);
}

// Makes a listing of `list`, which takes a Request and fills a Response.
template <typename Request, typename Response, typename List>
ClusterControl::Lister ListerOf(List list) {
  return [list](const std::string& encoded) -> StatusOr<std::string> {
    Request request;
    if (!request.ParseFromString(encoded)) return Invalid("the request is malformed");
    Response response;
    SB_RETURN_IF_ERROR(list(request, response));
    return response.SerializeAsString();
  };
}

// Calls `merge(node_id, response)` for each other node that answers, and returns the warnings.
template <typename Response, typename Merge>
StatusOr<std::vector<std::string>> AskOtherNodes(ClusterControl& cluster, const char* name,
                                                 const google::protobuf::Message& request,
                                                 const Interrupt& interrupt, const Merge& merge) {
  SB_ASSIGN_OR_RETURN(ClusterControl::Listings listings,
                      cluster.AskForListing(name, request.SerializeAsString(), interrupt));
  for (const auto& [node_id, encoded] : listings.nodes) {
    if (Response response; response.ParseFromString(encoded)) {
      merge(node_id, response);
    } else {
      listings.warnings.push_back(fmt::format("the {} of {} are malformed", name, node_id));
    }
  }
  return std::move(listings.warnings);
}

}  // namespace

// All that exists only on a server that scrapes.
class ScrapeManager::Running {
 public:
  Running(uint64_t memory_limit, IngestService& ingest, const Clock& clock,
          const Assignment& assignment, ClusterControl* cluster)
      : cluster_(cluster),
        node_id_(cluster == nullptr ? "" : cluster->Describe().node_id()),
        env_(memory_limit,
             [&ingest](ParsedRequest& parsed) { return ingest.Write({}, parsed).status(); }),
        writers_(std::in_place, ScrapeWriterCount(cluster != nullptr)),
        client_(HttpClient::Create()),
        scheduler_(
            env_, *client_, [this](Executor::Task task) { writers_->Post(std::move(task)); },
            assignment, clock),
        discovery_(std::in_place, std::bind_front(&Running::OnGroups, this)) {
    if (cluster == nullptr) return;
    cluster->ServeListing(kTargetsListing,
                          ListerOf<v1::ListTargetsRequest, v1::ListTargetsResponse>(
                              [this](const auto& request, auto& response) {
                                scrape::ListAssignedTargets(scheduler_.Snapshot(), request,
                                                            response);
                                return OkStatus();
                              }));
    cluster->ServeListing(
        kMetadataListing,
        ListerOf<peer::v1::TargetMetadataRequest, peer::v1::TargetMetadataResponse>(
            std::bind_front(&Running::ListOwnMetadata, this)));
  }

  void Apply(const PrometheusConfig& config) {
    std::map<std::string, std::shared_ptr<const ScrapeConfig>> jobs;
    std::map<std::string, DiscoveryConfig> sets;
    for (const ScrapeConfig& job : config.scrape_configs) {
      jobs[job.job_name] = std::make_shared<const ScrapeConfig>(job);
      sets[job.job_name] = job.discovery;
    }
    const MutexLock lock(mutex_);
    for (const auto& [name, job] : jobs_) {
      if (!jobs.contains(name)) scheduler_.RemovePool(name);
    }
    jobs_ = std::move(jobs);
    discovery_->Apply(std::move(sets));
  }

  void Stop() {
    if (cluster_ != nullptr) {
      for (const char* name : {kTargetsListing, kMetadataListing})
        cluster_->ServeListing(name, nullptr);
    }
    scheduler_.Stop();
    discovery_.reset();
    client_.reset();
    writers_.reset();
  }

  Status ListTargets(const Interrupt& interrupt, const v1::ListTargetsRequest& request,
                     v1::ListTargetsResponse& response) const {
    scrape::ListAllTargets(scheduler_.Snapshot(), node_id_, request, response);
    if (cluster_ == nullptr || request.state() == v1::ListTargetsRequest::STATE_DROPPED)
      return OkStatus();
    SB_ASSIGN_OR_RETURN(const std::vector<std::string> warnings,
                        AskOtherNodes<v1::ListTargetsResponse>(
                            *cluster_, kTargetsListing, request, interrupt,
                            [&](const std::string& node_id, v1::ListTargetsResponse& theirs) {
                              scrape::MergeTargets(node_id, theirs, response);
                            }));
    for (const std::string& warning : warnings) response.add_warnings(warning);
    return OkStatus();
  }

  Status ListMetadata(const Interrupt& interrupt, const peer::v1::TargetMetadataRequest& request,
                      peer::v1::TargetMetadataResponse& response,
                      std::vector<std::string>& warnings) const {
    SB_RETURN_IF_ERROR(ListOwnMetadata(request, response));
    if (cluster_ == nullptr) return OkStatus();
    SB_ASSIGN_OR_RETURN(warnings, AskOtherNodes<peer::v1::TargetMetadataResponse>(
                                      *cluster_, kMetadataListing, request, interrupt,
                                      [&](const std::string& /*node_id*/, const auto& theirs) {
                                        response.MergeFrom(theirs);
                                      }));
    return OkStatus();
  }

  std::vector<std::string> ListPools() const {
    const MutexLock lock(mutex_);
    std::vector<std::string> names;
    names.reserve(jobs_.size());
    for (const auto& [name, job] : jobs_) names.push_back(name);
    return names;
  }

  const scrape::Scheduler& scheduler() const { return scheduler_; }

 private:
  Status ListOwnMetadata(const peer::v1::TargetMetadataRequest& request,
                         peer::v1::TargetMetadataResponse& response) const {
    return scrape::ListTargetMetadata(scheduler_.Snapshot(), request,
                                      env_.limits.default_body_bytes / 4, response);
  }

  void OnGroups(const std::string& name, const std::vector<TargetGroup>& groups) {
    const MutexLock lock(mutex_);
    const auto job = jobs_.find(name);
    if (job == jobs_.end()) return;
    scrape::ResolvedTargets targets = scrape::ResolveTargets(job->second, groups);
    if (targets.invalid_count > 0) {
      Log(Severity::kError, "the job {} has {} target{} that cannot be scraped, such as {}", name,
          targets.invalid_count, targets.invalid_count == 1 ? "" : "s",
          MessageOf(targets.first_error));
    }
    scheduler_.SetPool(name, std::move(targets));
  }

  ClusterControl* const cluster_;
  const std::string node_id_;
  scrape::ScrapeEnv env_;
  // Stop ends these two and `discovery_`, whose threads call the scheduler.
  std::optional<Executor> writers_;
  std::unique_ptr<HttpClient> client_;
  scrape::Scheduler scheduler_;

  // The mutexes of the scheduler and of discovery are taken under it.
  mutable Mutex mutex_;
  std::map<std::string, std::shared_ptr<const ScrapeConfig>> jobs_ ABSL_GUARDED_BY(mutex_);
  std::optional<Discovery> discovery_;
};

ScrapeManager::ScrapeManager(uint64_t memory_limit, IngestService& ingest, AdminService& admin,
                             const Clock& clock)
    : memory_limit_(memory_limit), ingest_(ingest), admin_(admin), clock_(clock) {
  admin.prometheus_config().Subscribe([this](const PrometheusConfig& config) {
    return ConfigReloader::Commit([this, &config] { Apply(config); });
  });
}

ScrapeManager::~ScrapeManager() { Stop(); }

// Reloads take turns, so only one thread at a time is here.
void ScrapeManager::Apply(const PrometheusConfig& config) {
  std::shared_ptr<Running> parts = running();
  if (parts == nullptr) {
    if (config.scrape_configs.empty()) return;
    parts = std::make_shared<Running>(memory_limit_, ingest_, clock_, admin_.prometheus_config(),
                                      admin_.cluster().value_or(nullptr));
    const MutexLock lock(mutex_);
    running_ = parts;
  }
  parts->Apply(config);
}

void ScrapeManager::Stop() {
  std::shared_ptr<Running> parts;
  {
    const MutexLock lock(mutex_);
    parts = std::exchange(running_, nullptr);
  }
  if (parts != nullptr) parts->Stop();
}

Status ScrapeManager::ListTargets(const RequestContext& context,
                                  const v1::ListTargetsRequest& request,
                                  v1::ListTargetsResponse& response) const {
  if (!v1::ListTargetsRequest::State_IsValid(request.state()))
    return Invalid("the state {} is unknown", static_cast<int>(request.state()));
  const std::shared_ptr<Running> parts = running();
  return parts == nullptr ? OkStatus() : parts->ListTargets(context.interrupt, request, response);
}

Status ScrapeManager::ListMetadata(const RequestContext& context,
                                   const peer::v1::TargetMetadataRequest& request,
                                   peer::v1::TargetMetadataResponse& response,
                                   std::vector<std::string>& warnings) const {
  const std::shared_ptr<Running> parts = running();
  return parts == nullptr ? OkStatus()
                          : parts->ListMetadata(context.interrupt, request, response, warnings);
}

std::vector<std::string> ScrapeManager::ListPools() const {
  const std::shared_ptr<Running> parts = running();
  return parts == nullptr ? std::vector<std::string>() : parts->ListPools();
}

void ScrapeManager::AddMetrics(std::vector<MetricFamily>& families) const {
  if (const std::shared_ptr<Running> parts = running())
    scrape::AddMetrics(parts->scheduler().Snapshot(), parts->scheduler().counters(), families);
}

std::shared_ptr<ScrapeManager::Running> ScrapeManager::running() const {
  const MutexLock lock(mutex_);
  return running_;
}

}  // namespace silverback::server
