#include "silverback/formats/json/json_objects.h"

#include "silverback/formats/csv/csv_rows.h"

namespace silverback::formats {
namespace {

static_assert(LineReader::kPadding >= simdjson::SIMDJSON_PADDING);

constexpr size_t kMaxObjectBytes = size_t{1} << 30;

// Returns the length of `line` up to the brace that brings `depth` to 0, or npos. No string spans
// lines.
size_t FindClosingBrace(std::string_view line, int64_t& depth) {
  bool in_string = false;
  for (size_t at = 0; at < line.size(); ++at) {
    const char c = line[at];
    if (c == '"') in_string = !in_string;
    if (in_string) {
      at += c == '\\' ? 1 : 0;
    } else if (c == '{') {
      ++depth;
    } else if (c == '}' && --depth == 0) {
      return at + 1;
    }
  }
  return std::string_view::npos;
}

}  // namespace

std::string_view TokenOf(json::value& value) { return WithoutBlanks(value.raw_json_token()); }

std::string_view TextOf(json::value& value) {
  const std::string_view token = TokenOf(value);
  return token.starts_with('"') ? value.get_string().value() : token;
}

Status JsonObjects::Rewind(bool last_time) {
  SB_RETURN_IF_ERROR(lines_.Rewind());
  SB_ASSIGN_OR_RETURN(spans_lines_, DetectSpanning());
  unread_ = {};
  return lines_.Rewind(last_time);
}

// A file of one object a line is read by lines, so that a damaged line loses no other.
StatusOr<bool> JsonObjects::DetectSpanning() {
  SB_ASSIGN_OR_RETURN(std::optional<std::string_view> line, NextLine());
  if (!line) return false;
  if (line->starts_with('[') || line->ends_with('[')) return true;
  int64_t depth = 0;
  if (FindClosingBrace(*line, depth) != std::string_view::npos || depth <= 0) return false;
  SB_ASSIGN_OR_RETURN(line, NextLine());
  depth = 0;
  return line && !(line->starts_with('{') && FindClosingBrace(*line, depth) == line->size());
}

StatusOr<std::optional<std::string_view>> JsonObjects::Next() {
  return spans_lines_ ? NextSpanning() : NextLine();
}

StatusOr<std::optional<std::string_view>> JsonObjects::NextLine() {
  while (true) {
    SB_ASSIGN_OR_RETURN(const std::optional<std::string_view> line, lines_.Next());
    if (!line) return line;
    first_line_ = lines_.line_number();
    if (const std::string_view text = WithoutBlanks(*line); !text.empty()) return text;
  }
}

StatusOr<std::optional<std::string_view>> JsonObjects::NextSpanning() {
  object_.clear();
  for (int64_t depth = 0;;) {
    if (depth == 0)
      unread_.remove_prefix(std::min(unread_.find_first_not_of(" \t[],"), unread_.size()));
    if (unread_.empty()) {
      SB_ASSIGN_OR_RETURN(const std::optional<std::string_view> line, lines_.Next());
      if (!line && depth > 0) return Invalid("{}: the file ends inside this object", place());
      if (!line) return line;
      unread_ = *line;
      continue;
    }
    if (depth == 0) {
      first_line_ = lines_.line_number();
      if (unread_[0] != '{')
        return Invalid("{}: expected a JSON object, found '{}'", place(), Snippet(unread_));
    }
    const std::string_view part = unread_.substr(0, FindClosingBrace(unread_, depth));
    unread_.remove_prefix(part.size());
    (object_ += part) += ' ';
    const size_t size = object_.size();
    if (size > kMaxObjectBytes)
      return Invalid("{}: the object is over {} bytes long", place(), kMaxObjectBytes);
    if (depth > 0) continue;
    object_.resize(size + LineReader::kPadding);
    return std::string_view(object_).substr(0, size);
  }
}

JsonShape ShapeOf(json::document& document) {
  JsonShape shape = JsonShape::kRecord;
  for (json::field field : document.get_object()) {
    const std::string_view key = field.unescaped_key().value();
    const std::string_view token = TokenOf(field.value());
    if ((key == "metric" && token.starts_with('{')) ||
        (key == "timestamps" && token.starts_with('['))) {
      shape = JsonShape::kSeries;
    } else if (key == "resultType" || (key == "data" && token.starts_with('{') &&
                                       field.value()["resultType"].error() == simdjson::SUCCESS)) {
      shape = JsonShape::kAnswer;
    }
    // A look-up that meets bad syntax leaves the document unusable, even for a rewind.
    if (!document.is_alive()) throw simdjson::simdjson_error(simdjson::TAPE_ERROR);
    if (shape != JsonShape::kRecord) break;
  }
  document.rewind();
  return shape;
}

Status CheckAtEnd(json::document& document) {
  return document.current_location().error() == simdjson::SUCCESS
             ? Invalid("the line goes on after its object")
             : OkStatus();
}

}  // namespace silverback::formats
