#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>
#include <memory>

#include "silverback/base/executor.h"
#include "silverback/server/access/access_control.h"
#include "silverback/server/config/settings.h"
#include "silverback/server/config/settings_file.h"
#include "silverback/server/data_store.h"
#include "silverback/server/ingest/parsed_request.h"
#include "silverback/server/request_quotas.h"

namespace silverback::server {

// Each kind of work has threads of its own, so that slow queries cannot hold up ingest, nor either
// of them a health check. Nodes that wait for each other would deadlock if they shared a workload.
enum class Workload : uint8_t { kIngest, kQuery, kAdmin, kStatus, kProbe, kPeer };

// What the gRPC and HTTP front ends share. They listen before the store is open, so that
// probes and senders get a clear "not yet". Thread-safe.
class Backend {
 public:
  explicit Backend(const Settings& settings);

  // Unavailable until Attach.
  StatusOr<DataStore*> store() const;
  void Attach(std::unique_ptr<DataStore> store);

  // Unavailable before Attach and after BeginStop.
  Status availability() const;
  // Also until the store is ready.
  Status readiness() const;
  void BeginStop() { stopping_ = true; }
  bool stopping() const { return stopping_; }

  Executor& pool(Workload workload) { return pools_[static_cast<size_t>(workload)]; }
  // Whether work of that workload mostly waits for nothing.
  bool CanBeQuick(Workload workload) const {
    return !is_in_cluster_ &&
           (workload == Workload::kQuery || (workload == Workload::kIngest && !syncs_always_));
  }
  // How many threads serve HTTP connections. Each may keep the buffers of a writer.
  size_t loop_count() const { return std::min(CoreCount(), pools_[0].max_threads()); }
  // Returns how many samples were stored; the others join the batch's refusals.
  StatusOr<uint64_t> Store(ParsedRequest& parsed);

  // As the file is now.
  StatusOr<SettingsFile> ReadSettings() const;
  // After an error the old ones stay.
  Status ReloadPolicies(ReloadScope scope);
  bool last_reload_failed() const { return last_reload_failed_; }

  const QuerySettings& settings() const { return settings_; }
  query::Resources QueryResources(const Querier& querier) {
    return {querier.source(), settings_.limits, &query_helpers_};
  }
  const Clock& clock() const { return clock_; }
  uint64_t memory_limit() const { return memory_limit_; }
  bool is_in_cluster() const { return is_in_cluster_; }
  const Intake& intake() const { return intake_; }
  AccessControl& gate() { return gate_; }
  RequestQuotas& quotas() { return quotas_; }
  bool has_settings_file() const { return !config_file_.empty(); }

 private:
  AccessControl gate_;
  RequestQuotas quotas_;
  QuerySettings settings_;
  const std::string config_file_;
  const std::vector<FlagSetting> flags_at_start_;
  const bool syncs_always_;
  const bool is_in_cluster_;
  const uint64_t memory_limit_;
  const SystemClock clock_;
  std::mutex reload_mutex_;
  std::atomic<bool> last_reload_failed_ = false;
  std::unique_ptr<DataStore> owned_;
  std::atomic<DataStore*> store_ = nullptr;
  std::atomic<bool> stopping_ = false;
  Intake intake_;
  Executor query_helpers_;
  std::array<Executor, 6> pools_;
};

}  // namespace silverback::server
