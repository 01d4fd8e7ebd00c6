// The lexical pieces of PromQL.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "silverback/base/status.h"

namespace silverback::query {

// Walks a query's text. Every call first skips blanks and comments.
class TextScanner {
 public:
  explicit TextScanner(std::string_view text) : text_(text) {}

  bool AtEnd();
  // Returns the next character, or 0 at the end.
  char Peek();
  // Takes `token` if it is next.
  bool Accept(std::string_view token);
  // Takes characters while `belongs` says so.
  std::string_view TakeWhile(bool (*belongs)(char));

  bool AtString();
  // Takes a string in "", '' or ``. The first two kinds have Go's escapes.
  StatusOr<std::string> TakeString();

  size_t position();
  void Rewind(size_t position) { at_ = position; }

  // Returns the error "line:column: expected ..., found ..." for the next token.
  Status Expected(std::string_view what);
  Status ErrorAt(size_t position, std::string_view message) const;

 private:
  void SkipBlanks();
  Status TakeEscape(char quote, std::string& out);

  std::string_view text_;
  size_t at_ = 0;
};

Status CheckQueryLength(size_t bytes);

void PutUtf8(std::string& out, uint32_t code);

bool IsDigit(char c);
// Returns whether `c` is a letter, a digit or an underscore.
bool IsWordChar(char c);

}  // namespace silverback::query
