#include "silverback/server/relabel/letter_case.h"

#include <array>
#include <climits>
#include <clocale>
#include <cwchar>
#include <cwctype>

namespace silverback::server {
namespace {

// The C library's UTF-8 locale knows the case of every letter.
std::string WithLetterCase(std::string_view text, bool is_upper) {
  static const locale_t kUtf8 = ::newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr);
  const locale_t before = ::uselocale(kUtf8);
  std::string out;
  while (!text.empty()) {
    std::mbstate_t state{};
    wchar_t letter = 0;
    size_t size = std::mbrtowc(&letter, text.data(), text.size(), &state);
    if (size == 0 || size > text.size()) {
      out += text.front();
      size = 1;
    } else {
      std::array<char, MB_LEN_MAX> bytes;
      const wint_t changed = is_upper ? std::towupper(letter) : std::towlower(letter);
      out.append(bytes.data(), std::wcrtomb(bytes.data(), static_cast<wchar_t>(changed), &state));
    }
    text.remove_prefix(size);
  }
  ::uselocale(before);
  return out;
}

}  // namespace

std::string ToUpper(std::string_view text) { return WithLetterCase(text, /*is_upper=*/true); }
std::string ToLower(std::string_view text) { return WithLetterCase(text, /*is_upper=*/false); }

}  // namespace silverback::server
