#include "silverback/server/relabel/relabel.h"

#include <absl/container/inlined_vector.h>
#include <absl/strings/ascii.h>
#include <openssl/evp.h>
#include <re2/re2.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <climits>
#include <clocale>
#include <cwchar>
#include <cwctype>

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

// A number with a leading zero is a name, as in Go.
re2::StringPiece GroupNamed(std::string_view name, const RelabelRegex& regex,
                            const CaptureGroups& groups) {
  size_t index = 0;
  const auto [end, error] = std::from_chars(name.data(), name.data() + name.size(), index);
  if (error == std::errc() && end == name.data() + name.size() && (name[0] != '0' || name == "0"))
    return index < groups.size() ? groups[index] : re2::StringPiece();
  const std::map<std::string, int>& named = regex.compiled().NamedCapturingGroups();
  const auto found = named.find(std::string(name));
  return found == named.end() ? re2::StringPiece() : groups[found->second];
}

// Replaces $name and ${name} with groups, and $$ with $. Any other $ stays.
std::string ExpandGroups(std::string_view text, const RelabelRegex& regex,
                         const CaptureGroups& groups) {
  std::string out;
  for (size_t at = text.find('$'); at != std::string_view::npos; at = text.find('$')) {
    out += text.substr(0, at);
    text.remove_prefix(at + 1);
    const size_t braces = text.starts_with('{') ? 1 : 0;
    size_t end = braces;
    while (end < text.size() && (absl::ascii_isalnum(text[end]) || text[end] == '_')) ++end;
    if (end == braces || (braces == 1 && !text.substr(end).starts_with('}'))) {
      out += '$';
      if (text.starts_with('$')) text.remove_prefix(1);
      continue;
    }
    const re2::StringPiece group = GroupNamed(text.substr(braces, end - braces), regex, groups);
    out.append(group.begin(), group.end());
    text.remove_prefix(end + braces);
  }
  return out += text;
}

uint64_t Md5Tail(std::string_view text) {
  std::array<uint8_t, 16> digest{};
  EVP_Digest(text.data(), text.size(), digest.data(), nullptr, EVP_md5(), nullptr);
  uint64_t tail = 0;
  for (const uint8_t byte : std::span(digest).last(8)) tail = tail << 8 | byte;
  return tail;
}

// The C library's UTF-8 locale knows the case of every letter.
std::string WithLetterCase(std::string_view text, bool is_upper) {
  static const locale_t kUtf8 = ::newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr);
  const locale_t before = ::uselocale(kUtf8);
  std::string out;
  while (!text.empty()) {
    std::mbstate_t state{};
    wchar_t letter = 0;
    size_t size = std::mbrtowc(&letter, text.data(), text.size(), &state);
    if (size == 0 || size > text.size()) {
      out += text.front();
      size = 1;
    } else {
      std::array<char, MB_LEN_MAX> bytes;
      const wint_t changed = is_upper ? std::towupper(letter) : std::towlower(letter);
      out.append(bytes.data(), std::wcrtomb(bytes.data(), static_cast<wchar_t>(changed), &state));
    }
    text.remove_prefix(size);
  }
  ::uselocale(before);
  return out;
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
      labels.Set(config.target_label, WithLetterCase(source, config.action == kUppercase));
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
