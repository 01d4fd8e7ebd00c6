#include "silverback/formats/influx_contexts.h"

#include <absl/strings/ascii.h>

#include <algorithm>

namespace silverback::formats {
namespace {

// Telegraf's plugins use `db` and `database` for tags of their own.
constexpr std::string_view kDatabaseTag = "influx_db";
constexpr std::string_view kPolicyTag = "influx_rp";

// The name keeps its escapes.
std::string MeasurementOf(std::string_view line) {
  line.remove_prefix(std::min(line.find_first_not_of(" \t"), line.size()));
  size_t end = 0;
  while (end < line.size() && line[end] != ',' && line[end] != ' ')
    end += line[end] == '\\' ? 2 : 1;
  return std::string(line.substr(0, end));
}

}  // namespace

StatusOr<InfluxContexts> InfluxContexts::Scan(LineReader& lines, const ReadOptions& options,
                                              SampleSink& sink) {
  InfluxContexts contexts;
  for (const std::string& label : options.label_columns) {
    if (label != kDatabaseTag && label != kPolicyTag) {
      return Invalid("{}: it is Influx lines, so --label takes only {} or {}", lines.name(),
                     kDatabaseTag, kPolicyTag);
    }
    (label == kDatabaseTag ? contexts.always_tags_database_ : contexts.always_tags_policy_) = true;
  }
  SB_RETURN_IF_ERROR(lines.Rewind());
  // An error ends the scan. The reading reports it, once it has stored what comes before.
  while (const std::optional<std::string_view> line = lines.Next().value_or(std::nullopt)) {
    if (IsCommentOrBlank(*line)) {
      contexts.Follow(*line);
      continue;
    }
    if (contexts.database_.empty() && contexts.policy_.empty()) break;
    Measurement& measurement = contexts.measurements_[MeasurementOf(*line)];
    const auto first = measurement.policies.try_emplace(contexts.database_, contexts.policy_).first;
    measurement.has_several_policies |= first->second != contexts.policy_;
  }
  if (contexts.measurements_.empty() && !options.label_columns.empty())
    return Invalid("{}: it names no database, so --label does not apply", lines.name());
  contexts.ReportTags(lines.name(), sink);
  contexts.database_ = contexts.policy_ = "";
  return contexts;
}

void InfluxContexts::ReportTags(const std::string& file, SampleSink& sink) const {
  size_t in_databases = 0;
  size_t in_policies = 0;
  for (const auto& [name, measurement] : measurements_) {
    in_databases += measurement.policies.size() > 1 ? 1 : 0;
    in_policies += measurement.has_several_policies ? 1 : 0;
  }
  const auto report = [&](size_t count, std::string_view places, std::string_view tag) {
    if (count == 0) return;
    sink.ReportLayout(fmt::format("{}: measurements in several {}, which get the label {}: {}",
                                  file, places, tag, count));
  };
  report(in_databases, "databases", kDatabaseTag);
  report(in_policies, "retention policies", kPolicyTag);
}

void InfluxContexts::Follow(std::string_view comment) {
  const auto take = [&](std::string_view key, std::string& target) {
    const size_t at = comment.find(key);
    if (at == std::string_view::npos) return;
    target = comment.substr(at + key.size());
    absl::StripAsciiWhitespace(&target);
  };
  take("CONTEXT-DATABASE:", database_);
  take("CONTEXT-RETENTION-POLICY:", policy_);
}

void InfluxContexts::AddTags(std::string_view text, InfluxPoint& point) const {
  if (measurements_.empty()) return;
  const auto found = measurements_.find(MeasurementOf(text));
  if (found == measurements_.end()) return;
  if (always_tags_database_ || found->second.policies.size() > 1)
    point.tags.emplace_back(kDatabaseTag, database_);
  if (always_tags_policy_ || found->second.has_several_policies)
    point.tags.emplace_back(kPolicyTag, policy_);
}

}  // namespace silverback::formats
