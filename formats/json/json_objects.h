// What the readers of JSON share. They use simdjson's lazy parser, which leaves numbers as text.
// That keeps the sign of -0 and very long integers, and admits the bare NaN and Infinity of many
// writers.
#pragma once

#include <simdjson.h>

#include "silverback/formats/sample_file.h"

namespace silverback::formats {

namespace json = simdjson::ondemand;

// The text of a number, a boolean or null, or else text that starts with the quote or bracket.
std::string_view TokenOf(json::value& value);
// The content of a string, or else the token. Throws simdjson_error.
std::string_view TextOf(json::value& value);

// Splits a file into its objects. They are one a line, or are pretty-printed, or are the elements
// of an array. It holds one object at a time.
class JsonObjects {
 public:
  explicit JsonObjects(LineReader& lines) : lines_(lines) {}

  // Goes to the first object. It must be called before Next. See LineReader::Rewind.
  Status Rewind(bool last_time = false);

  // Returns the next object, unchecked, or nullopt at the end. The text is valid until the next
  // call, and is followed by LineReader::kPadding bytes.
  StatusOr<std::optional<std::string_view>> Next();

  // The file and line at which the last object starts.
  std::string place() const { return fmt::format("{}:{}", lines_.name(), first_line_); }
  const std::string& name() const { return lines_.name(); }

 private:
  StatusOr<std::optional<std::string_view>> NextLine();
  StatusOr<bool> DetectSpanning();
  StatusOr<std::optional<std::string_view>> NextSpanning();

  LineReader& lines_;
  bool spans_lines_ = false;
  uint64_t first_line_ = 0;
  std::string_view unread_;  // This is the rest of the current line.
  std::string object_;
};

enum class JsonShape : uint8_t {
  kSeries,  // An exported series, or an element of a query's result.
  kAnswer,  // An answer of Prometheus's query API, or its `data`.
  kRecord,  // The values of one point in time.
};

// Leaves the document at its start. Throws simdjson_error.
JsonShape ShapeOf(json::document& document);

// Fails if text follows the object that has just been read.
Status CheckAtEnd(json::document& document);

}  // namespace silverback::formats
