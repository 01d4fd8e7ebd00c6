#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "silverback/base/clock.h"
#include "silverback/base/mutex.h"
#include "silverback/base/status.h"
#include "silverback/server/services/request_context.h"

namespace silverback::v1 {
class ListTargetsRequest;
class ListTargetsResponse;
}  // namespace silverback::v1

namespace silverback::peer::v1 {
class TargetMetadataRequest;
class TargetMetadataResponse;
}  // namespace silverback::peer::v1

namespace silverback::server {

class AdminService;
class IngestService;
struct MetricFamily;
struct PrometheusConfig;

// Scrapes the targets of `scrape_configs`. docs/scraping.md tells how. It has no thread until a
// configuration has a job, and may be asked for listings and metrics at any time. Thread-safe.
class ScrapeManager {
 public:
  // It follows the Prometheus configuration of `admin`, which must not be loaded yet. The
  // references must outlive it.
  ScrapeManager(uint64_t memory_limit, IngestService& ingest, AdminService& admin,
                const Clock& clock);
  ~ScrapeManager();

  // Waits for the writes that have begun, and marks nothing stale.
  // REQUIRES: the configuration is not reloaded any more.
  void Stop();

  // These two cover all nodes of a cluster. A node that does not answer costs only a warning.
  Status ListTargets(const RequestContext& context, const v1::ListTargetsRequest& request,
                     v1::ListTargetsResponse& response) const;
  Status ListMetadata(const RequestContext& context, const peer::v1::TargetMetadataRequest& request,
                      peer::v1::TargetMetadataResponse& response,
                      std::vector<std::string>& warnings) const;
  // Returns the names of the jobs, sorted.
  std::vector<std::string> ListPools() const;
  // Adds nothing on a server that has never had a job.
  void AddMetrics(std::vector<MetricFamily>& families) const;

 private:
  class Running;

  // Does not wait for discovery. Targets that stay keep their times and their series.
  void Apply(const PrometheusConfig& config);
  std::shared_ptr<Running> running() const;

  const uint64_t memory_limit_;
  IngestService& ingest_;
  const AdminService& admin_;
  const Clock& clock_;
  mutable Mutex mutex_;
  std::shared_ptr<Running> running_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace silverback::server
