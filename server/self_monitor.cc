#include "silverback/server/self_monitor.h"

#include "silverback/base/logging.h"
#include "silverback/base/periodic.h"
#include "silverback/server/metrics.h"

namespace silverback::server {
namespace {

constexpr std::chrono::seconds kMonitorPeriod{5};

Status StoreOwnMetrics(Backend& backend, std::string_view instance) {
  const int64_t now = backend.clock().NowMs();
  ParsedRequest parsed;
  std::vector<storage::Label> labels;
  for (const MetricFamily& family : CollectMetrics(backend)) {
    parsed.metadata.emplace_back(
        family.name, MetricMetadata{std::string(family.type()), std::string(family.help), ""});
    for (const MetricFamily::Row& row : family.rows) {
      labels.assign(
          {{storage::kNameLabel, family.name}, {"job", "silverback"}, {"instance", instance}});
      if (!row.label.empty()) labels.push_back({row.label, row.label_value});
      SB_RETURN_IF_ERROR(parsed.Add(labels, now, row.value));
    }
  }
  return backend.Store(parsed).status();
}

}  // namespace

std::jthread MonitorSelf(Backend& backend, std::string instance) {
  const auto store = [&backend, instance = std::move(instance)] {
    // Whatever refuses writes has logged why.
    if (const Status stored = StoreOwnMetrics(backend, instance); !stored.ok())
      Log(Severity::kDebug, "--self-monitor: {}", MessageOf(stored));
  };
  if (!backend.is_in_cluster()) store();
  return RunPeriodically(kMonitorPeriod, store);
}

}  // namespace silverback::server
