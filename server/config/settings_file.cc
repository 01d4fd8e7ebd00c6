#include "silverback/server/config/settings_file.h"

#include <fmt/format.h>
#include <yaml-cpp/eventhandler.h>
#include <yaml-cpp/yaml.h>

#include <algorithm>
#include <set>
#include <sstream>

#include "silverback/base/duration.h"
#include "silverback/formats/io/whole_file.h"
#include "silverback/query/selector_parser.h"
#include "silverback/server/config/flag_sources.h"

namespace silverback::server {
namespace {

using storage::kForever;
using YAML::Node;

constexpr size_t kMaxFileBytes = size_t{1} << 20;
// YAML aliases let a short file expand into a huge one, so lists and maps have a limit too.
constexpr size_t kMaxEntries = 1000;

template <typename... Args>
Status At(const Node& node, fmt::format_string<Args...> format, Args&&... args) {
  return Invalid("{}: {}", node.Mark().line + 1, fmt::format(format, std::forward<Args>(args)...));
}

using Keys = std::initializer_list<std::string_view>;

Status CheckMap(const Node& map, std::string_view what, Keys required, Keys optional) {
  std::vector<std::string_view> known(required);
  known.insert(known.end(), optional);
  if (!map.IsMap())
    return At(map, "{} must be a map with the keys {}", what, fmt::join(known, ", "));
  std::set<std::string, std::less<>> seen;
  for (const auto& entry : map) {
    const std::string& key = entry.first.Scalar();
    if (std::ranges::count(known, key) == 0) {
      return At(entry.first, "unknown key '{}'; {} has {}", key, what, fmt::join(known, ", "));
    }
    if (!seen.insert(key).second) return At(entry.first, "'{}' is given twice", key);
    if (entry.second.IsNull() && key != "rollups") return At(entry.first, "'{}' has no value", key);
  }
  for (const std::string_view key : required) {
    if (!seen.contains(key)) return At(map, "{} needs '{}'", what, key);
  }
  return OkStatus();
}

// A list that is absent or has no value is empty.
StatusOr<std::vector<Node>> ListOf(const Node& map, const char* key) {
  const Node list = map[key];
  if (!list || list.IsNull()) return std::vector<Node>();
  if (!list.IsSequence() || list.size() > kMaxEntries)
    return At(list, "'{}' must be a list of up to {}", key, kMaxEntries);
  return std::vector<Node>(list.begin(), list.end());
}

template <typename T>
StatusOr<T> WithLine(const Node& node, const StatusOr<T>& result) {
  return result.ok() ? result : At(node, "{}", MessageOf(result.status()));
}

StatusOr<int64_t> DurationOf(const Node& map, const char* key) {
  const std::optional<int64_t> ms = ParseDuration(map[key].Scalar());
  if (ms > 0) return *ms;
  return At(map[key], "'{}' must be a duration such as 5m, 26h or 30d, not '{}'", key,
            map[key].Scalar());
}

StatusOr<int64_t> KeepOf(const Node& map) {
  if (!map["keep"] || map["keep"].Scalar() == "forever") return kForever;
  return DurationOf(map, "keep");
}

std::string KeepText(int64_t ms) { return ms == kForever ? "ever" : FormatDuration(ms); }

StatusOr<storage::TierPolicy> ParseTier(const Node& node) {
  SB_RETURN_IF_ERROR(CheckMap(node, "a rollup", {"step"}, {"keep", "aggregates"}));
  storage::TierPolicy tier;
  SB_ASSIGN_OR_RETURN(tier.step_ms, DurationOf(node, "step"));
  if (!storage::IsTierStep(tier.step_ms))
    return At(node["step"], "a step must be whole seconds, up to a year");
  SB_ASSIGN_OR_RETURN(tier.keep_ms, KeepOf(node));
  SB_ASSIGN_OR_RETURN(const std::vector<Node> names, ListOf(node, "aggregates"));
  if (node["aggregates"]) tier.aggregates = 0;
  for (const Node& name : names) {
    const auto* found =
        std::ranges::find(storage::kNamedAggregates, name.Scalar(), &storage::NamedAggregate::name);
    if (found == storage::kNamedAggregates.end()) {
      return At(name,
                "unknown aggregate '{}'; there are count, sum, min, max, first, last and increase",
                name.Scalar());
    }
    tier.aggregates |= found->bits;
  }
  return tier;
}

Status CheckCoarser(const Node& node, const storage::TierPolicy& tier,
                    const storage::TierPolicy& finer) {
  const std::string step = FormatDuration(tier.step_ms);
  const std::string finer_step = FormatDuration(finer.step_ms);
  if (tier.step_ms <= finer.step_ms) {
    return At(node, "the step {} comes after {}; list the finest first, and each once", step,
              finer_step);
  }
  if (tier.step_ms % finer.step_ms != 0)
    return At(node, "the step {} does not divide the next, {}", finer_step, step);
  if (tier.keep_ms < finer.keep_ms) {
    return At(node, "the {} tier is kept for {}, less than the finer {} tier, for {}", step,
              KeepText(tier.keep_ms), finer_step, KeepText(finer.keep_ms));
  }
  if ((tier.aggregates & ~finer.aggregates) != 0) {
    return At(node,
              "the {} tier keeps aggregates that the finer {} tier, which it is made from, lacks",
              step, finer_step);
  }
  return OkStatus();
}

StatusOr<storage::LossyPolicy> ParseLossy(const Node& node, int64_t keep_ms) {
  SB_RETURN_IF_ERROR(CheckMap(node, "'lossy'", {"after", "max_error"}, {"codec"}));
  storage::LossyPolicy lossy;
  SB_ASSIGN_OR_RETURN(lossy.after_ms, DurationOf(node, "after"));
  if (lossy.after_ms >= keep_ms)
    return At(node["after"], "raw samples are gone by then: they are kept for {}",
              KeepText(keep_ms));
  SB_ASSIGN_OR_RETURN(lossy.bound, WithLine(node["max_error"],
                                            codecs::ErrorBound::Parse(node["max_error"].Scalar())));
  const std::string name = node["codec"] ? node["codec"].Scalar() : "modelar";
  std::vector<std::string_view> names;
  for (const codecs::RegisteredValueCodec& entry : codecs::ValueCodecs()) {
    if (entry.role != codecs::Role::kLossy) continue;
    names.push_back(entry.name);
    if (entry.name == name) lossy.codec = &entry;
  }
  if (lossy.codec != nullptr) return lossy;
  return At(node["codec"], "'{}' is no lossy codec; there are {}", name, fmt::join(names, ", "));
}

StatusOr<storage::Policy> ParsePolicy(const Node& node) {
  SB_RETURN_IF_ERROR(CheckMap(node, "a policy", {"match"}, {"keep", "codec", "rollups", "lossy"}));
  storage::Policy policy;
  if (!node["match"].IsScalar())
    return At(node["match"], "put the selector in quotes, as in '{{job=\"node\"}}'");
  policy.match = node["match"].Scalar();
  SB_ASSIGN_OR_RETURN(policy.selector, WithLine(node["match"], query::ParseSelector(policy.match)));
  SB_ASSIGN_OR_RETURN(policy.keep_ms, KeepOf(node));
  if (node["codec"]) {
    SB_ASSIGN_OR_RETURN(
        policy.codec, WithLine(node["codec"], codecs::CodecChoice::Named(node["codec"].Scalar())));
  }
  SB_ASSIGN_OR_RETURN(const std::vector<Node> rollups, ListOf(node, "rollups"));
  for (const Node& rollup : rollups) {
    SB_ASSIGN_OR_RETURN(const storage::TierPolicy tier, ParseTier(rollup));
    if (!policy.tiers.empty()) SB_RETURN_IF_ERROR(CheckCoarser(rollup, tier, policy.tiers.back()));
    // If raw samples are kept for ever, a tier only speeds up queries, and may expire before them.
    if (policy.keep_ms != kForever && tier.keep_ms < policy.keep_ms) {
      return At(rollup, "the {} tier is kept for {}, less than the raw samples, for {}",
                FormatDuration(tier.step_ms), KeepText(tier.keep_ms), KeepText(policy.keep_ms));
    }
    policy.tiers.push_back(tier);
  }
  if (node["lossy"]) {
    SB_ASSIGN_OR_RETURN(policy.lossy, ParseLossy(node["lossy"], policy.keep_ms));
  }
  return policy;
}

// At a stray comma, yaml-cpp finds one empty document after another, for ever.
std::optional<YAML::Mark> FindParserStall(const std::string& text) {
  struct Starts : YAML::EventHandler {
    void OnDocumentStart(const YAML::Mark& mark) override {
      is_stuck = last && last->pos == mark.pos;
      last = mark;
    }
    void OnDocumentEnd() override {}
    void OnNull(const YAML::Mark& /*mark*/, YAML::anchor_t /*anchor*/) override {}
    void OnAlias(const YAML::Mark& /*mark*/, YAML::anchor_t /*anchor*/) override {}
    void OnScalar(const YAML::Mark& /*mark*/, const std::string& /*tag*/, YAML::anchor_t /*anchor*/,
                  const std::string& /*value*/) override {}
    void OnSequenceStart(const YAML::Mark& /*mark*/, const std::string& /*tag*/,
                         YAML::anchor_t /*anchor*/, YAML::EmitterStyle::value /*style*/) override {}
    void OnSequenceEnd() override {}
    void OnMapStart(const YAML::Mark& /*mark*/, const std::string& /*tag*/,
                    YAML::anchor_t /*anchor*/, YAML::EmitterStyle::value /*style*/) override {}
    void OnMapEnd() override {}

    std::optional<YAML::Mark> last;
    bool is_stuck = false;
  };
  std::istringstream input(text);
  Starts starts;
  for (YAML::Parser parser(input); parser.HandleNextDocument(starts);) {
    if (starts.is_stuck) return starts.last;
  }
  return std::nullopt;
}

StatusOr<std::vector<FlagSetting>> ParseFlags(std::string_view name, const Node& file) {
  if (!file.IsMap() || file.size() > kMaxEntries)
    return At(file, "the file must be a map, with the key policies and those of flags");
  std::vector<FlagSetting> flags;
  std::set<std::string> seen;
  size_t bytes = 0;
  for (const auto& entry : file) {
    std::string key = entry.first.Scalar();
    std::ranges::replace(key, '-', '_');
    if (!seen.insert(key).second) return At(entry.first, "'{}' is given twice", key);
    if (key == "policies") continue;
    if (entry.second.IsNull()) return At(entry.first, "'{}' has no value", key);
    std::vector<Node> values = {entry.second};
    if (entry.second.IsSequence()) {
      SB_ASSIGN_OR_RETURN(values, ListOf(file, entry.first.Scalar().c_str()));
    }
    flags.push_back({key, {}, fmt::format("{}:{}", name, entry.first.Mark().line + 1)});
    for (const Node& value : values) {
      if (!value.IsScalar())
        return At(entry.first, "'{}' must have a plain value; put an address in quotes", key);
      bytes += value.Scalar().size() + 1;
      if (bytes > kMaxFileBytes)
        return At(entry.first, "the values are over {} bytes", kMaxFileBytes);
      flags.back().values.push_back(value.Scalar());
    }
  }
  return flags;
}

StatusOr<SettingsFile> ParseFile(std::string_view name, const std::string& text) {
  if (text.size() > kMaxFileBytes) return Invalid("1: the file is over {} bytes", kMaxFileBytes);
  std::vector<Node> documents;
  try {
    if (const std::optional<YAML::Mark> stuck = FindParserStall(text))
      return Invalid("{}: this is not YAML: a stray character", stuck->line + 1);
    documents = YAML::LoadAll(text);
  } catch (const YAML::Exception& error) {
    return Invalid("{}: this is not YAML: {}", error.mark.line + 1, error.msg);
  }
  std::erase_if(documents, [](const Node& document) { return document.IsNull(); });
  if (documents.empty()) return SettingsFile();
  if (documents.size() > 1) return At(documents[1], "the file must be one YAML document");
  SB_ASSIGN_OR_RETURN(std::vector<FlagSetting> flags, ParseFlags(name, documents[0]));
  SB_ASSIGN_OR_RETURN(const std::vector<Node> entries, ListOf(documents[0], "policies"));
  storage::Policies policies;
  storage::RegexQuota regexes;
  for (const Node& entry : entries) {
    SB_ASSIGN_OR_RETURN(policies.emplace_back(), ParsePolicy(entry));
    for (const storage::Matcher& matcher : policies.back().selector) {
      if (const Status charged = regexes.Charge(matcher); !charged.ok())
        return At(entry, "{}", MessageOf(charged));
    }
  }
  SettingsFile file{std::move(flags), std::move(policies)};
  if (const Node written = std::as_const(documents[0])["policies"]) {
    Node alone;
    alone["policies"] = written;
    file.policies_text = YAML::Dump(alone);
  }
  return file;
}

}  // namespace

StatusOr<SettingsFile> ParseSettingsFile(std::string_view name, const std::string& text) {
  StatusOr<SettingsFile> file = ParseFile(name, text);
  if (!file.ok()) return Invalid("{}:{}", name, MessageOf(file.status()));
  // The flags are checked now, so that a mistake shows at the next reload and not at the next
  // restart.
  SB_RETURN_IF_ERROR(CheckFlags(file->flags));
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
