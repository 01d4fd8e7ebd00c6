#include "silverback/storage/series/regex_prefixes.h"

#include <absl/strings/ascii.h>
#include <algorithm>

namespace silverback::storage {
namespace {

class PrefixParser {
 public:
  using Prefixes = std::vector<ValuePrefix>;

  explicit PrefixParser(std::string_view pattern)
      : rest_(pattern), bytes_left_(kMaxExpansionBytes + 8 * pattern.size()) {}

  std::optional<Prefixes> Parse() {
    Accept("^");
    Prefixes prefixes = Alternatives(0);
    if (failed_ || !rest_.empty()) return std::nullopt;
    return prefixes;
  }

 private:
  // Groups multiply, so a short pattern could stand for very many values.
  static constexpr size_t kMaxExpansionBytes = size_t{64} * 1024;
  static constexpr int kMaxDepth = 8;

  Prefixes Alternatives(int depth) {
    Prefixes all = Sequence(depth);
    while (!failed_ && Accept("|")) std::ranges::move(Sequence(depth), std::back_inserter(all));
    return all;
  }

  Prefixes Sequence(int depth) {
    Prefixes heads = {{"", true}};
    while (!failed_ && !rest_.empty() && rest_[0] != '|' && rest_[0] != ')') {
      if (Accept(".*") || Accept(".+") || Accept(".")) {
        heads = Joined(heads, {{"", false}});
      } else if (depth < kMaxDepth && (Accept("(?:") || Accept("("))) {
        heads = Joined(heads, Alternatives(depth + 1));
        failed_ |= !Accept(")");
      } else if (rest_ == "$") {
        rest_ = {};
      } else {
        heads = Joined(heads, {{Literal(), true}});
      }
    }
    return heads;
  }

  // Fails unless there is at least one character. A repetition after it thus fails the next call.
  std::string Literal() {
    constexpr std::string_view kSpecial = R"(\.+*?()|[]{}^$)";
    std::string text;
    while (!rest_.empty()) {
      if (rest_.size() > 1 && rest_[0] == '\\' && absl::ascii_ispunct(rest_[1])) {
        rest_.remove_prefix(1);
      } else if (kSpecial.find(rest_[0]) != std::string_view::npos) {
        break;
      }
      text += rest_[0];
      rest_.remove_prefix(1);
    }
    failed_ |= text.empty();
    return text;
  }

  Prefixes Joined(const Prefixes& heads, const Prefixes& tails) {
    Prefixes joined;
    for (const ValuePrefix& head : heads) {
      for (size_t i = 0; !failed_ && i < (head.is_whole ? tails.size() : 1); ++i) {
        joined.push_back(head.is_whole ? ValuePrefix{head.text + tails[i].text, tails[i].is_whole}
                                       : head);
        const size_t bytes = joined.back().text.size() + 1;
        failed_ = bytes > bytes_left_;
        bytes_left_ -= std::min(bytes, bytes_left_);
      }
    }
    return joined;
  }

  bool Accept(std::string_view token) {
    if (!rest_.starts_with(token)) return false;
    rest_.remove_prefix(token.size());
    return true;
  }

  std::string_view rest_;
  size_t bytes_left_;
  bool failed_ = false;
};

}  // namespace

std::optional<std::vector<ValuePrefix>> PrefixesOfRegex(std::string_view pattern) {
  std::optional<std::vector<ValuePrefix>> prefixes = PrefixParser(pattern).Parse();
  if (!prefixes) return std::nullopt;

  // A prefix sorts just before those that it covers, which are left out.
  std::ranges::sort(*prefixes);
  std::vector<ValuePrefix> distinct;
  for (ValuePrefix& prefix : *prefixes) {
    const bool is_covered =
        !distinct.empty() &&
        (distinct.back().is_whole ? distinct.back() == prefix
                                  : prefix.text.starts_with(distinct.back().text));
    if (!is_covered) distinct.push_back(std::move(prefix));
  }
  return distinct;
}

}  // namespace silverback::storage
