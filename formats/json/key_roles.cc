#include "silverback/formats/json/key_roles.h"

#include <absl/container/flat_hash_map.h>
#include <absl/hash/hash.h>
#include <absl/strings/ascii.h>

#include <algorithm>

#include "silverback/formats/csv/csv_cells.h"
#include "silverback/formats/csv/csv_identifiers.h"
#include "silverback/formats/text/date_text.h"
#include "silverback/formats/text/quantity_text.h"

namespace silverback::formats {
namespace {

using Scope = JsonRecord::Scope;

// A key with more values than this is not made a label unasked.
constexpr size_t kMaxDistinctValues = 10'000;
// A key with no more values than this, which recur, holds names rather than readings or times.
constexpr size_t kFewValues = 8;

bool IsListed(const std::vector<std::string>& names, const std::string& name) {
  return std::ranges::count(names, name) > 0;
}

// True for id, sensor_id and deviceId, but not for humid.
bool EndsInId(std::string_view name) {
  if (name.size() < 2 || !IsOneOf(name.substr(name.size() - 2), {"id"})) return false;
  return name.size() == 2 || !absl::ascii_isalpha(name[name.size() - 3]) ||
         (name[name.size() - 2] == 'I' && absl::ascii_islower(name[name.size() - 3]));
}

// True for a name whose numbers identify something rather than measure it.
bool NamesIdentifier(std::string_view name) {
  return EndsInId(name) ||
         IsOneOf(name.substr(name.find_last_of("_.- ") + 1),
                 {"sensor",    "device", "host",   "node",     "instance", "station",    "site",
                  "room",      "floor",  "rack",   "zone",     "channel",  "port",       "shard",
                  "partition", "slot",   "serial", "code",     "status",   "zip",        "version",
                  "name",      "pid",    "le",     "quantile", "metric",   "measurement"}) ||
         name == "__name__";
}

}  // namespace

void KeyRoles::Key::Add(const JsonRecord::Member& member, const ReadOptions& options) {
  const std::string_view text = member.text;
  if (member.is_quoted && IsNullMarker(text)) return;
  if (distinct.size() <= kMaxDistinctValues) distinct.insert(absl::Hash<std::string_view>()(text));
  // A quoted 007 is a code, and a quoted boolean a word.
  const bool is_code = text.size() > 1 && text[0] == '0' && absl::ascii_isdigit(text[1]);
  if (!member.is_quoted || (!is_code && !ParseBoolean(text) && NumberOf(member, options))) {
    ++(member.is_quoted ? quoted_numbers : bare_numbers);
    fractions += text.find_first_not_of("-0123456789") == std::string_view::npos ? 0 : 1;
    return;
  }
  // Both counts matter only while they cover every text.
  if (times == texts && (ParseIsoTime(text) || ParseTimeOfDay(text))) ++times;
  if (const auto quantity = formatted == texts ? SplitQuantity(text) : std::nullopt) {
    const bool is_marked = text.find_first_of(".,%") != std::string_view::npos;
    const bool is_scaled = IsScaledUnit(quantity->unit);
    const bool is_spaced = IsNumberWithUnit(text);
    // Without a space or a mark, as in 5m or 4B, it may as well be a name.
    const bool is_attached = is_scaled && (is_marked || quantity->unit.size() > 1);
    if (is_spaced || is_attached || (is_marked && IsNumber(text))) {
      ++formatted;
      has_mark |= is_marked;
      has_known_unit |= is_spaced && (is_scaled || quantity->unit.starts_with("°"));
    }
  }
  ++texts;
}

// True for readings such as "21,5" or "12 ms", but not for a few fixed words such as "200 OK".
bool KeyRoles::Key::HoldsFormattedNumbers() const {
  return texts > 0 && formatted == texts && distinct.size() > 1 &&
         (has_mark || distinct.size() > kFewValues || (has_known_unit && !recurs()));
}

KeyRoles::Key& KeyRoles::KeyOf(const JsonRecord::Member& member) {
  const auto [entry, is_new] = keys_.try_emplace({member.scope, std::string(member.key)});
  if (is_new) {
    entry->second.name = member.key;
    entry->second.scope = member.scope;
  }
  return entry->second;
}

KeyRole KeyRoles::RoleOf(const JsonRecord::Member& member) {
  const size_t known = keys_.size();
  Key& key = KeyOf(member);
  if (keys_.size() > known) {
    key.Add(member, options_);
    key.role = Decide(key);
  }
  return key.role;
}

bool KeyRoles::IsNamedByFlag(const Key& key) const {
  return IsListed(options_.label_columns, key.name) || IsListed(options_.value_columns, key.name) ||
         IsListed(options_.skipped_columns, key.name);
}

KeyRole KeyRoles::Decide(const Key& key) const {
  using enum KeyRole;
  if (IsListed(options_.skipped_columns, key.name)) return kLeftOut;
  if (IsListed(options_.label_columns, key.name)) return kLabel;
  if (IsListed(options_.value_columns, key.name)) return kValue;
  if (key.scope == Scope::kTags) return kLabel;
  if (key.scope == Scope::kFields) return key.bare_numbers > 0 ? kValue : kStringField;
  const size_t numbers = key.bare_numbers + key.quoted_numbers;
  const size_t distinct = key.distinct.size();
  const bool has_few_values = distinct <= kFewValues && key.recurs();
  // A further time would make a series of every record.
  if (numbers == 0)
    return key.times == key.texts && distinct > 1 && !has_few_values ? kLeftOut : kLabel;
  if (NamesIdentifier(key.name) && (key.bare_numbers == 0 || key.texts > 0)) return kLabel;
  if (key.texts > numbers && key.fractions == 0) return kLabel;
  if (has_bare_numbers_ && key.bare_numbers == 0 && has_few_values && key.name != "value" &&
      (distinct == 1 || (key.is_whole() && KindOfName(key.name) != IdentifierName::kNone)))
    return kLabel;
  // An id that comes back names a source, while one that never does counts the records.
  const bool names_source = distinct > 1 && distinct <= kMaxDistinctValues && key.recurs();
  return EndsInId(key.name) && key.is_whole() && names_source ? kLabel : kValue;
}

Status KeyRoles::ForEachRecord(JsonObjects& objects,
                               absl::FunctionRef<void(const JsonRecord&)> visit) const {
  SB_RETURN_IF_ERROR(objects.Rewind());
  json::parser parser;
  // Faults are passed over, because the reading that follows reports them.
  while (const std::optional<std::string_view> text = objects.Next().value_or(std::nullopt)) {
    try {
      json::document document = parser.iterate(*text, text->size() + LineReader::kPadding);
      if (ShapeOf(document) != JsonShape::kRecord) continue;
      if (const auto record = JsonRecord::Parse(document, options_); record.ok()) visit(*record);
    } catch (const simdjson::simdjson_error&) {
      continue;
    }
  }
  return OkStatus();
}

Status KeyRoles::Learn(JsonObjects& objects) {
  SB_RETURN_IF_ERROR(ForEachRecord(objects, [&](const JsonRecord& record) {
    ++records_;
    for (const JsonRecord::Member& member : record.members) KeyOf(member).Add(member, options_);
  }));
  if (records_ == 0) return OkStatus();
  for (const auto& [id, key] : keys_) has_bare_numbers_ |= key.bare_numbers > 0;
  for (auto& [id, key] : keys_) key.role = Decide(key);
  SB_RETURN_IF_ERROR(WithContext(CheckFlagsAndFormats(), objects.name()));
  return SeparateRecords(objects);
}

Status KeyRoles::CheckFlagsAndFormats() const {
  for (const std::string& name : options_.label_columns) {
    if (std::ranges::none_of(keys_, [&](const auto& entry) { return entry.second.name == name; }))
      return Invalid("no record has the key '{}'", Snippet(name));
  }
  for (const auto& [id, key] : keys_) {
    if (key.role != KeyRole::kLabel || key.scope != Scope::kTop || IsNamedByFlag(key) ||
        NamesIdentifier(key.name) || !key.HoldsFormattedNumbers()) {
      continue;
    }
    return Invalid(
        "'{0}' has numbers with a unit or a comma; give --label '{0}' or --skip '{0}', or if they "
        "have only a decimal comma, --decimal comma",
        key.name);
  }
  return OkStatus();
}

// Returns the keys that could be labels instead.
std::vector<KeyRoles::Key*> KeyRoles::FindCandidates() {
  const auto values = std::ranges::count(keys_, KeyRole::kValue,
                                         [](const auto& entry) { return entry.second.role; });
  std::vector<Key*> candidates;
  for (auto& [id, key] : keys_) {
    if (key.scope != Scope::kTop || key.distinct.size() < 2 || IsNamedByFlag(key)) continue;
    const bool may_be_code =
        key.is_whole() || (key.texts == 0 && key.distinct.size() <= kMaxDistinctValues &&
                           (key.bare_numbers == 0 || key.recurs()));
    if (key.role == KeyRole::kLeftOut || (key.role == KeyRole::kValue && values > 1 && may_be_code))
      candidates.push_back(&key);
  }
  return candidates;
}

StatusOr<KeyRoles::Collisions> KeyRoles::CountCollisions(JsonObjects& objects,
                                                         const std::vector<Key*>& candidates) {
  // To bound the memory, a record is compared with the first ones and with recent ones. That finds
  // collisions both in a file that is sorted by source and in one that is sorted by time.
  const size_t max_remembered = 200'000 / (candidates.size() + 4);
  absl::flat_hash_map<size_t, std::vector<size_t>> first;
  absl::flat_hash_map<size_t, std::vector<size_t>> recent;
  Collisions collisions{0, max_remembered, 0, std::vector<size_t>(candidates.size())};
  const auto compare = [&](const JsonRecord& record) {
    // The hashes are summed, so that the order of the keys does not matter.
    size_t identity = absl::Hash<int64_t>()(record.time.ms);
    std::vector<size_t> values(candidates.size());
    for (const JsonRecord::Member& member : record.members) {
      const Key& key = KeyOf(member);
      const absl::Hash<std::pair<std::string_view, std::string_view>> hash;
      if (key.role == KeyRole::kLabel) identity += hash({member.key, member.text});
      if (key.role == KeyRole::kValue) identity += hash({member.key, {}});
      if (const auto found = std::ranges::find(candidates, &key); found != candidates.end())
        values[found - candidates.begin()] = hash({member.key, member.text});
    }
    if (recent.size() == max_remembered) recent.clear();
    auto& seen = first.size() < max_remembered || first.contains(identity) ? first : recent;
    const auto [earlier, is_new] = seen.try_emplace(identity, values);
    if (is_new) return;
    ++collisions.count;
    for (size_t i = 0; i < values.size(); ++i)
      collisions.differences[i] += earlier->second[i] != values[i] ? 1 : 0;
  };
  SB_RETURN_IF_ERROR(ForEachRecord(objects, compare));
  return collisions;
}

// Readings, too, differ between two records of one time. But sources share most of their times,
// whereas a logger repeats a time only now and then.
bool KeyRoles::MayIdentify(const Key& key, const Collisions& collisions) const {
  const size_t distinct = key.distinct.size();
  if (NamesIdentifier(key.name) && key.is_whole() && key.recurs()) return true;
  const size_t expected = std::min(records_ - records_ / distinct, collisions.max_remembered);
  const bool needs_another_label =
      collisions.before_labels > 0 && collisions.count * 10 > collisions.before_labels;
  if (collisions.count * 3 < expected * 2 && !needs_another_label) return false;
  const size_t records_per_time = records_ / (records_ - collisions.count);
  return key.is_whole() || distinct <= 2 * records_per_time ||
         (key.role == KeyRole::kLeftOut && key.recurs());
}

bool KeyRoles::IsClearlyLabel(const Key& key) const {
  if (key.distinct.size() > kMaxDistinctValues) return false;
  if (NamesIdentifier(key.name) || key.role == KeyRole::kLeftOut) return true;
  return has_bare_numbers_ && key.bare_numbers == 0 && (key.is_whole() || key.recurs());
}

// Makes labels of the keys that tell colliding records apart, one at a time. If any such key might
// as well hold a reading that was corrected, the user must choose.
Status KeyRoles::SeparateRecords(JsonObjects& objects) {
  std::string as_labels;
  std::string as_values;
  size_t first_count = 0;
  for (std::vector<Key*> candidates; !(candidates = FindCandidates()).empty();) {
    SB_ASSIGN_OR_RETURN(Collisions collisions, CountCollisions(objects, candidates));
    collisions.before_labels = first_count;
    if (first_count == 0) first_count = collisions.count;
    std::vector<size_t> telling;
    for (size_t i = 0; i < candidates.size(); ++i) {
      if (collisions.differences[i] > 0 && MayIdentify(*candidates[i], collisions))
        telling.push_back(i);
    }
    if (telling.empty()) break;
    const auto rank = [&](size_t i) {
      const Key& key = *candidates[i];
      return std::tuple(IsClearlyLabel(key), key.is_whole(), collisions.differences[i],
                        kMaxDistinctValues + 1 - key.distinct.size());
    };
    Key& best = *candidates[std::ranges::max(telling, {}, rank)];
    const bool is_clear = IsClearlyLabel(best);
    if (!is_clear && as_labels.empty()) {
      for (const size_t i : telling) {
        const Key& key = *candidates[i];
        as_values +=
            fmt::format(" --{} '{}'", key.role == KeyRole::kValue ? "value" : "skip", key.name);
      }
    }
    best.role = KeyRole::kLabel;
    if (is_clear) continue;
    as_labels += fmt::format(" --label '{}'", best.name);
  }
  if (as_labels.empty()) return OkStatus();
  return Invalid(
      "{}: records of the same time would replace each other; to keep them apart give{}, or to "
      "keep the last give{}",
      objects.name(), as_labels, as_values);
}

std::string KeyRoles::Describe() const {
  constexpr size_t kMaxKeysShown = 20;
  constexpr std::pair<KeyRole, std::string_view> kTitles[] = {
      {KeyRole::kValue, "values"}, {KeyRole::kLabel, "labels"}, {KeyRole::kLeftOut, "left out"}};
  std::string text;
  for (const auto& [role, title] : kTitles) {
    size_t count = 0;
    for (const auto& [id, key] : keys_) {
      if (key.role != role || ++count > kMaxKeysShown) continue;
      text += count > 1 ? ", " : fmt::format("{}{}: ", text.empty() ? "" : "; ", title);
      text += Snippet(key.name);
    }
    if (count > kMaxKeysShown) text += fmt::format(" and {} more", count - kMaxKeysShown);
  }
  return text;
}

}  // namespace silverback::formats
