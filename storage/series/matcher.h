#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/status.h"
#include "silverback/storage/series/regex_prefixes.h"

namespace re2 {
class RE2;
}

namespace silverback::storage {

// Accepts RE2's syntax, and Go's (?<name>...) too. A dot matches a newline.
StatusOr<std::shared_ptr<const re2::RE2>> CompileRegex(const std::string& pattern, bool captures);

enum class MatchOp : uint8_t { kEqual, kNotEqual, kRegex, kNotRegex };

// A condition on one label. A label that a series lacks has the empty value. Immutable.
class Matcher {
 public:
  // A regular expression must match the whole value.
  static StatusOr<Matcher> Make(std::string name, MatchOp op, std::string value);
  static Matcher Equal(std::string name, std::string value);

  const std::string& name() const { return name_; }
  MatchOp op() const { return op_; }
  const std::string& value() const { return value_; }

  bool Matches(std::string_view value) const;
  // Whether the matcher rejects a series that lacks the label.
  bool needs_label() const { return needs_label_; }
  // If the matcher needs its label, every value that it accepts has exactly one of these prefixes.
  std::span<const ValuePrefix> prefixes() const { return prefixes_; }
  // Returns the number of instructions of the regular expression, or 0 if there is none.
  size_t program_size() const;

 private:
  Matcher(std::string name, MatchOp op, std::string value)
      : name_(std::move(name)), value_(std::move(value)), op_(op) {}

  void Simplify();
  bool PatternMatches(std::string_view value) const;

  std::string name_;
  std::string value_;
  MatchOp op_;
  bool needs_label_ = false;
  std::vector<ValuePrefix> prefixes_;
  // RE2 builds its automaton while it matches, which costs a small query much of its time. So these
  // stand in for an expression that is only literals, which are sorted, or a literal and `.*`.
  std::vector<std::string> literals_;
  std::optional<std::string> required_prefix_;
  std::shared_ptr<const re2::RE2> regex_;
};

// Selects the series that meet every matcher; all of them, if there is none.
using Selector = std::vector<Matcher>;

inline constexpr size_t kMaxMatchers = 64;

// A short regular expression can compile to a huge one, so those of a request share a limit.
class RegexQuota {
 public:
  Status Charge(const Matcher& matcher);

 private:
  size_t spent_ = 0;
};

// Whether some matcher rejects the empty value, and so needs its label to be present.
bool HasNonEmptyMatcher(const Selector& selector);

bool Matches(const Selector& selector, std::string_view key);

}  // namespace silverback::storage
