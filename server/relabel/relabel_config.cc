// Reads a relabelling step, and refuses those that Prometheus refuses.
#include <absl/strings/ascii.h>
#include <fmt/format.h>
#include <re2/re2.h>

#include <algorithm>
#include <array>

#include "silverback/server/config/yaml_reader.h"
#include "silverback/server/relabel/relabel.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server {
namespace {

// In the order of RelabelAction.
constexpr std::array<std::string_view, 11> kRelabelActionNames = {
    "replace",  "keep",      "drop",      "keepequal", "dropequal", "hashmod",
    "labelmap", "labeldrop", "labelkeep", "lowercase", "uppercase"};

bool IsRelabelTarget(const std::string& name, bool needs_legacy_names, bool expands) {
  if (!needs_legacy_names) return !name.empty() && storage::IsUtf8(name);
  static const RE2 kWithGroups(R"((?:(?:[a-zA-Z_]|\$(?:\{\w+\}|\w+))+\w*)+)");
  return expands ? RE2::FullMatch(name, kWithGroups) : IsLegacyLabelName(name);
}

void CheckRelabelKeys(const RelabelConfig& config, std::string_view action, YamlMap& map) {
  using enum RelabelAction;
  const auto is = [&](auto... actions) { return ((config.action == actions) || ...); };
  const auto refuse_if = [&](bool is_set, std::string_view key) {
    if (is_set) map.Fail(key, "the action {} takes no '{}'", action, key);
  };
  const RelabelConfig defaults;
  if (is(kHashMod) && config.modulus == 0)
    map.Fail("modulus", "the action hashmod needs a 'modulus' above 0");
  if (is(kReplace, kHashMod, kLowercase, kUppercase, kKeepEqual, kDropEqual)) {
    if (config.target_label.empty()) {
      map.Fail("target_label", "the action {} needs 'target_label'", action);
    } else if (!IsRelabelTarget(config.target_label, config.needs_legacy_names, is(kReplace))) {
      map.Fail("target_label", "'{}' is not a valid label name", config.target_label);
    }
  }
  if (is(kLabelMap) && !IsRelabelTarget(config.replacement, config.needs_legacy_names, true))
    map.Fail("replacement", "'{}' is not a valid label name", config.replacement);
  if (is(kLowercase, kUppercase, kKeepEqual, kDropEqual, kLabelDrop, kLabelKeep))
    refuse_if(config.replacement != defaults.replacement, "replacement");
  if (is(kKeepEqual, kDropEqual, kLabelDrop, kLabelKeep)) {
    refuse_if(config.modulus != 0, "modulus");
    refuse_if(config.separator != defaults.separator, "separator");
  }
  if (is(kKeepEqual, kDropEqual)) refuse_if(config.regex != defaults.regex, "regex");
  if (is(kLabelDrop, kLabelKeep)) {
    refuse_if(!config.source_labels.empty(), "source_labels");
    refuse_if(!config.target_label.empty(), "target_label");
  }
  if (std::ranges::count(config.source_labels, "") > 0)
    map.Fail("source_labels", "a source label's name is empty");
}

}  // namespace

StatusOr<RelabelConfig> ParseRelabelConfig(const YamlNode& node, bool needs_legacy_names) {
  RelabelConfig config;
  config.needs_legacy_names = needs_legacy_names;
  YamlMap map(node, "a relabelling step");
  // As in Prometheus, a key without a value gives the empty text, and not the default.
  const auto read_text = [&](std::string_view key, std::string& text) {
    if (map.Take(key).is_present()) text.clear();
    map.Read(key, text);
  };
  std::string action = "replace";
  std::string pattern = config.regex.pattern();
  read_text("action", action);
  map.Read("source_labels", config.source_labels);
  read_text("separator", config.separator);
  read_text("regex", pattern);
  map.Read("modulus", config.modulus);
  read_text("target_label", config.target_label);
  read_text("replacement", config.replacement);
  SB_RETURN_IF_ERROR(map.Finish());

  absl::AsciiStrToLower(&action);
  const auto* const named = std::ranges::find(kRelabelActionNames, action);
  if (named == kRelabelActionNames.end()) {
    map.Fail("action", "unknown action '{}'; there are {}", action,
             fmt::join(kRelabelActionNames, ", "));
    return map.Finish();
  }
  config.action = static_cast<RelabelAction>(named - kRelabelActionNames.begin());
  if (pattern != config.regex.pattern()) {
    SB_ASSIGN_OR_RETURN(config.regex, node["regex"].Locate(RelabelRegex::Compile(pattern)));
  }
  CheckRelabelKeys(config, action, map);
  SB_RETURN_IF_ERROR(map.Finish());
  return config;
}

}  // namespace silverback::server
