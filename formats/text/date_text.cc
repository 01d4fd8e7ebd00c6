#include "silverback/formats/text/date_text.h"

#include <absl/time/civil_time.h>

#include <algorithm>

namespace silverback::formats {
namespace {

constexpr std::array<std::string_view, 12> kMonths = {
    "january", "february", "march",     "april",   "may",      "june",
    "july",    "august",   "september", "october", "november", "december"};
constexpr std::array<std::string_view, 7> kWeekdays = {
    "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"};

constexpr char Lower(char c) { return c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c; }

class DateScanner {
 public:
  struct Number {
    int64_t value = 0;
    size_t digits = 0;
  };

  explicit DateScanner(std::string_view text) : text_(text) {}

  bool empty() const { return text_.empty(); }
  char Peek() const { return empty() ? '\0' : text_[0]; }
  bool AtDigit() const { return Peek() >= '0' && Peek() <= '9'; }

  bool Accept(char c) {
    if (Peek() != c) return false;
    text_.remove_prefix(1);
    return true;
  }

  // Matches case-insensitively. `word` must be in lower case.
  bool AcceptWord(std::string_view word) {
    if (!std::ranges::equal(text_.substr(0, word.size()), word, {}, Lower)) return false;
    text_.remove_prefix(word.size());
    return true;
  }

  void SkipBlanks() {
    // Newer systems put a narrow no-break space before AM and PM.
    while (Accept(' ') ||
           ((Peek() & 0x80) != 0 && (AcceptWord("\xe2\x80\xaf") || AcceptWord("\xc2\xa0")))) {
    }
  }

  Number TakeNumber(size_t max_digits) {
    Number number;
    for (; number.digits < max_digits && AtDigit(); ++number.digits, text_.remove_prefix(1)) {
      number.value = number.value * 10 + (Peek() - '0');
    }
    return number;
  }

  // Go writes a zone's name after the offset, and JavaScript writes it in brackets.
  void SkipZoneName() {
    const bool is_bracketed = text_.starts_with(" (") && text_.ends_with(')');
    if (is_bracketed ||
        (text_.size() > 3 && text_.size() < 7 && text_[0] == ' ' &&
         text_.find_first_not_of("ABCDEFGHIJKLMNOPQRSTUVWXYZ", 1) == std::string_view::npos))
      text_ = {};
  }

  // Consumes one of `names`, or a prefix of at least three letters. Returns its position from 1, or
  // 0 if none matches.
  template <size_t kCount>
  int TakeName(const std::array<std::string_view, kCount>& names) {
    size_t length = 0;
    while (length < text_.size() && Lower(text_[length]) >= 'a' && Lower(text_[length]) <= 'z')
      ++length;
    for (size_t i = 0; i < kCount && length >= 3; ++i) {
      if (length > names[i].size() || !AcceptWord(names[i].substr(0, length))) continue;
      Accept('.');
      return static_cast<int>(i) + 1;
    }
    return 0;
  }

