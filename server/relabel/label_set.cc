#include "silverback/server/relabel/label_set.h"

#include <absl/strings/ascii.h>
#include <absl/strings/escaping.h>

#include <algorithm>

#include "silverback/storage/series/series_key.h"

namespace silverback::server {
namespace {

template <typename Labels>
auto FirstLabelFrom(Labels& labels, std::string_view name) {
  return std::partition_point(labels.begin(), labels.end(),
                              [&](const LabelSet::Label& label) { return label.name < name; });
}

void AppendQuotedLabelText(std::string& out, std::string_view text) {
  out += '"';
  for (const char c : text) {
    if (c == '"' || c == '\\' || absl::ascii_iscntrl(c)) {
      out += absl::CHexEscape(std::string(1, c));
    } else {
      out += c;
    }
  }
  out += '"';
}

}  // namespace

LabelSet::LabelSet(std::initializer_list<Label> labels) {
  for (const Label& label : labels) Set(label.name, label.value);
}

LabelSet::LabelSet(const std::map<std::string, std::string>& labels) {
  for (const auto& [name, value] : labels) {
    if (!value.empty()) labels_.push_back({name, value});
  }
}

LabelSet LabelSet::FromKey(std::string_view key) {
  LabelSet set;
  for (const storage::Label label : storage::LabelRange(key))
    set.labels_.push_back({std::string(label.name), std::string(label.value)});
  return set;
}

std::string_view LabelSet::Get(std::string_view name) const {
  const auto found = FirstLabelFrom(labels_, name);
  if (found == labels_.end() || found->name != name) return {};
  return found->value;
}

void LabelSet::Set(std::string_view name, std::string_view value) {
  const auto found = FirstLabelFrom(labels_, name);
  if (found == labels_.end() || found->name != name) {
    if (!value.empty()) labels_.insert(found, {std::string(name), std::string(value)});
  } else if (value.empty()) {
    labels_.erase(found);
  } else {
    found->value = value;
  }
}

void LabelSet::SetIfAbsent(std::string_view name, std::string_view value) {
  if (!Has(name)) Set(name, value);
}

std::string LabelSet::ToKey() const {
  std::string key;
  for (const Label& label : labels_) storage::PutLabel(key, {label.name, label.value});
  return key;
}

std::string LabelSet::ToString() const {
  std::string text = "{";
  for (const Label& label : labels_) {
    if (text.size() > 1) text += ", ";
    if (IsLegacyLabelName(label.name)) {
      text += label.name;
    } else {
      AppendQuotedLabelText(text, label.name);
    }
    AppendQuotedLabelText(text += '=', label.value);
  }
  return text + '}';
}

bool IsLegacyLabelName(std::string_view name) {
  return !name.empty() && !absl::ascii_isdigit(name.front()) &&
         std::ranges::all_of(name, [](char c) { return absl::ascii_isalnum(c) || c == '_'; });
}

}  // namespace silverback::server
