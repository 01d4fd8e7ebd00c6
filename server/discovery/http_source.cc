// `http_sd_configs`.
#include <absl/strings/match.h>

#include <algorithm>

#include "silverback/base/clock.h"
#include "silverback/server/config/config_files.h"
#include "silverback/server/discovery/target_groups.h"
#include "silverback/server/discovery/target_source.h"

namespace silverback::server {
namespace {

class HttpTargetSource final : public TargetSource {
 public:
  HttpTargetSource(HttpClient& loop, const HttpDiscoveryConfig& config)
      : TargetSource(loop, config.refresh_interval_ms),
        shown_url_(RedactUrl(config.url)),
        request_{.url = config.url,
                 .config = std::make_shared<HttpClientConfig>(config.http),
                 .headers = {"Accept: application/json",
                             fmt::format("X-Prometheus-Refresh-Interval-Seconds: {}",
                                         static_cast<double>(config.refresh_interval_ms) / 1000)},
                 .timeout_ms = std::max(config.refresh_interval_ms, 10 * kSecondMs),
                 .accepts_gzip = true} {}

 private:
  void Refresh() override {
    StartFetch(loop(), request_, kMaxTargetListBytes,
               IfAlive([this](const StatusOr<FetchedResponse>& response) {
                 if (absl::IsCancelled(response.status())) return;
                 UpdatePart(shown_url_, GroupsOf(response));
                 FinishRefresh();
               }));
  }

  StatusOr<std::vector<TargetGroup>> GroupsOf(const StatusOr<FetchedResponse>& response) const {
    if (!response.ok()) return WithContext(response.status(), shown_url_);
    const auto& [status, type] = response->head;
    if (status != 200) return Invalid("{}: the answer is HTTP {}", shown_url_, status);
    if (!absl::EqualsIgnoreCase(type.substr(0, type.find_first_of("; ")), "application/json"))
      return Invalid("{}: the Content-Type must be application/json, not '{}'", shown_url_, type);
    SB_ASSIGN_OR_RETURN(std::vector<TargetGroup> groups,
                        ParseJsonTargetGroups(shown_url_, response->body));
    for (TargetGroup& group : groups) group.labels.Set("__meta_url", shown_url_);
    return groups;
  }

  const std::string shown_url_;
  const HttpClient::Request request_;
};

}  // namespace

std::shared_ptr<TargetSource> MakeTargetSource(HttpClient& loop,
                                               const HttpDiscoveryConfig& config) {
  return std::make_shared<HttpTargetSource>(loop, config);
}

}  // namespace silverback::server
