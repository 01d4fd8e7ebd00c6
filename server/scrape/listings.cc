#include "silverback/server/scrape/listings.h"

#include <absl/strings/escaping.h>

#include <algorithm>
#include <map>
#include <tuple>

#include "silverback/query/selector_parser.h"
#include "silverback/query/text_scanner.h"
#include "silverback/storage/series/matcher.h"

namespace silverback::server::scrape {
namespace {

void LabelsToProto(const LabelSet& labels, google::protobuf::Map<std::string, std::string>& map) {
  for (const auto& [name, value] : labels) map[name] = value;
}

v1::Target::Health HealthOf(const TargetStatus& status) {
  if (!status.has_run) return v1::Target::HEALTH_UNSPECIFIED;
  return status.error.ok() ? v1::Target::HEALTH_UP : v1::Target::HEALTH_DOWN;
}

void ActiveToProto(const PoolSnapshot::Active& active, v1::Target& message) {
  const Target& target = *active.target;
  message.set_scrape_pool(target.config->job_name);
  LabelsToProto(target.discovered_labels, *message.mutable_discovered_labels());
  LabelsToProto(target.labels, *message.mutable_labels());
  message.set_scrape_url(target.url);
  message.set_scrape_interval_ms(target.interval_ms);
  message.set_scrape_timeout_ms(target.timeout_ms);
  if (!active.is_assigned_here) return;
  message.set_health(HealthOf(active.status));
  const std::string error(MessageOf(active.status.error));
  message.set_last_error(storage::IsUtf8(error) ? error : absl::CHexEscape(error));
  message.set_last_scrape_ms(active.status.time);
  message.set_last_scrape_duration_seconds(active.status.duration_seconds);
}

bool IsAskedFor(const PoolSnapshot& pool, const v1::ListTargetsRequest& request) {
  return request.scrape_pool().empty() || request.scrape_pool() == pool.name;
}

using TargetIdentity = std::tuple<std::string, std::map<std::string, std::string>, std::string>;

TargetIdentity IdentityOf(const v1::Target& target) {
  std::map<std::string, std::string> labels;
  for (const auto& label : target.labels()) labels[label.first] = label.second;
  return {target.scrape_pool(), std::move(labels), target.scrape_url()};
}

}  // namespace

void ListAllTargets(std::span<const PoolSnapshot> pools, const std::string& node_id,
                    const v1::ListTargetsRequest& request, v1::ListTargetsResponse& response) {
  for (const PoolSnapshot& pool : pools) {
    if (!IsAskedFor(pool, request)) continue;
    if (request.state() != v1::ListTargetsRequest::STATE_DROPPED) {
      for (const PoolSnapshot::Active& active : pool.active) {
        v1::Target& message = *response.add_active_targets();
        ActiveToProto(active, message);
        if (active.is_assigned_here) message.set_node_id(node_id);
      }
    }
    if (request.state() == v1::ListTargetsRequest::STATE_ACTIVE) continue;
    (*response.mutable_dropped_target_counts())[pool.name] =
        static_cast<int64_t>(pool.resolved->dropped_count);
    for (const LabelSet& labels : pool.resolved->dropped) {
      v1::Target& message = *response.add_dropped_targets();
      message.set_scrape_pool(pool.name);
      LabelsToProto(labels, *message.mutable_discovered_labels());
    }
  }
}

void ListAssignedTargets(std::span<const PoolSnapshot> pools, const v1::ListTargetsRequest& request,
                         v1::ListTargetsResponse& response) {
  for (const PoolSnapshot& pool : pools) {
    for (const PoolSnapshot::Active& active : pool.active) {
      if (active.is_assigned_here && IsAskedFor(pool, request))
        ActiveToProto(active, *response.add_active_targets());
    }
  }
}

void MergeTargets(const std::string& node_id, v1::ListTargetsResponse& theirs,
                  v1::ListTargetsResponse& response) {
  std::map<TargetIdentity, v1::Target> merged;
  for (v1::Target& target : *response.mutable_active_targets())
    merged[IdentityOf(target)].Swap(&target);
  for (v1::Target& target : *theirs.mutable_active_targets()) {
    target.set_node_id(node_id);
    // While a target moves, two nodes may claim it.
    v1::Target& known = merged[IdentityOf(target)];
    if (target.last_scrape_ms() >= known.last_scrape_ms()) known.Swap(&target);
  }
  response.clear_active_targets();
  for (auto& [identity, target] : merged) response.add_active_targets()->Swap(&target);
}

Status ListTargetMetadata(std::span<const PoolSnapshot> pools,
                          const peer::v1::TargetMetadataRequest& request, size_t max_bytes,
                          peer::v1::TargetMetadataResponse& response) {
  storage::Selector selector;
  if (!request.match_target().empty()) {
    SB_RETURN_IF_ERROR(query::CheckQueryLength(request.match_target().size()));
    SB_ASSIGN_OR_RETURN(selector, query::ParseSelector(request.match_target()));
  }
  size_t count = 0;
  size_t bytes = 0;
  for (const PoolSnapshot& pool : pools) {
    for (const PoolSnapshot::Active& active : pool.active) {
      if (!active.is_assigned_here || active.status.metadata == nullptr) continue;
      const std::string labels = active.target->labels.ToKey();
      if (!storage::Matches(selector, labels)) continue;
      peer::v1::TargetMetadataResponse::Target& target = *response.add_targets();
      target.set_labels(labels);
      for (auto& [name, metadata] : UnpackMetadata(*active.status.metadata)) {
        if (!request.metric().empty() && name != request.metric()) continue;
        if (count++ == request.limit()) return OkStatus();
        // The reply repeats the labels for each metric.
        bytes += 256 + labels.size() + name.size() + metadata.help.size() + metadata.unit.size();
        if (bytes > max_bytes) {
          return Error(StatusCode::kResourceExhausted,
                       "the metadata takes over {} bytes; give match_target, metric or limit",
                       max_bytes);
        }
        peer::v1::TargetMetadataResponse::Metric& metric = *target.add_metrics();
        metric.set_name(std::move(name));
        metric.set_type(std::move(metadata.type));
        metric.set_help(std::move(metadata.help));
        metric.set_unit(std::move(metadata.unit));
      }
    }
  }
  return OkStatus();
}

void AddMetrics(std::span<const PoolSnapshot> pools, const ScrapeCounters& counters,
                std::vector<MetricFamily>& families) {
  std::array<uint64_t, v1::Target::Health_ARRAYSIZE> by_health{};
  uint64_t dropped = 0;
  uint64_t invalid = 0;
  uint64_t memory_bytes = 0;
  for (const PoolSnapshot& pool : pools) {
    dropped += pool.resolved->dropped_count;
    invalid += pool.resolved->invalid_count;
    for (const PoolSnapshot::Active& active : pool.active) {
      if (active.is_assigned_here) ++by_health[HealthOf(active.status)];
      memory_bytes += active.status.memory_bytes;
    }
  }
  const auto family = [&](std::string_view name, std::string_view help) {
    families.push_back({name, help, {}});
  };
  const auto row = [&](std::string_view label, std::string_view value, auto number) {
    families.back().rows.push_back({label, std::string(value), static_cast<double>(number)});
  };
  family("silverback_scrape_targets", "Targets that this server scrapes, or has left out.");
  row("state", "up", by_health[v1::Target::HEALTH_UP]);
  row("state", "down", by_health[v1::Target::HEALTH_DOWN]);
  row("state", "unknown", by_health[v1::Target::HEALTH_UNSPECIFIED]);
  row("state", "dropped", dropped);
  row("state", "invalid", invalid);
  family("silverback_scrapes_total", "Scrapes, failed ones too.");
  row("", "", counters.scrapes);
  family("silverback_scrape_failures_total", "Scrapes that failed, or could not be stored.");
  for (size_t reason = 0; reason < kScrapeFailureNames.size(); ++reason)
    row("reason", kScrapeFailureNames[reason], counters.failures[reason]);
  family("silverback_scrapes_missed_total", "Scrapes skipped for being a whole interval late.");
  row("", "", counters.missed_scrapes);
  family("silverback_scrape_lateness_seconds_total", "How late scrapes began, in sum.");
  row("", "", static_cast<double>(counters.lateness_ms) / 1000);
  family("silverback_scrape_skipped_samples_total", "Samples left out of scrapes that succeeded.");
  row("reason", "duplicate", counters.duplicate_samples);
  row("reason", "invalid_histogram", counters.invalid_histograms);
  family("silverback_scrape_memory_bytes", "Memory reserved for the targets' caches and pages.");
  row("", "", memory_bytes);
}

}  // namespace silverback::server::scrape
