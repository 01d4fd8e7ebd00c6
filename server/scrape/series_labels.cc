#include "silverback/server/scrape/series_labels.h"

#include <algorithm>
#include <vector>

#include "silverback/formats/sample_file.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server::scrape {
namespace {

LabelSet WithTargetLabels(const formats::Series& exposed, const Target& target) {
  LabelSet labels(exposed.labels);
  labels.Set(storage::kNameLabel, exposed.name);
  std::vector<LabelSet::Label> clashes;
  for (const auto& [name, value] : target.labels) {
    if (const auto own = exposed.labels.find(name); own != exposed.labels.end()) {
      // Even an empty value is honoured. That is how the Pushgateway keeps `instance` off.
      if (target.config->honor_labels) continue;
      if (!own->second.empty()) clashes.push_back({name, own->second});
    }
    labels.Set(name, value);
  }
  std::ranges::stable_sort(clashes, {}, [](const auto& label) { return label.name.size(); });
  for (auto& [name, value] : clashes) {
    while (labels.Has(name)) name.insert(0, "exported_");
    labels.Set(name, value);
  }
  return labels;
}

Status CheckLegacyNames(const LabelSet& labels) {
  for (const auto& [name, value] : labels) {
    std::string checked = name;
    if (name == storage::kNameLabel) std::ranges::replace(checked = value, ':', '_');
    if (IsLegacyLabelName(checked)) continue;
    return Invalid("metric_name_validation_scheme is legacy, which does not allow the name '{}'",
                   formats::Snippet(name == storage::kNameLabel ? value : name));
  }
  return OkStatus();
}

Status CheckLabelLimits(const LabelSet& labels, const ScrapeLimits& limits) {
  const auto check = [](size_t size, std::string_view what, std::string_view key, uint64_t limit) {
    if (limit == 0 || size <= limit) return OkStatus();
    return Error(StatusCode::kOutOfRange, "it has {} {}, and {} is {}", size, what, key, limit);
  };
  SB_RETURN_IF_ERROR(check(labels.size(), "labels", "label_limit", limits.label_limit));
  for (const auto& [name, value] : labels) {
    SB_RETURN_IF_ERROR(check(name.size(), "bytes in a label's name", "label_name_length_limit",
                             limits.label_name_length_limit));
    SB_RETURN_IF_ERROR(check(value.size(), "bytes in a label's value", "label_value_length_limit",
                             limits.label_value_length_limit));
  }
  return OkStatus();
}

}  // namespace

StatusOr<std::string> KeyOfScraped(const formats::Series& exposed, const Target& target) {
  const ScrapeConfig& config = *target.config;
  LabelSet labels = WithTargetLabels(exposed, target);
  if (!Relabel(config.metric_relabel_configs, labels) || labels.empty()) return std::string();
  std::string key = labels.ToKey();
  if (std::string canonical; !storage::IsCanonical(key)) {
    if (const std::optional<storage::KeyFault> fault = storage::Canonicalize(key, canonical))
      return Invalid("{}", fault->message);
    key = std::move(canonical);
  }
  Status status = CheckLabelLimits(labels, config.limits);
  if (config.metric_name_validation_scheme == NameValidation::kLegacy)
    status.Update(CheckLegacyNames(labels));
  if (!status.ok()) return WithContext(status, storage::DescribeKey(key));
  return key;
}

bool MakeSameKeys(const ScrapeConfig& a, const ScrapeConfig& b) {
  return a.honor_labels == b.honor_labels && a.limits == b.limits &&
         a.metric_relabel_configs == b.metric_relabel_configs &&
         a.metric_name_validation_scheme == b.metric_name_validation_scheme;
}

}  // namespace silverback::server::scrape
