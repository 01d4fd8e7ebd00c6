#include "silverback/server/scrape/target.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <tuple>

#include "silverback/base/duration.h"
#include "silverback/formats/sample_file.h"
#include "silverback/server/outbound/http_client.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server::scrape {
namespace {

constexpr std::string_view kParameterPrefix = "__param_";

LabelSet DiscoveredLabels(const ScrapeConfig& config, const TargetGroup& group,
                          const std::string& address) {
  LabelSet labels = group.labels;
  labels.Set("__address__", address);
  labels.SetIfAbsent("job", config.job_name);
  labels.SetIfAbsent("__scheme__", config.scheme);
  labels.SetIfAbsent("__metrics_path__", config.metrics_path);
  labels.SetIfAbsent("__scrape_interval__", FormatDuration(config.scrape_interval_ms));
  labels.SetIfAbsent("__scrape_timeout__", FormatDuration(config.scrape_timeout_ms));
  for (const auto& [name, values] : config.params) {
    if (!values.empty()) labels.SetIfAbsent(std::string(kParameterPrefix) + name, values.front());
  }
  return labels;
}

StatusOr<int64_t> DurationLabel(const LabelSet& labels, std::string_view name) {
  const std::optional<int64_t> ms = ParseDuration(labels.Get(name));
  if (ms && *ms > 0) return *ms;
  return Invalid("{} is '{}', which is no positive duration", name,
                 formats::Snippet(labels.Get(name)));
}

bool IsAlphanumericOr(std::string_view others, char c) {
  return absl::ascii_isalnum(c) || others.find(c) != std::string_view::npos;
}

StatusOr<std::string> UrlOf(const ScrapeConfig& config, const LabelSet& labels) {
  const std::string_view scheme = labels.Get("__scheme__");
  if (scheme != "http" && scheme != "https")
    return Invalid("the scheme '{}' is neither http nor https", formats::Snippet(scheme));
  const std::string_view address = labels.Get("__address__");
  const auto is_of_host = [](char c) { return (c & 0x80) != 0 || IsAlphanumericOr("-._~:[]%", c); };
  if (address.empty() || !std::ranges::all_of(address, is_of_host))
    return Invalid("the address '{}' is not a host and a port", formats::Snippet(address));

  std::string url = fmt::format("{}://{}", scheme, address);
  const std::string_view path = labels.Get("__metrics_path__");
  if (!path.empty() && path.front() != '/') url += '/';
  for (const char c : path) {
    url += IsAlphanumericOr("-._~$&+,/:;=@", c) ? std::string(1, c)
                                                : fmt::format("%{:02X}", static_cast<uint8_t>(c));
  }

  std::map<std::string, std::vector<std::string>> parameters = config.params;
  for (const auto& [name, value] : labels) {
    if (!name.starts_with(kParameterPrefix)) continue;
    std::vector<std::string>& values = parameters[name.substr(kParameterPrefix.size())];
    values.resize(std::max<size_t>(values.size(), 1));
    values.front() = value;
  }
  for (char separator = '?'; const auto& [name, values] : parameters) {
    for (const std::string& value : values) {
      url += fmt::format("{}{}={}", std::exchange(separator, '&'), EscapeQueryComponent(name),
                         EscapeQueryComponent(value));
    }
  }
  return url;
}

bool AreUtf8(const LabelSet& labels) {
  return std::ranges::all_of(labels, [](const LabelSet::Label& label) {
    return storage::IsUtf8(label.name) && storage::IsUtf8(label.value);
  });
}

// Fills in what follows from the labels that relabelling has left.
Status CompleteTarget(Target& target) {
  LabelSet& labels = target.labels;
  if (!AreUtf8(labels)) return Invalid("a label is not UTF-8");
  SB_ASSIGN_OR_RETURN(target.url, UrlOf(*target.config, labels));
  SB_ASSIGN_OR_RETURN(target.interval_ms, DurationLabel(labels, "__scrape_interval__"));
  SB_ASSIGN_OR_RETURN(target.timeout_ms, DurationLabel(labels, "__scrape_timeout__"));
  if (target.timeout_ms > target.interval_ms) {
    return Invalid("the scrape timeout {} is longer than the interval {}",
                   FormatDuration(target.timeout_ms), FormatDuration(target.interval_ms));
  }
  labels.SetIfAbsent("instance", labels.Get("__address__"));
  labels.RemoveIf([](const LabelSet::Label& label) { return label.name.starts_with("__"); });
  return OkStatus();
}

}  // namespace

ResolvedTargets ResolveTargets(const std::shared_ptr<const ScrapeConfig>& config,
                               std::span<const TargetGroup> groups) {
  ResolvedTargets resolved;
  std::vector<Target> active;
  const ScrapeLimits& limits = config->limits;
  for (const TargetGroup& group : groups) {
    for (const std::string& address : group.targets) {
      Target target{config, DiscoveredLabels(*config, group, address)};
      target.labels = target.discovered_labels;
      const bool is_text = AreUtf8(target.labels);
      if (is_text && !Relabel(config->relabel_configs, target.labels)) {
        if (++resolved.dropped_count <= limits.keep_dropped_targets ||
            limits.keep_dropped_targets == 0)
          resolved.dropped.push_back(std::move(target.discovered_labels));
      } else if (const Status status = CompleteTarget(target); status.ok()) {
        active.push_back(std::move(target));
      } else {
        ++resolved.invalid_count;
        resolved.first_error.Update(WithContext(status, formats::Snippet(address)));
      }
    }
  }

  const auto identity = [](const Target& target) { return std::tie(target.labels, target.url); };
  std::ranges::stable_sort(active, {}, identity);
  active.erase(std::ranges::unique(active, {}, identity).begin(), active.end());
  Status refusal;
  if (limits.target_limit > 0 && active.size() > limits.target_limit) {
    refusal = Error(StatusCode::kOutOfRange, "the job has {} targets, and target_limit is {}",
                    active.size(), limits.target_limit);
  }
  for (Target& target : active) {
    target.refusal = refusal;
    resolved.active.push_back(std::make_shared<const Target>(std::move(target)));
  }
  return resolved;
}

}  // namespace silverback::server::scrape
