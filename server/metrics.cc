#include "silverback/server/metrics.h"

#include <fmt/format.h>

#include "silverback/base/duration.h"
#include "silverback/base/process_usage.h"
#include "silverback/server/cluster_control.h"
#include "silverback/server/discovery/discovery.h"
#include "silverback/server/rules/rule_service.h"
#include "silverback/server/scrape/scrape_manager.h"
#include "silverback/server/version.h"

namespace silverback::server {
namespace {

class Exposition {
 public:
  void Family(std::string_view name, std::string_view help) {
    families_.push_back({name, help, {}});
  }

  template <typename Number>
  void Row(std::string_view label, std::string_view label_value, Number value) {
    families_.back().rows.push_back({label, std::string(label_value), static_cast<double>(value)});
  }

  template <typename Number>
  void Single(std::string_view name, std::string_view help, Number value) {
    Family(name, help);
    Row("", "", value);
  }

  std::vector<MetricFamily> Finish() && { return std::move(families_); }

 private:
  std::vector<MetricFamily> families_;
};

void AddStored(const storage::StorageStats& stats, Exposition& out) {
  out.Single("silverback_series", "Series in the index, live or ended.", stats.series);
  out.Single("silverback_live_series",
             "Series that are in RAM and count against the series limits.", stats.live_series);
  out.Family("silverback_samples", "Samples stored.");
  out.Row("state", "open", stats.open_samples);
  out.Row("state", "sealed", stats.sealed_samples);
  out.Single("silverback_sample_bytes",
             "Bytes of stored times and values, rollups included, with headers and checksums.",
             stats.sample_bytes);
  out.Family("silverback_codec_samples", "Samples, by the codec of their values.");
  for (const auto& [id, usage] : stats.by_codec) {
    out.Row("codec", codecs::FindCodec(id)->name, usage.samples);
  }
  out.Family("silverback_codec_value_bytes", "Bytes of compressed values, by codec.");
  for (const auto& [id, usage] : stats.by_codec) {
    out.Row("codec", codecs::FindCodec(id)->name, usage.value_bytes);
  }
  out.Family("silverback_rollup_buckets", "Buckets stored, by the step of their tier.");
  for (const auto& [step, usage] : stats.by_tier)
    out.Row("step", FormatDuration(step), usage.buckets);
  out.Family("silverback_rollup_bytes", "Bytes of rollups, by the step of their tier.");
  for (const auto& [step, usage] : stats.by_tier)
    out.Row("step", FormatDuration(step), usage.bytes);
  out.Family("silverback_memory_bytes", "Memory that holds data, by its use.");
  out.Row("use", "index", stats.index_memory);
  out.Row("use", "open_blocks", stats.open_memory);
  out.Row("use", "sealed_blocks", stats.sealed_memory);
  out.Single("silverback_evicted_bytes", "Bytes of sealed blocks that are only on disk.",
             stats.evicted_bytes);
  out.Single("silverback_block_files", "Files of sealed blocks.", stats.block_files);
  out.Single("silverback_log_bytes", "Size of the write-ahead log.", stats.log_bytes);
}

void AddActivity(const storage::Activity& activity, Exposition& out) {
  out.Single("silverback_accepted_samples_total", "Samples stored by writes.",
             activity.accepted_samples.load());
  out.Family("silverback_refused_samples_total", "Samples that writes brought in vain.");
  for (size_t reason = 0; reason < storage::kRefusalReasonCount; ++reason) {
    out.Row("reason", storage::kRefusalReasonNames[reason],
            activity.refused_samples[reason].load());
  }
  out.Single("silverback_checkpoints_total", "Times that blocks were sealed and the log cut.",
             activity.checkpoints.load());
  out.Single("silverback_maintenance_failures_total", "Background seals and merges that failed.",
             activity.maintenance_failures.load());
}

void AddDamage(const StoreReport& report, Exposition& out) {
  const storage::DamageRegistry::Losses& losses = report.losses;
  out.Single("silverback_damaged_files_total", "Files that were found damaged.",
             report.damaged_files);
  out.Single("silverback_losses", "Records of lost samples in the folder damaged/.", losses.size());
  const auto each = [&](std::string_view name, std::string_view help, const auto& value_of) {
    out.Family(name, help);
    for (const auto& [record, loss] : losses) out.Row("record", record, value_of(loss));
  };
  each("silverback_loss_series", "Series that may have lost samples; 0 if they are not known.",
       [](const storage::Loss& loss) { return loss.keys.size(); });
  each("silverback_loss_start_seconds", "The earliest time that may be lost.",
       [](const storage::Loss& loss) { return loss.times.first / 1000; });
  each("silverback_loss_end_seconds", "The latest time that may be lost.",
       [](const storage::Loss& loss) { return loss.times.last / 1000; });
}

void AddExemplarWrites(const IngestService& ingest, Exposition& out) {
  out.Single("silverback_accepted_exemplars_total", "Exemplars that writes brought into the ring.",
             ingest.accepted_exemplar_count());
  out.Family("silverback_skipped_exemplars_total", "Exemplars that writes brought in vain.");
  for (size_t fault = 0; fault < kExemplarFaultNames.size(); ++fault) {
    out.Row("reason", kExemplarFaultNames[fault],
            ingest.skipped_exemplar_count(static_cast<ExemplarFault>(fault)));
  }
}

void AddCluster(const v1::GetClusterStatusResponse& status, Exposition& out) {
  out.Single("silverback_cluster_in_touch", "0 while this node cannot renew its lease.",
             status.problem().empty() ? 1 : 0);
  out.Family("silverback_cluster_nodes", "Members of the cluster.");
  for (const auto& [name, state] : {std::pair("live", v1::ClusterNode::STATE_LIVE),
                                    std::pair("silent", v1::ClusterNode::STATE_SILENT),
                                    std::pair("stopped", v1::ClusterNode::STATE_STOPPED),
                                    std::pair("lapsed", v1::ClusterNode::STATE_LAPSED)}) {
    out.Row("state", name, std::ranges::count(status.nodes(), state, &v1::ClusterNode::state));
  }
  out.Family("silverback_cluster_shards", "Shards of the cluster.");
  for (const auto& [name, health] : {std::pair("whole", v1::ClusterShard::HEALTH_WHOLE),
                                     std::pair("degraded", v1::ClusterShard::HEALTH_DEGRADED),
                                     std::pair("down", v1::ClusterShard::HEALTH_DOWN)}) {
    out.Row("health", name, std::ranges::count(status.shards(), health, &v1::ClusterShard::health));
  }
  for (const v1::ClusterNode& node : status.nodes()) {
    if (node.node_id() != status.node_id()) continue;
    out.Single("silverback_cluster_copies", "Shards of which this node has a copy.",
               node.shard_count());
    out.Single("silverback_cluster_lag_entries", "How far the slowest of them is behind.",
               node.lag());
  }
}

}  // namespace

std::vector<MetricFamily> CollectMetrics(const Services& services) {
  const AdminService& admin = services.admin;
  const IngestService& ingest = services.ingest;
  Exposition out;
  out.Family("silverback_build_info", "Always 1; the label gives the release.");
  out.Row("version", Version(), 1);
  out.Single("silverback_ready", "0 while the server is starting or stopping.",
             admin.CheckReady().ok() ? 1 : 0);
  if (const StatusOr<ServerStats> stats = admin.Stats(); stats.ok()) {
    const StoreReport& report = stats->report;
    AddStored(report.stats, out);
    out.Single("silverback_exemplars", "Exemplars in the ring.", report.exemplars);
    out.Single("silverback_exemplar_memory_bytes", "Memory of the ring of exemplars.",
               report.exemplar_memory);
    out.Single("silverback_writable", "0 while writes are refused because the log has failed.",
               report.is_writable ? 1 : 0);
    AddActivity(stats->activity, out);
    AddDamage(report, out);
    out.Single("silverback_memory_limit_bytes", "What --memory-limit allows.", stats->memory_limit);
    out.Single("silverback_retention_lag_seconds",
               "How far expiry is held back after the clock jumped or the server was down.",
               report.retention_lag_ms / 1000);
    if (ClusterControl* const cluster = admin.cluster().value_or(nullptr))
      AddCluster(cluster->Describe(), out);
  }
  out.Single("silverback_config_last_reload_successful", "0 if the settings file was last refused.",
             admin.last_reload_failed() ? 0 : 1);
  if (admin.prometheus_config().has_file()) {
    out.Single("silverback_prometheus_config_last_reload_successful",
               "0 if the Prometheus configuration or a rule file was last refused.",
               admin.prometheus_config().last_reload_failed() ? 0 : 1);
    out.Single("silverback_discovery_failures_total",
               "Refreshes of a file, a URL or a DNS name of targets that failed.",
               DiscoveryFailures());
  }
  out.Family("silverback_altered_input_total",
             "Things that writes brought and that were not stored as they came.");
  for (size_t kind = 0; kind < kLossyConversionNames.size(); ++kind)
    out.Row("what", kLossyConversionNames[kind],
            ingest.conversion_count(static_cast<LossyConversion>(kind)));
  AddExemplarWrites(ingest, out);
  out.Single("silverback_suspect_time_samples_total",
             "Samples stored in early 1970, whose times were probably sent in the wrong unit.",
             ingest.suspect_time_count());
  out.Single("process_resident_memory_bytes", "Resident memory.", ResidentBytes());
  out.Single("process_cpu_seconds_total", "User and system CPU time.", CpuSeconds());
  std::vector<MetricFamily> families = std::move(out).Finish();
  services.rules.AddMetrics(families);
  services.scrapes.AddMetrics(families);
  return families;
}

std::string RenderMetrics(const std::vector<MetricFamily>& families) {
  std::string text;
  for (const MetricFamily& family : families) {
    text +=
        fmt::format("# HELP {0} {1}\n# TYPE {0} {2}\n", family.name, family.help, family.type());
    for (const auto& [label, label_value, value] : family.rows) {
      text += family.name;
      if (!label.empty()) text += fmt::format(R"({{{}="{}"}})", label, label_value);
      text += fmt::format(" {}\n", value);
    }
  }
  return text;
}

}  // namespace silverback::server
