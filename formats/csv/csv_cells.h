// Predicates that classify the cells of a table.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <optional>
#include <string>
#include <string_view>

namespace silverback::formats {

std::string Lowercase(std::string_view text);
// Compares case-insensitively. `words` must be in lower case and shorter than 16 bytes.
bool IsOneOf(std::string_view text, std::initializer_list<std::string_view> words);

// True for headers such as "Date/Time", "time (UTC)" and "event_timestamp", but not "uptime" or
// "time_spent".
bool IsTimeName(std::string_view header);

// Removes the # with which some programs turn the header into a comment.
std::string_view WithoutCommentMark(std::string_view header);
// True if a flag's argument names the column, by its header or by its number from 1.
bool NamesColumn(std::string_view given, std::string_view header, size_t column);

bool IsNumber(std::string_view cell);
// True for a number, a malformed number, or a spreadsheet's formula error. The last two must be
// reported as bad values, not turned into labels.
bool LooksNumeric(std::string_view cell);
// True for cells such as 21.5 °C, 12% or €3.
bool IsNumberWithUnit(std::string_view cell);
// True for a word that marks a missing value, such as "n/a" or "null".
bool IsNullMarker(std::string_view cell);
// Also takes 3.0, as programs write it that hold a whole table as doubles.
std::optional<int64_t> ParseWholeNumber(std::string_view cell);
// Returns 1 for "true" and 0 for "false", in any case.
std::optional<double> ParseBoolean(std::string_view cell);

}  // namespace silverback::formats
