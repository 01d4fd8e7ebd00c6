#include "silverback/server/rules/template/printf.h"

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <optional>
#include <utility>

#include "silverback/query/text_scanner.h"
#include "silverback/server/rules/template/runes.h"
#include "silverback/server/rules/template/template_limits.h"
#include "silverback/server/rules/template/verbs.h"

namespace silverback::server::templates {
namespace {

// Go takes no larger width or precision.
constexpr int64_t kMaxWidth = 1'000'000;

// A number that is too large takes the rest of the text with it.
std::optional<size_t> TakeWidth(std::string_view& text) {
  std::optional<size_t> number;
  for (; !text.empty() && query::IsDigit(text[0]); text.remove_prefix(1)) {
    if (number.value_or(0) > kMaxWidth) {
      text = {};
      return std::nullopt;
    }
    number = number.value_or(0) * 10 + (text[0] - '0');
  }
  return number;
}

class FormatReader {
 public:
  FormatReader(std::string_view format, std::span<const Value> arguments)
      : rest_(format), arguments_(arguments) {}

  std::string Run() && {
    while (!rest_.empty() && out_.size() <= kMaxTextBytes) {
      const size_t percent = std::min(rest_.find('%'), rest_.size());
      out_ += rest_.substr(0, percent);
      rest_.remove_prefix(percent);
      if (Accept('%')) PrintVerb();
    }
    if (is_reordered_ || next_ >= arguments_.size()) return std::move(out_);
    for (const char* separator = "%!(EXTRA "; const Value& extra : arguments_.subspan(next_)) {
      out_ += std::exchange(separator, ", ");
      if (!extra.Is<Nil>()) (out_ += TypeNameOf(extra)) += '=';
      AppendFormatted(out_, extra);
    }
    return std::move(out_) + ')';
  }

 private:
  bool Accept(char c) {
    if (!rest_.starts_with(c)) return false;
    rest_.remove_prefix(1);
    return true;
  }

  void PrintVerb() {
    Verb verb = TakeFlags();
    has_bad_index_ = false;
    bool follows_index = TakeIndex();
    if (Accept('*')) {
      const std::optional<int64_t> width = TakeIntegerArgument();
      if (!width) out_ += "%!(BADWIDTH)";
      verb.width = static_cast<size_t>(std::abs(width.value_or(0)));
      verb.minus |= width.value_or(0) < 0;
      follows_index = false;
    } else if (const std::optional<size_t> width = TakeWidth(rest_)) {
      verb.width = *width;
      has_bad_index_ |= follows_index;
    }
    if (rest_.size() > 1 && Accept('.')) {
      has_bad_index_ |= follows_index;
      follows_index = TakeIndex();
      if (Accept('*')) {
        const int64_t precision = TakeIntegerArgument().value_or(-1);
        if (precision >= 0) verb.precision = precision;
        if (precision < 0) out_ += "%!(BADPREC)";
        follows_index = false;
      } else {
        verb.precision = TakeWidth(rest_).value_or(0);
      }
    }
    if (!follows_index) TakeIndex();
    if (rest_.empty()) {
      out_ += "%!(NOVERB)";
      return;
    }

    verb.letter = TakeRune(rest_);
    if (verb.letter == '%') {
      out_ += '%';
    } else if (has_bad_index_ || next_ >= arguments_.size()) {
      out_ += "%!";
      query::PutUtf8(out_, verb.letter);
      out_ += has_bad_index_ ? "(BADINDEX)" : "(MISSING)";
    } else {
      AppendFormatted(out_, arguments_[next_++], verb);
    }
  }

  Verb TakeFlags() {
    const std::string_view flags = rest_.substr(0, rest_.find_first_not_of("+-# 0"));
    rest_.remove_prefix(flags.size());
    const auto has = [&](char flag) { return flags.find(flag) != std::string_view::npos; };
    return {.plus = has('+'),
            .minus = has('-'),
            .sharp = has('#'),
            .space = has(' '),
            .zero = has('0')};
  }

  // Takes an index such as [2] if one is next, and returns whether it was well-formed.
  bool TakeIndex() {
    if (!Accept('[')) return false;
    is_reordered_ = true;
    std::optional<size_t> index;
    if (const size_t end = rest_.find(']'); end != std::string_view::npos && rest_.size() > 1) {
      std::string_view digits = rest_.substr(0, end);
      index = TakeWidth(digits);
      if (!digits.empty()) index.reset();
      rest_.remove_prefix(end + 1);
    }
    if (index && *index >= 1 && *index <= arguments_.size()) {
      next_ = *index - 1;
    } else {
      has_bad_index_ = true;
    }
    return index.has_value();
  }

  std::optional<int64_t> TakeIntegerArgument() {
    if (next_ >= arguments_.size()) return std::nullopt;
    const auto* const integer = arguments_[next_++].As<Integer>();
    if (integer == nullptr || integer->value > kMaxWidth || integer->value < -kMaxWidth)
      return std::nullopt;
    return integer->value;
  }

  std::string_view rest_;
  const std::span<const Value> arguments_;
  std::string out_;
  size_t next_ = 0;
  bool is_reordered_ = false;
  bool has_bad_index_ = false;
};

}  // namespace

std::string Sprintf(std::string_view format, std::span<const Value> arguments) {
  return FormatReader(format, arguments).Run();
}

}  // namespace silverback::server::templates
