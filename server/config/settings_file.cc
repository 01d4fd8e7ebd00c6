#include "silverback/server/config/settings_file.h"

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "silverback/base/duration.h"
#include "silverback/formats/io/whole_file.h"
#include "silverback/query/selector_parser.h"
#include "silverback/server/config/flag_sources.h"
#include "silverback/server/config/yaml_reader.h"

namespace silverback::server {
namespace {

using storage::kForever;

constexpr size_t kMaxFileBytes = size_t{1} << 20;
// YAML aliases let a short file expand into a huge one, so lists and maps have a limit too.
constexpr size_t kMaxEntries = 1000;

using Keys = std::initializer_list<std::string_view>;

Status CheckMap(const YamlNode& node, std::string_view what, Keys required, Keys optional) {
  YamlMap map(node, what);
  for (const std::string_view key : required) map.Require(key);
  for (const std::string_view key : optional) {
    if (map.Take(key).is_present() && key != "rollups") map.Require(key);
  }
  return map.Finish();
}

// A list that is absent or has no value is empty.
StatusOr<std::span<const YamlNode>> ListOf(const YamlNode& map, std::string_view key) {
  const YamlNode list = map[key];
  if (list.is_null() || (list.is_list() && list.items().size() <= kMaxEntries)) return list.items();
  return list.Invalid("'{}' must be a list of up to {}", key, kMaxEntries);
}

StatusOr<int64_t> DurationOf(const YamlNode& map, const char* key) {
  const std::optional<int64_t> ms = ParseDuration(map[key].text());
  if (ms > 0) return *ms;
  return map[key].Invalid("'{}' must be a duration such as 5m, 26h or 30d, not '{}'", key,
                          map[key].text());
}

StatusOr<int64_t> KeepOf(const YamlNode& map) {
  if (!map["keep"].is_present() || map["keep"].text() == "forever") return kForever;
  return DurationOf(map, "keep");
}

std::string KeepText(int64_t ms) { return ms == kForever ? "ever" : FormatDuration(ms); }

StatusOr<storage::TierPolicy> ParseTier(const YamlNode& node) {
  SB_RETURN_IF_ERROR(CheckMap(node, "a rollup", {"step"}, {"keep", "aggregates"}));
  storage::TierPolicy tier;
  SB_ASSIGN_OR_RETURN(tier.step_ms, DurationOf(node, "step"));
  if (!storage::IsTierStep(tier.step_ms))
    return node["step"].Invalid("a step must be whole seconds, up to a year");
  SB_ASSIGN_OR_RETURN(tier.keep_ms, KeepOf(node));
  SB_ASSIGN_OR_RETURN(const auto names, ListOf(node, "aggregates"));
  if (node["aggregates"].is_present()) tier.aggregates = 0;
  for (const YamlNode& name : names) {
    const auto* found =
        std::ranges::find(storage::kNamedAggregates, name.text(), &storage::NamedAggregate::name);
    if (found == storage::kNamedAggregates.end()) {
      return name.Invalid(
          "unknown aggregate '{}'; there are count, sum, min, max, first, last and increase",
          name.text());
    }
    tier.aggregates |= found->bits;
  }
  return tier;
}

Status CheckCoarser(const YamlNode& node, const storage::TierPolicy& tier,
                    const storage::TierPolicy& finer) {
  const std::string step = FormatDuration(tier.step_ms);
  const std::string finer_step = FormatDuration(finer.step_ms);
  if (tier.step_ms <= finer.step_ms) {
    return node.Invalid("the step {} comes after {}; list the finest first, and each once", step,
                        finer_step);
  }
  if (tier.step_ms % finer.step_ms != 0)
    return node.Invalid("the step {} does not divide the next, {}", finer_step, step);
  if (tier.keep_ms < finer.keep_ms) {
    return node.Invalid("the {} tier is kept for {}, less than the finer {} tier, for {}", step,
                        KeepText(tier.keep_ms), finer_step, KeepText(finer.keep_ms));
  }
  if ((tier.aggregates & ~finer.aggregates) != 0) {
    return node.Invalid(
        "the {} tier keeps aggregates that the finer {} tier, which it is made from, lacks", step,
        finer_step);
  }
  return OkStatus();
}

StatusOr<storage::LossyPolicy> ParseLossy(const YamlNode& node, int64_t keep_ms) {
  SB_RETURN_IF_ERROR(CheckMap(node, "'lossy'", {"after", "max_error"}, {"codec"}));
  storage::LossyPolicy lossy;
  SB_ASSIGN_OR_RETURN(lossy.after_ms, DurationOf(node, "after"));
  if (lossy.after_ms >= keep_ms)
    return node["after"].Invalid("raw samples are gone by then: they are kept for {}",
                                 KeepText(keep_ms));
  SB_ASSIGN_OR_RETURN(
      lossy.bound, node["max_error"].Locate(codecs::ErrorBound::Parse(node["max_error"].text())));
  const std::string name = node["codec"].is_present() ? node["codec"].text() : "modelar";
  std::vector<std::string_view> names;
  for (const codecs::RegisteredValueCodec& entry : codecs::ValueCodecs()) {
    if (entry.role != codecs::Role::kLossy) continue;
    names.push_back(entry.name);
    if (entry.name == name) lossy.codec = &entry;
  }
  if (lossy.codec != nullptr) return lossy;
  return node["codec"].Invalid("'{}' is no lossy codec; there are {}", name,
                               fmt::join(names, ", "));
}

StatusOr<storage::Policy> ParsePolicy(const YamlNode& node) {
  SB_RETURN_IF_ERROR(CheckMap(node, "a policy", {"match"}, {"keep", "codec", "rollups", "lossy"}));
  storage::Policy policy;
  if (!node["match"].is_scalar())
    return node["match"].Invalid("put the selector in quotes, as in '{{job=\"node\"}}'");
  policy.match = node["match"].text();
  SB_ASSIGN_OR_RETURN(policy.selector, node["match"].Locate(query::ParseSelector(policy.match)));
  SB_ASSIGN_OR_RETURN(policy.keep_ms, KeepOf(node));
  if (node["codec"].is_present()) {
    SB_ASSIGN_OR_RETURN(policy.codec,
                        node["codec"].Locate(codecs::CodecChoice::Named(node["codec"].text())));
  }
  SB_ASSIGN_OR_RETURN(const auto rollups, ListOf(node, "rollups"));
  for (const YamlNode& rollup : rollups) {
    SB_ASSIGN_OR_RETURN(const storage::TierPolicy tier, ParseTier(rollup));
    if (!policy.tiers.empty()) SB_RETURN_IF_ERROR(CheckCoarser(rollup, tier, policy.tiers.back()));
    // If raw samples are kept for ever, a tier only speeds up queries, and may expire before them.
    if (policy.keep_ms != kForever && tier.keep_ms < policy.keep_ms) {
      return rollup.Invalid("the {} tier is kept for {}, less than the raw samples, for {}",
                            FormatDuration(tier.step_ms), KeepText(tier.keep_ms),
                            KeepText(policy.keep_ms));
    }
    policy.tiers.push_back(tier);
  }
  if (node["lossy"].is_present()) {
    SB_ASSIGN_OR_RETURN(policy.lossy, ParseLossy(node["lossy"], policy.keep_ms));
  }
  return policy;
}

StatusOr<std::vector<FlagSetting>> ParseFlags(const YamlNode& file) {
  if (!file.is_map() || file.entries().size() > kMaxEntries)
    return file.Invalid("the file must be a map, with the key policies and those of flags");
  std::vector<FlagSetting> flags;
  std::set<std::string> seen;
  size_t bytes = 0;
  for (const YamlEntry& entry : file.entries()) {
    std::string key = entry.key.text();
    std::ranges::replace(key, '-', '_');
    if (!seen.insert(key).second) return entry.key.Invalid("'{}' is given twice", key);
    if (key == "policies") continue;
    if (entry.value.is_null()) return entry.key.Invalid("'{}' has no value", key);
    std::span<const YamlNode> values(&entry.value, 1);
    if (entry.value.is_list()) {
      SB_ASSIGN_OR_RETURN(values, ListOf(file, entry.key.text()));
    }
    flags.push_back({key, {}, entry.key.location()});
    for (const YamlNode& value : values) {
      if (!value.is_scalar())
        return entry.key.Invalid("'{}' must have a plain value; put an address in quotes", key);
      bytes += value.text().size() + 1;
      if (bytes > kMaxFileBytes)
        return entry.key.Invalid("the values are over {} bytes", kMaxFileBytes);
      flags.back().values.push_back(value.text());
    }
  }
  return flags;
}

StatusOr<SettingsFile> ParseFile(std::string_view name, const std::string& text) {
  SB_ASSIGN_OR_RETURN(const YamlNode document, YamlNode::Parse(name, text, kMaxFileBytes));
  if (document.is_null()) return SettingsFile();
  SB_ASSIGN_OR_RETURN(std::vector<FlagSetting> flags, ParseFlags(document));
  SB_ASSIGN_OR_RETURN(const auto entries, ListOf(document, "policies"));
  storage::Policies policies;
  storage::RegexQuota regexes;
  for (const YamlNode& entry : entries) {
    SB_ASSIGN_OR_RETURN(policies.emplace_back(), ParsePolicy(entry));
    for (const storage::Matcher& matcher : policies.back().selector) {
      if (const Status charged = regexes.Charge(matcher); !charged.ok())
        return entry.Locate(charged);
    }
  }
  SettingsFile file{std::move(flags), std::move(policies)};
  if (document["policies"].is_present()) file.policies_text = CopyYamlKey(text, "policies");
  return file;
}

}  // namespace

StatusOr<SettingsFile> ParseSettingsFile(std::string_view name, const std::string& text) {
  SB_ASSIGN_OR_RETURN(SettingsFile file, ParseFile(name, text));
  // The flags are checked now, so that a mistake shows at the next reload and not at the next
  // restart.
  SB_RETURN_IF_ERROR(CheckFlags(file.flags));
  return file;
}

StatusOr<SettingsFile> ReadSettingsFile(const std::string& path) {
  SB_ASSIGN_OR_RETURN(const Bytes text, formats::ReadWholeFile(path));
  return ParseSettingsFile(path, std::string(AsText(text)));
}

std::vector<std::string_view> AggregateNames(const storage::TierPolicy& tier) {
  std::vector<std::string_view> names;
  for (const auto& [name, bits] : storage::kNamedAggregates) {
    if ((bits & ~tier.aggregates) == 0) names.push_back(name);
  }
  return names;
}

}  // namespace silverback::server
