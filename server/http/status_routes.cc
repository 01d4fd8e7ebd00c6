// The routes that describe this server: its settings, its process and its storage.
#include <absl/strings/str_replace.h>
#include <absl/time/time.h>
#include <fmt/ranges.h>
#include <google/protobuf/util/json_util.h>
#include <unistd.h>

#include <array>
#include <filesystem>

#include "silverback/base/duration.h"
#include "silverback/base/executor.h"
#include "silverback/base/process_usage.h"
#include "silverback/server/cluster_control.h"
#include "silverback/server/config/settings_file.h"
#include "silverback/server/http/api_routes.h"
#include "silverback/server/version.h"

namespace silverback::server::api {
namespace {

std::string FormatKeep(int64_t ms) {
  return ms == storage::kForever ? "forever" : FormatDuration(ms);
}

// Appends a policy as JSON, with the keys that the settings file uses.
void AppendPolicy(std::string& out, const storage::Policy& policy) {
  AppendString(out += R"({"match":)", policy.match);
  out += fmt::format(R"(,"keep":"{}")", FormatKeep(policy.keep_ms));
  if (policy.codec) AppendString(out += R"(,"codec":)", policy.codec->name());
  AppendArray(out += R"(,"rollups":)", policy.tiers, [&](const storage::TierPolicy& tier) {
    out += fmt::format(R"({{"step":"{}","keep":"{}","aggregates":)", FormatDuration(tier.step_ms),
                       FormatKeep(tier.keep_ms));
    AppendArray(out, AggregateNames(tier), [&](std::string_view name) { AppendString(out, name); });
    out += '}';
  });
  if (const auto& lossy = policy.lossy) {
    out +=
        fmt::format(R"(,"lossy":{{"after":"{}","codec":"{}","max_error":"{}"}})",
                    FormatDuration(lossy->after_ms), lossy->codec->name, lossy->bound.ToString());
  }
  out += '}';
}

// Returns the longest time that a series may be kept, or "" if there is no limit.
std::string LongestRetention(const storage::Policies& policies) {
  int64_t longest = 0;
  for (const storage::Policy& policy : policies) {
    longest = std::max(longest, policy.LongestKeep());
    if (policy.selector.empty() && longest != storage::kForever) return FormatDuration(longest);
  }
  return "";
}

std::string FormatRfc3339(int64_t ms) {
  return absl::FormatTime("%Y-%m-%dT%H:%M:%E3SZ", absl::FromUnixMillis(ms), absl::UTCTimeZone());
}

}  // namespace

Status Flags(const AdminService& admin, ApiCall& call) {
  std::string& out = call.out += '{';
  for (const ShownFlag& flag : admin.shown_flags()) {
    AppendString(out += out.back() == '{' ? "" : ",", flag.name);
    AppendString(out += ':', fmt::to_string(fmt::join(flag.values, ",")));
  }
  out += '}';
  return OkStatus();
}

// The text is a settings file. It is made from what is in force, as the file itself may have
// changed, and may have secrets. Its values are in JSON, which is valid YAML.
Status Config(const AdminService& admin, ApiCall& call) {
  std::string yaml;
  const auto append_value = [&](const std::string& value) { AppendString(yaml, value); };
  for (const ShownFlag& flag : admin.shown_flags()) {
    if (flag.is_default || flag.name == "config") continue;
    yaml += absl::StrReplaceAll(flag.name, {{"-", "_"}}) + ": ";
    flag.values.size() == 1 ? append_value(flag.values[0])
                            : AppendArray(yaml, flag.values, append_value);
    yaml += '\n';
  }
  SB_ASSIGN_OR_RETURN(const auto policies, admin.policies());
  yaml += policies->empty() ? "policies: []" : "policies:";
  for (const storage::Policy& policy : *policies) AppendPolicy(yaml += "\n  - ", policy);
  call.out += R"({"yaml":)";
  // Prometheus's clients look for its file here, so that takes the place of the settings.
  if (admin.prometheus_config().has_file()) {
    AppendString(call.out, admin.prometheus_config().shown_text());
    call.out += R"(,"settings":)";
  }
  AppendString(call.out, yaml + '\n');
  call.out += '}';
  return OkStatus();
}

// Clients expect the members that describe Go's runtime, so those have the nearest meaning here.
Status RuntimeInfo(const AdminService& admin, ApiCall& call) {
  SB_ASSIGN_OR_RETURN(const ServerStats server, admin.Stats());
  SB_ASSIGN_OR_RETURN(const auto policies, admin.policies());
  const ConfigReloader& prometheus = admin.prometheus_config();
  std::array<char, 256> host{};
  if (gethostname(host.data(), host.size() - 1) != 0) host = {};
  std::error_code ignored;
  std::string& out = call.out;
  AppendString(out += R"({"CWD":)", std::filesystem::current_path(ignored).string());
  AppendString(out += R"(,"hostname":)", host.data());
  out += fmt::format(R"(,"startTime":"{}","serverTime":"{}","lastConfigTime":"{}",)",
                     FormatRfc3339(admin.started_ms()), FormatRfc3339(server.now_ms),
                     FormatRfc3339(std::max(admin.configured_ms(), prometheus.configured_ms())));
  out += fmt::format(R"("reloadConfigSuccess":{},"corruptionCount":{},"storageRetention":"{}",)",
                     !admin.last_reload_failed() && !prometheus.last_reload_failed(),
                     server.report.losses.size(), LongestRetention(*policies));
  out +=
      fmt::format(R"("goroutineCount":0,"GOMAXPROCS":{},"GOMEMLIMIT":{},"GOGC":"","GODEBUG":""}})",
                  CoreCount(), server.memory_limit);
  return OkStatus();
}

Status StorageStatus(const AdminService& admin, ApiCall& call) {
  SB_ASSIGN_OR_RETURN(const ServerStats server, admin.Stats());
  const StoreReport& report = server.report;
  const storage::StorageStats& stats = report.stats;
  std::string& out = call.out;
  out += fmt::format(R"({{"version":"{}","timeMs":{},"writable":{},"series":{},"samples":{},)",
                     Version(), server.now_ms, report.is_writable, stats.series,
                     stats.open_samples + stats.sealed_samples);
  out += fmt::format(R"("liveSeries":{},)", stats.live_series);
  out += fmt::format(R"("acceptedSamples":{},"sampleBytes":{},"evictedBytes":{},"losses":{},)",
                     server.activity.accepted_samples.load(), stats.sample_bytes,
                     stats.evicted_bytes, report.losses.size());
  out += fmt::format(
      R"("memory":{{"resident":{},"limit":{},"index":{},"openBlocks":{},"sealedBlocks":{}}})",
      ResidentBytes(), server.memory_limit, stats.index_memory, stats.open_memory,
      stats.sealed_memory);
  AppendArray(out += R"(,"codecs":)", stats.by_codec, [&](const auto& entry) {
    out += fmt::format(R"({{"name":"{}","samples":{},"valueBytes":{}}})",
                       codecs::FindCodec(entry.first)->name, entry.second.samples,
                       entry.second.value_bytes);
  });
  AppendArray(out += R"(,"tiers":)", stats.by_tier, [&](const auto& entry) {
    out += fmt::format(R"({{"step":"{}","buckets":{},"bytes":{}}})", FormatDuration(entry.first),
                       entry.second.buckets, entry.second.bytes);
  });
  SB_ASSIGN_OR_RETURN(const auto policies, admin.policies());
  AppendArray(out += R"(,"policies":)", *policies,
              [&](const storage::Policy& policy) { AppendPolicy(out, policy); });
  out += '}';
  return OkStatus();
}

Status ClusterStatus(const AdminService& admin, ApiCall& call) {
  std::string json = "null";
  if (ClusterControl* const cluster = admin.cluster().value_or(nullptr)) {
    google::protobuf::util::JsonPrintOptions options;
    options.always_print_primitive_fields = true;
    json.clear();
    if (!google::protobuf::util::MessageToJsonString(cluster->Describe(), &json, options).ok())
      return Error(StatusCode::kInternal, "cannot write the cluster's status as JSON");
  }
  call.out += json;
  return OkStatus();
}

}  // namespace silverback::server::api
