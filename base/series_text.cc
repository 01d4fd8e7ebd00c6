#include "silverback/base/series_text.h"

#include <absl/strings/escaping.h>
#include <fmt/core.h>

namespace silverback {

std::string DescribeSeries(const std::string& name,
                           const std::map<std::string, std::string>& labels) {
  std::string inside;
  for (const auto& [label, value] : labels) {
    inside += fmt::format("{}{}=\"{}\"", inside.empty() ? "" : ",", absl::Utf8SafeCHexEscape(label),
                          absl::Utf8SafeCHexEscape(value));
  }
  const std::string shown = absl::Utf8SafeCHexEscape(name);
  return inside.empty() && !name.empty() ? shown : fmt::format("{}{{{}}}", shown, inside);
}

}  // namespace silverback
