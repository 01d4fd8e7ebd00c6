// A JSON object with the values of one point in time, as loggers and Telegraf write it:
//
// {"time":"2024-05-01T12:00:00Z","room":"lab","temperature":21.5}
#pragma once

#include "silverback/formats/json/json_objects.h"

namespace silverback::formats {

// Its texts are valid until the parser reads another object.
struct JsonRecord {
  // The objects `tags` or `labels`, and `fields`, count as part of the record.
  enum class Scope : uint8_t { kTop, kTags, kFields };

  struct Member {
    Scope scope = Scope::kTop;
    std::string_view key;
    std::string_view text;
    bool is_quoted = false;
  };

  // Throws simdjson_error.
  static StatusOr<JsonRecord> Parse(json::document& document, const ReadOptions& options);

  ParsedTime time;
  std::vector<Member> members;  // Nulls and empty strings are left out.
  bool has_fields = false;
};

// Returns the member's number, which may be quoted, or 1 or 0 for a boolean.
std::optional<double> NumberOf(const JsonRecord::Member& member, const ReadOptions& options);

}  // namespace silverback::formats
