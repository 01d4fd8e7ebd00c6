#include "silverback/client/series.h"

#include <absl/strings/escaping.h>
#include <fmt/core.h>

namespace silverback::client {

Series Series::FromProto(const v1::Series& message) {
  return {message.name(), {message.labels().begin(), message.labels().end()}};
}

void Series::ToProto(v1::Series& message) const {
  message.set_name(name);
  message.mutable_labels()->insert(labels.begin(), labels.end());
}

std::string Series::ToString() const {
  std::string inside;
  for (const auto& [label, value] : labels) {
    inside += fmt::format("{}{}=\"{}\"", inside.empty() ? "" : ",", absl::Utf8SafeCHexEscape(label),
                          absl::Utf8SafeCHexEscape(value));
  }
  const std::string shown = absl::Utf8SafeCHexEscape(name);
  return inside.empty() && !name.empty() ? shown : fmt::format("{}{{{}}}", shown, inside);
}

}  // namespace silverback::client
