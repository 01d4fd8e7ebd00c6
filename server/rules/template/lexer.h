#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace silverback::server::templates {

struct Token {
  enum class Kind : uint8_t {
    kText,   // What stands between actions, after trimming.
    kOpen,   // {{
    kClose,  // }}
    kWord,   // A keyword or the name of a function.
    kField,  // .Name
    kVariable,
    kNumber,
    kString,
    kRune,
    kMark,  // A dot, `:=`, or another character of punctuation.
    kError,
    kEnd,
  };

  Kind kind = Kind::kEnd;
  std::string text;  // An error has its message here.
  size_t position = 0;
  bool follows_space = false;
};

// Leaves out comments. The last token is kEnd or kError, and no other is.
std::vector<Token> Tokenize(std::string_view source);

}  // namespace silverback::server::templates
