// Text as Go sees it: a sequence of code points, which it calls runes.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>

namespace silverback::server::templates {

inline constexpr char32_t kReplacementRune = 0xfffd;

// Removes the first rune of a text that is not empty. A byte that starts none is kReplacementRune.
char32_t TakeRune(std::string_view& text);
size_t CountRunes(std::string_view text);

bool IsPrintable(char32_t rune);
bool IsLetterOrDigit(char32_t rune);

// Returns a Go literal. `quote` is the mark at both of its ends.
std::string Quote(std::string_view text, char quote = '"', bool is_ascii_only = false);

// Puts the first letter of each word in upper case, and leaves the others as they are.
std::string ToTitle(std::string_view text);

}  // namespace silverback::server::templates
