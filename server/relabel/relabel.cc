#include "silverback/server/relabel/relabel.h"

#include <absl/container/inlined_vector.h>
#include <openssl/evp.h>
#include <re2/re2.h>

#include <algorithm>
#include <array>

#include "silverback/query/replacement.h"
#include "silverback/server/relabel/letter_case.h"
#include "silverback/storage/series/matcher.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server {
namespace {

constexpr std::string_view kMatchAllPattern = "(.*)";

using CaptureGroups = absl::InlinedVector<re2::StringPiece, 8>;

bool MatchesWhole(const RelabelRegex& regex, std::string_view text) {
  return RE2::FullMatch({text.data(), text.size()}, regex.compiled());
}

bool Capture(const RelabelRegex& regex, std::string_view text, CaptureGroups& groups) {
  const re2::StringPiece whole(text.data(), text.size());
  const int count = regex.compiled().NumberOfCapturingGroups() + 1;
  groups.assign(count, whole);
  return regex.pattern() == kMatchAllPattern ||
         regex.compiled().Match(whole, 0, text.size(), RE2::ANCHOR_BOTH, groups.data(), count);
}

std::string ExpandGroups(std::string_view text, const RelabelRegex& regex,
                         const CaptureGroups& groups) {
  return query::ExpandReplacement(text, regex.compiled(), groups, SIZE_MAX);
}

uint64_t Md5Tail(std::string_view text) {
  std::array<uint8_t, 16> digest{};
  EVP_Digest(text.data(), text.size(), digest.data(), nullptr, EVP_md5(), nullptr);
  uint64_t tail = 0;
  for (const uint8_t byte : std::span(digest).last(8)) tail = tail << 8 | byte;
  return tail;
}

void ReplaceLabel(const RelabelConfig& config, std::string_view source, LabelSet& labels) {
  CaptureGroups groups;
  if (!Capture(config.regex, source, groups)) return;
  const std::string name = ExpandGroups(config.target_label, config.regex, groups);
  if (config.needs_legacy_names ? IsLegacyLabelName(name) : !name.empty() && storage::IsUtf8(name))
    labels.Set(name, ExpandGroups(config.replacement, config.regex, groups));
}

void MapLabelNames(const RelabelConfig& config, LabelSet& labels) {
  std::vector<LabelSet::Label> copies;
  CaptureGroups groups;
  for (const auto& [name, value] : labels) {
    if (Capture(config.regex, name, groups))
      copies.push_back({ExpandGroups(config.replacement, config.regex, groups), value});
  }
  for (const auto& [name, value] : copies) {
    if (!name.empty()) labels.Set(name, value);
  }
}

bool RelabelOnce(const RelabelConfig& config, std::string_view source, LabelSet& labels) {
  using enum RelabelAction;
  switch (config.action) {
    case kKeep:
    case kDrop:
      return MatchesWhole(config.regex, source) == (config.action == kKeep);
    case kKeepEqual:
    case kDropEqual:
      return (labels.Get(config.target_label) == source) == (config.action == kKeepEqual);
    case kReplace:
      ReplaceLabel(config, source, labels);
      break;
    case kLowercase:
    case kUppercase:
      labels.Set(config.target_label,
                 config.action == kUppercase ? ToUpper(source) : ToLower(source));
      break;
    case kHashMod:
      labels.Set(config.target_label, std::to_string(Md5Tail(source) % config.modulus));
      break;
    case kLabelMap:
      MapLabelNames(config, labels);
      break;
    case kLabelDrop:
    case kLabelKeep:
      labels.RemoveIf([&](const LabelSet::Label& label) {
        return MatchesWhole(config.regex, label.name) == (config.action == kLabelDrop);
      });
      break;
  }
  return true;
}

}  // namespace

RelabelRegex::RelabelRegex() {
  static const std::shared_ptr<const RE2> kMatchAll =
      storage::CompileRegex(std::string(kMatchAllPattern), /*captures=*/true).value();
  compiled_ = kMatchAll;
}

StatusOr<RelabelRegex> RelabelRegex::Compile(std::string pattern) {
  RelabelRegex regex;
  SB_ASSIGN_OR_RETURN(regex.compiled_, storage::CompileRegex(pattern, /*captures=*/true));
  regex.pattern_ = std::move(pattern);
  return regex;
}

bool Relabel(std::span<const RelabelConfig> configs, LabelSet& labels) {
  std::string source;
  for (const RelabelConfig& config : configs) {
    source.clear();
    for (size_t i = 0; i < config.source_labels.size(); ++i) {
      if (i > 0) source += config.separator;
      source += labels.Get(config.source_labels[i]);
    }
    if (!RelabelOnce(config, source, labels)) return false;
  }
  return true;
}

}  // namespace silverback::server
