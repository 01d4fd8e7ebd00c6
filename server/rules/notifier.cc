#include "silverback/server/rules/notifier.h"

#include <algorithm>
#include <utility>

#include "silverback/base/logging.h"
#include "silverback/formats/text/time_text.h"
#include "silverback/server/http/api_json.h"

namespace silverback::server {
namespace {

constexpr int64_t kFirstRetryDelayMs = 100;
constexpr int64_t kLongestRetryDelayMs = 5000;
constexpr size_t kMaxResponseBytes = size_t{1} << 20;

AlertQueue::Entry EncodeAlert(const Notification& alert, const LabelSet& labels,
                              std::string_view external_url) {
  const std::string key = labels.ToKey();
  std::string json;
  AppendLabels(json += R"({"labels":)", key);
  json += R"(,"annotations":{)";
  for (const auto& [name, text] : alert.annotations) {
    if (json.back() != '{') json += ',';
    AppendString(json, name);
    AppendString(json += ':', text);
  }
  formats::AppendIsoTime(json += R"(},"startsAt":")", alert.starts_at);
  formats::AppendIsoTime(json += R"(","endsAt":")", alert.ends_at);
  AppendString(json += R"(","generatorURL":)",
               fmt::format("{}/?query={}", external_url, EscapeQueryComponent(alert.expression)));
  json += '}';
  return std::make_shared<const EncodedAlert>(
      EncodedAlert{fmt::format("{} {}", alert.starts_at, key), std::move(json)});
}

std::string AlertmanagerUrl(const LabelSet& labels) {
  return fmt::format("{}://{}{}", labels.Get("__scheme__"), labels.Get("__address__"),
                     labels.Get("__alerts_path__"));
}

std::string AlertsPath(std::string_view prefix) {
  while (prefix.starts_with('/')) prefix.remove_prefix(1);
  while (prefix.ends_with('/')) prefix.remove_suffix(1);
  return fmt::format("{}{}/api/v2/alerts", prefix.empty() ? "" : "/", prefix);
}

std::string DescribeFailure(const StatusOr<FetchedResponse>& response) {
  constexpr size_t kQuotedBytes = 300;
  if (!response.ok()) return std::string(MessageOf(response.status()));
  std::string text = fmt::format("status {}: ", response->head.status);
  AppendString(text, response->body.substr(0, kQuotedBytes));
  return text;
}

}  // namespace

Notifier::Notifier(std::string external_url)
    : external_url_(std::move(external_url)),
      discovery_([this](const std::string& name, const std::vector<TargetGroup>& groups) {
        OnDiscovered(name, groups);
      }) {}

void Notifier::Apply(const AlertingConfig& config, const LabelSet& external_labels) {
  std::map<std::string, DiscoveryConfig> sets;
  {
    const MutexLock lock(mutex_);
    external_labels_ = external_labels;
    relabel_configs_ = config.alert_relabel_configs;
    for (const AlertmanagerConfig& item : config.alertmanagers) {
      const std::string name = fmt::format("alertmanagers[{}]", sets.size());
      sets.emplace(name, item.discovery);
      pools_[name].config = std::make_shared<const AlertmanagerConfig>(item);
    }
    std::erase_if(pools_, [&](const auto& pool) { return !sets.contains(pool.first); });
  }
  discovery_.Apply(std::move(sets));
}

void Notifier::OnDiscovered(const std::string& name, const std::vector<TargetGroup>& groups) {
  const MutexLock lock(mutex_);
  const auto found = pools_.find(name);
  if (found == pools_.end()) return;
  Pool& pool = found->second;
  const auto before = std::exchange(pool.by_url, {});
  pool.dropped_urls.clear();
  for (const TargetGroup& group : groups) {
    for (const std::string& address : group.targets) {
      LabelSet labels = group.labels;
      labels.Set("__address__", address);
      labels.Set("__scheme__", pool.config->scheme);
      labels.Set("__alerts_path__", AlertsPath(pool.config->path_prefix));
      const std::string discovered_url = AlertmanagerUrl(labels);
      if (!Relabel(pool.config->relabel_configs, labels)) {
        pool.dropped_urls.insert(discovered_url);
        continue;
      }
      const std::string url = AlertmanagerUrl(labels);
      const auto known = before.find(url);
      std::shared_ptr<Alertmanager>& to = pool.by_url[url];
      to = known != before.end() ? known->second : std::make_shared<Alertmanager>();
      to->url = url;
      to->config = pool.config;
    }
  }
  while (!pool.by_url.empty() && pool.backlog.size() > 0) {
    for (const AlertQueue::Entry& alert : pool.backlog.TakeBatch()) {
      for (const auto& [url, to] : pool.by_url) to->queue.Add(alert);
    }
  }
  for (const auto& [url, to] : pool.by_url) StartRequest(to);
}

