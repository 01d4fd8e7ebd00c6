#include "silverback/server/self_monitor.h"

#include "silverback/base/logging.h"
#include "silverback/base/periodic.h"
#include "silverback/server/metrics.h"

namespace silverback::server {
namespace {

constexpr std::chrono::seconds kMonitorPeriod{5};

Status StoreOwnMetrics(const Services& services, std::string_view instance) {
  IngestService& ingest = services.ingest;
  const int64_t now = ingest.NowMs();
  ParsedRequest parsed;
  ingest.Prepare(parsed);
  std::vector<storage::Label> labels;
  for (const MetricFamily& family : CollectMetrics(services)) {
    parsed.metadata.emplace_back(
        family.name, MetricMetadata{std::string(family.type()), std::string(family.help), ""});
    for (const MetricFamily::Row& row : family.rows) {
      labels.assign(
          {{storage::kNameLabel, family.name}, {"job", "silverback"}, {"instance", instance}});
      if (!row.label.empty()) labels.push_back({row.label, row.label_value});
      SB_RETURN_IF_ERROR(parsed.Add(labels, now, row.value));
    }
  }
  return ingest.Write(RequestContext(), parsed).status();
}

}  // namespace

std::jthread MonitorSelf(const Services& services, std::string instance, bool starts_at_once) {
  const auto store = [services, instance = std::move(instance)] {
    // The part of the store that refuses writes has already logged why.
    if (const Status stored = StoreOwnMetrics(services, instance); !stored.ok())
      Log(Severity::kDebug, "--self-monitor: {}", MessageOf(stored));
  };
  if (starts_at_once) store();
  return RunPeriodically(kMonitorPeriod, store);
}

}  // namespace silverback::server
