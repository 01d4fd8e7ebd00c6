#include "silverback/formats/json/json_record.h"

#include <algorithm>

#include "silverback/formats/csv/csv_cells.h"
#include "silverback/formats/text/date_text.h"
#include "silverback/formats/text/local_number.h"
#include "silverback/formats/text/value_text.h"

namespace silverback::formats {
namespace {

StatusOr<ParsedTime> TimeOfRecord(std::string_view text, const ReadOptions& options) {
  const std::optional<TimeUnit> unit = options.time_unit ? options.time_unit : GuessTimeUnit(text);
  const std::optional<ParsedTime> time = unit ? ParseUnixTime(text, *unit) : ParseIsoTime(text);
  if (time) return *time;
  return Invalid(
      "the time '{}' is not ISO 8601, or a Unix time of nine digits or in the --time-unit",
      Snippet(text));
}

// True for a member such as "time":"14:05", which needs a date from another.
bool HoldsTimeOfDay(std::string_view key, std::string_view token) {
  return token.size() > 2 && token.starts_with('"') && token.find(':') <= 3 && IsTimeName(key) &&
         ParseTimeOfDay(token.substr(1, token.size() - 2));
}

// If `text` is a date alone, this takes its time of day out of the record's members.
std::optional<std::string> JoinTimeOfDay(std::string_view text, JsonRecord& record) {
  const auto member = std::ranges::find_if(record.members, [](const JsonRecord::Member& other) {
    return other.is_quoted && IsTimeName(other.key) && ParseTimeOfDay(other.text);
  });
  const std::optional<DateText> date = ParseDate(text);
  if (member == record.members.end() || !date || date->time) return std::nullopt;
  std::string joined = fmt::format("{} {}", text, member->text);
  record.members.erase(member);
  return joined;
}

Status AddMember(JsonRecord::Scope scope, std::string_view key, json::value& value,
                 const ReadOptions& options, JsonRecord& record) {
  const bool is_quoted = TokenOf(value).starts_with('"');
  const JsonRecord::Member member{scope, key, TextOf(value), is_quoted};
  if (is_quoted ? member.text.empty() : member.text == "null") return OkStatus();
  if (!is_quoted && !NumberOf(member, options) &&
      std::ranges::count(options.skipped_columns, key) == 0) {
    return Invalid("'{0}' is neither text nor a number; leave it out with --skip '{0}'",
                   Snippet(key));
  }
  record.members.push_back(member);
  return OkStatus();
}

}  // namespace

StatusOr<JsonRecord> JsonRecord::Parse(json::document& document, const ReadOptions& options) {
  JsonRecord record;
  // A fault of the time comes first, since it tells that the object is no record at all.
  Status members;
  std::optional<std::string_view> time;
  bool has_time_of_day = false;
  for (json::field field : document.get_object()) {
    const std::string_view key = field.unescaped_key().value();
    json::value& value = field.value();
    const bool is_time_of_day = HoldsTimeOfDay(key, TokenOf(value));
    has_time_of_day |= is_time_of_day && std::ranges::count(options.skipped_columns, key) == 0;
    if (options.time_column.empty()
            ? IsTimeName(key) && !is_time_of_day && key != "t" && key != "day" &&
                  std::ranges::count(options.skipped_columns, key) == 0
            : key == options.time_column) {
      if (time) return Invalid("the line has two times; name one with --time-column");
      time = TextOf(value);
    } else if (TokenOf(value).starts_with('{') && IsOneOf(key, {"tags", "labels", "fields"})) {
      const Scope scope = IsOneOf(key, {"fields"}) ? Scope::kFields : Scope::kTags;
      record.has_fields |= scope == Scope::kFields;
      for (json::field inner : value.get_object()) {
        const std::string_view name = inner.unescaped_key().value();
        members.Update(AddMember(scope, name, inner.value(), options, record));
      }
    } else {
      members.Update(AddMember(Scope::kTop, key, value, options, record));
    }
  }
  SB_RETURN_IF_ERROR(CheckAtEnd(document));
  if (!time) {
    const auto has = [&](std::string_view key) {
      return std::ranges::find(record.members, key, &Member::key);
    };
    if (const auto error = has("error");
        error != record.members.end() && has("errorType") != record.members.end())
      return Invalid("this is the answer to a query that failed: {}", Snippet(error->text));
    return Invalid("the line has no \"timestamps\" and no time; name it with --time-column");
  }
  const std::optional<std::string> joined =
      has_time_of_day ? JoinTimeOfDay(*time, record) : std::nullopt;
  SB_ASSIGN_OR_RETURN(record.time, TimeOfRecord(joined ? *joined : *time, options));
  SB_RETURN_IF_ERROR(members);
  return record;
}

std::optional<double> NumberOf(const JsonRecord::Member& member, const ReadOptions& options) {
  const std::optional<double> number = member.is_quoted && options.decimal_mark
                                           ? ParseLocalValue(member.text, *options.decimal_mark)
                                           : ParseValue(member.text);
  return number ? number : ParseBoolean(member.text);
}

}  // namespace silverback::formats
