#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "silverback/server/discovery/discovery_config.h"
#include "silverback/server/outbound/http_client.h"

namespace silverback::server {

// One item of `file_sd_configs` or the like, which refreshes itself for as long as it has an owner.
// Its targets come in parts, one for each file, URL or DNS name. Only the loop's thread may use it.
class TargetSource : public std::enable_shared_from_this<TargetSource> {
 public:
  virtual ~TargetSource() = default;

  // `on_change` is called after the first refresh, and after each one that changes the targets.
  void Start(std::function<void()> on_change);

  bool has_refreshed() const { return has_refreshed_; }
  void AppendGroups(std::vector<TargetGroup>& groups) const;

 protected:
  TargetSource(HttpClient& loop, int64_t interval_ms) : loop_(loop), interval_ms_(interval_ms) {}

  // Must lead to one call of FinishRefresh, now or later.
  virtual void Refresh() = 0;
  void FinishRefresh();

  // An error is counted and logged, and the part keeps its targets.
  void UpdatePart(const std::string& name, StatusOr<std::vector<TargetGroup>> groups);
  void RemovePart(const std::string& name);

  // Returns a function that calls `callback` only if this source still exists.
  template <typename Callback>
  auto IfAlive(Callback callback) {
    return [weak = weak_from_this(), callback](const auto&... arguments) {
      if (const auto self = weak.lock()) callback(arguments...);
    };
  }

  HttpClient& loop() const { return loop_; }

 private:
  struct Part {
    std::vector<TargetGroup> groups;
    Status status;
  };

  HttpClient& loop_;
  const int64_t interval_ms_;
  std::function<void()> on_change_;
  std::map<std::string, Part> parts_;
  bool has_refreshed_ = false;
  bool has_changed_ = true;
};

std::shared_ptr<TargetSource> MakeTargetSource(HttpClient& loop, const FileDiscoveryConfig& config);
std::shared_ptr<TargetSource> MakeTargetSource(HttpClient& loop, const HttpDiscoveryConfig& config);
std::shared_ptr<TargetSource> MakeTargetSource(HttpClient& loop, const DnsDiscoveryConfig& config);

}  // namespace silverback::server