 private:
  std::string_view text_;
};

bool ReadZone(DateScanner& scanner, TimeOfDay& time) {
  scanner.SkipBlanks();
  if (scanner.empty()) return true;
  if (scanner.Accept('Z') || scanner.Accept('z') || scanner.AcceptWord("utc") ||
      scanner.AcceptWord("gmt"))
    time.offset_minutes = 0;
  const int sign = scanner.Accept('+') ? 1 : scanner.Accept('-') ? -1 : 0;
  if (sign == 0) return true;
  const auto hours = scanner.TakeNumber(2);
  const bool has_colon = scanner.Accept(':');
  const auto minutes = scanner.TakeNumber(2);
  time.offset_minutes = static_cast<int>(sign * (hours.value * 60 + minutes.value));
  scanner.SkipZoneName();
  return hours.digits > 0 && hours.value < 24 && minutes.value < 60 &&
         (minutes.digits == 2 || (minutes.digits == 0 && !has_colon));
}

// With `compact`, the colons may be missing.
bool ReadTimeOfDay(DateScanner& scanner, bool compact, TimeOfDay& time) {
  auto hour = scanner.TakeNumber(2);
  if (hour.digits == 0 || (!scanner.Accept(':') && !compact)) return false;
  const auto minute = scanner.TakeNumber(2);
  DateScanner::Number second{0, 2};
  if (scanner.Accept(':') || (compact && scanner.AtDigit())) {
    second = scanner.TakeNumber(2);
    if (scanner.Accept('.') || scanner.Accept(',')) {
      constexpr int64_t kScales[] = {0, 100, 10, 1};
      const auto fraction = scanner.TakeNumber(3);
      time.ms = fraction.value * kScales[fraction.digits];
      while (scanner.AtDigit()) time.truncated |= scanner.TakeNumber(1).value != 0;
    }
  }
  scanner.SkipBlanks();
  if (const char half = Lower(scanner.Peek()); half == 'a' || half == 'p') {
    const bool known = scanner.AcceptWord("am") || scanner.AcceptWord("pm") ||
                       scanner.AcceptWord("a.m.") || scanner.AcceptWord("p.m.");
    if (!known || hour.value == 0 || hour.value > 12) return false;
    hour.value = hour.value % 12 + (half == 'p' ? 12 : 0);
  }
  time.ms += ((hour.value * 60 + minute.value) * 60 + second.value) * 1000;
  return minute.digits == 2 && second.digits == 2 && minute.value < 60 && second.value <= 60 &&
         (hour.value < 24 || time.ms == 86'400'000) && ReadZone(scanner, time);
}

// Skips what separates the parts of a date that has a month's name.
void SkipLooseSeparator(DateScanner& scanner) {
  for (const char c : {'-', '/', '.', ','}) scanner.Accept(c);
  scanner.SkipBlanks();
}

bool ReadYearLast(DateScanner& scanner, DateText& date) {
  const auto year = scanner.TakeNumber(4);
  date.numbers[2] = year.value;
  date.has_short_year = year.digits == 2;
  return year.digits == 2 || year.digits == 4;
}

// Reads the rest of "Jan 31, 2024", or of "Jan 31 14:05:00 2024" as C's ctime writes it.
bool ReadAfterMonthName(DateScanner& scanner, DateText& date) {
  date.order = DateOrder::kMonthFirst;
  SkipLooseSeparator(scanner);
  // "Jan 2024" is a month, and not the 20th of January '24.
  if (DateScanner(scanner).TakeNumber(5).digits == 4) return false;
  date.numbers[1] = scanner.TakeNumber(2).value;
  SkipLooseSeparator(scanner);
  DateScanner ahead = scanner;
  if (TimeOfDay time; ReadTimeOfDay(ahead, /*compact=*/false, time)) {
    date.time = time;
    scanner = ahead;
    scanner.SkipBlanks();
  }
  return ReadYearLast(scanner, date);
}

bool ReadNumbers(DateScanner& scanner, bool& compact, DateText& date) {
  const bool negative = scanner.Accept('-');
  const bool has_sign = negative || scanner.Accept('+');
  const auto first = scanner.TakeNumber(has_sign ? 9 : 8);
  date.numbers[0] = negative ? -first.value : first.value;
  if (first.digits == 8 && !has_sign) {
    compact = true;
    date = {{first.value / 10'000, first.value / 100 % 100, first.value % 100},
            DateOrder::kYearFirst,
            false,
            false,
            {}};
    return date.numbers[0] >= 1970 && date.numbers[0] < 2100;
  }
  const bool year_first = has_sign ? first.digits >= 4 : first.digits == 4;
  if (!year_first && (has_sign || first.digits == 0 || first.digits > 2)) return false;
  if (year_first) date.order = DateOrder::kYearFirst;

  const char mark = scanner.Peek();
  const bool is_cjk = (mark & 0x80) != 0 && year_first && scanner.AcceptWord("年");
  if (!is_cjk &&
      ((mark != '-' && mark != '/' && mark != '.' && mark != ' ') || !scanner.Accept(mark)))
    return false;
  date.has_dots = mark == '.';
  if (date.has_dots) scanner.SkipBlanks();
  if (scanner.AtDigit()) {
    date.numbers[1] = scanner.TakeNumber(2).value;
    if (mark == ' ' || !(is_cjk ? scanner.AcceptWord("月") : scanner.Accept(mark))) return false;
    if (date.has_dots) scanner.SkipBlanks();
  } else {
    date.numbers[1] = scanner.TakeName(kMonths);
    if (!year_first) date.order = DateOrder::kDayFirst;
    SkipLooseSeparator(scanner);
  }
  if (!year_first) return ReadYearLast(scanner, date);
  date.numbers[2] = scanner.TakeNumber(2).value;
  if (date.has_dots) scanner.Accept('.');
  return !is_cjk || scanner.AcceptWord("日");
}

}  // namespace

std::optional<int64_t> DateText::Days(DateOrder assumed) const {
  auto [year, month, day] = numbers;
  if (order.value_or(assumed) != DateOrder::kYearFirst) std::swap(year, day);
  if (order.value_or(assumed) == DateOrder::kMonthFirst) std::swap(month, day);
  if (has_short_year) year += year < 69 ? 2000 : 1900;
  const absl::CivilDay date(year, month, day);
  if (date.month() != month || date.day() != day) return std::nullopt;
  return date - absl::CivilDay(1970);
}

std::optional<DateText> ParseDate(std::string_view text) {
  DateScanner scanner(text);
  DateText date;
  bool compact = false;
  if (!scanner.AtDigit()) {
    if (scanner.TakeName(kWeekdays) != 0) SkipLooseSeparator(scanner);
    date.numbers[0] = scanner.TakeName(kMonths);
  }
  if (!(date.numbers[0] != 0 ? ReadAfterMonthName(scanner, date)
                             : ReadNumbers(scanner, compact, date)))
    return std::nullopt;
  if (scanner.empty()) return date;
  const bool marked = scanner.Accept('T') || scanner.Accept('t') || scanner.Accept(',') ||
                      scanner.Accept(':') || scanner.Accept('_');
  if (date.time || (!marked && !compact && scanner.AtDigit())) return std::nullopt;
  scanner.SkipBlanks();
  if (!ReadTimeOfDay(scanner, compact, date.time.emplace()) || !scanner.empty())
    return std::nullopt;
  return date;
}

std::optional<TimeOfDay> ParseTimeOfDay(std::string_view text) {
  DateScanner scanner(text);
  TimeOfDay time;
  return ReadTimeOfDay(scanner, /*compact=*/false, time) && scanner.empty() ? std::optional(time)
                                                                            : std::nullopt;
}

}  // namespace silverback::formats
