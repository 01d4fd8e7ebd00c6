// What a cell of a table looks like.
#pragma once

#include <initializer_list>
#include <optional>
#include <string>
#include <string_view>

namespace silverback::formats {

std::string Folded(std::string_view text);
// In any case. The words are short, and in lower case.
bool IsOneOf(std::string_view text, std::initializer_list<std::string_view> words);

// Such as "Date/Time", "time (UTC)" and "event_timestamp", but not "uptime" or "time_spent".
bool IsTimeName(std::string_view header);

bool IsNumber(std::string_view cell);
// Also one that is misspelled, or a formula's error. It must be reported, not made a label.
bool LooksNumeric(std::string_view cell);
// Such as 21.5 °C, 12% or €3.
bool IsNumberWithUnit(std::string_view cell);
// Such as "n/a", as opposed to a number that is misspelled.
bool SaysNoValue(std::string_view cell);
// 1 for true and 0 for false, in any case.
std::optional<double> ParseTruth(std::string_view cell);

}  // namespace silverback::formats