void Notifier::Send(const std::vector<Notification>& alerts) {
  const MutexLock lock(mutex_);
  if (pools_.empty()) return;
  for (const Notification& alert : alerts) {
    LabelSet shared = LabelSet::FromKey(alert.labels);
    for (const auto& [name, value] : external_labels_) shared.SetIfAbsent(name, value);
    if (!Relabel(relabel_configs_, shared)) continue;
    for (auto& [name, pool] : pools_) {
      LabelSet labels = shared;
      if (!Relabel(pool.config->alert_relabel_configs, labels) || labels.empty()) continue;
      const AlertQueue::Entry encoded = EncodeAlert(alert, labels, external_url_);
      if (pool.by_url.empty()) pool.backlog.Add(encoded);
      for (const auto& [url, to] : pool.by_url) to->queue.Add(encoded);
    }
  }
  for (const auto& [name, pool] : pools_) {
    for (const auto& [url, to] : pool.by_url) StartRequest(to);
  }
}

void Notifier::StartRequest(const std::shared_ptr<Alertmanager>& to) {
  if (to->is_busy || to->queue.size() == 0) return;
  to->is_busy = true;
  std::vector<AlertQueue::Entry> batch = to->queue.TakeBatch();
  HttpClient::Request request{
      .url = to->url,
      .config = std::shared_ptr<const HttpClientConfig>(to->config, &to->config->http),
      .headers = {"Content-Type: application/json"},
      .timeout_ms = to->config->timeout_ms};
  AppendArray(request.body, batch,
              [&](const AlertQueue::Entry& alert) { request.body += alert->json; });
  StartFetch(*client_, std::move(request), kMaxResponseBytes,
             [this, weak = std::weak_ptr(to),
              batch = std::move(batch)](const StatusOr<FetchedResponse>& response) {
               if (absl::IsCancelled(response.status())) return;
               const MutexLock lock(mutex_);
               if (const auto still_there = weak.lock()) OnResponse(still_there, batch, response);
             });
}

void Notifier::OnResponse(const std::shared_ptr<Alertmanager>& to,
                          const std::vector<AlertQueue::Entry>& batch,
                          const StatusOr<FetchedResponse>& response) {
  const int status = response.ok() ? response->head.status : 0;
  const bool is_delivered = status / 100 == 2;
  // Alertmanager has then taken the valid alerts, and the others would never pass.
  const bool is_rejected = status == 400 || status == 413 || status == 422;
  if (!is_delivered) {
    ++to->failed_requests;
    if (to->retry_delay_ms == 0)
      Log(Severity::kWarning, "sending alerts to {}: {}", to->url, DescribeFailure(response));
  }
  if (is_delivered || is_rejected) {
    (is_delivered ? to->sent : to->rejected) += batch.size();
    to->retry_delay_ms = 0;
    to->is_busy = false;
    StartRequest(to);
    return;
  }
  to->queue.PutBack(batch);
  to->retry_delay_ms = std::clamp(2 * to->retry_delay_ms, kFirstRetryDelayMs, kLongestRetryDelayMs);
  client_->Schedule(to->retry_delay_ms, [this, weak = std::weak_ptr(to)] {
    const MutexLock lock(mutex_);
    if (const auto still_there = weak.lock()) {
      still_there->is_busy = false;
      StartRequest(still_there);
    }
  });
}

Notifier::Report Notifier::report() const {
  const MutexLock lock(mutex_);
  Report report;
  for (const auto& [name, pool] : pools_) {
    report.dropped.insert(pool.dropped_urls.begin(), pool.dropped_urls.end());
    for (const auto& [url, to] : pool.by_url) {
      AlertmanagerStats& stats = report.active[url];
      stats.queued += to->queue.size();
      stats.sent += to->sent;
      stats.dropped += to->queue.dropped() + to->rejected;
      stats.failed_requests += to->failed_requests;
    }
  }
  return report;
}

}  // namespace silverback::server
