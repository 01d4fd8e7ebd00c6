#pragma once

#include <compare>
#include <cstddef>
#include <initializer_list>
#include <map>
#include <string>
#include <string_view>
#include <vector>

namespace silverback::server {

// Labels that own their text, sorted by name. An empty value is an absent label, so none is held.
class LabelSet {
 public:
  struct Label {
    std::string name;
    std::string value;

    auto operator<=>(const Label&) const = default;
  };

  LabelSet() = default;
  // Of labels with the same name, the last wins.
  LabelSet(std::initializer_list<Label> labels);
  explicit LabelSet(const std::map<std::string, std::string>& labels);
  // REQUIRES: `key` is canonical; see storage/series/series_key.h.
  static LabelSet FromKey(std::string_view key);

  // Returns the empty value if there is no such label. Any change ends the life of the view.
  std::string_view Get(std::string_view name) const;
  bool Has(std::string_view name) const { return !Get(name).empty(); }

  // An empty value removes the label. The arguments may point into the set.
  void Set(std::string_view name, std::string_view value);
  void SetIfAbsent(std::string_view name, std::string_view value);
  void Remove(std::string_view name) { Set(name, {}); }
  template <typename Predicate>
  void RemoveIf(Predicate predicate) {
    std::erase_if(labels_, predicate);
  }

  // Returns the canonical key of the series that has these labels.
  std::string ToKey() const;
  // Returns `{a="1", b="2"}`, as Prometheus prints labels.
  std::string ToString() const;

  std::vector<Label>::const_iterator begin() const { return labels_.begin(); }
  std::vector<Label>::const_iterator end() const { return labels_.end(); }
  size_t size() const { return labels_.size(); }
  bool empty() const { return labels_.empty(); }

  auto operator<=>(const LabelSet&) const = default;

 private:
  std::vector<Label> labels_;
};

// Whether a name matches [a-zA-Z_][a-zA-Z0-9_]*, as all label names did before Prometheus 3.
bool IsLegacyLabelName(std::string_view name);

}  // namespace silverback::server
