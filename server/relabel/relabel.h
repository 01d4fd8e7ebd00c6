// Prometheus's relabelling, with all its actions.
#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "silverback/base/status.h"
#include "silverback/server/relabel/label_set.h"

namespace re2 {
class RE2;
}

namespace silverback::server {

class YamlNode;

enum class RelabelAction : uint8_t {
  kReplace,
  kKeep,
  kDrop,
  kKeepEqual,
  kDropEqual,
  kHashMod,
  kLabelMap,
  kLabelDrop,
  kLabelKeep,
  kLowercase,
  kUppercase,
};

// A regular expression that must match a whole value. The default is `(.*)`. Immutable.
class RelabelRegex {
 public:
  RelabelRegex();
  static StatusOr<RelabelRegex> Compile(std::string pattern);

  const std::string& pattern() const { return pattern_; }
  const re2::RE2& compiled() const { return *compiled_; }

  bool operator==(const RelabelRegex& other) const { return pattern_ == other.pattern_; }

 private:
  std::string pattern_ = "(.*)";
  std::shared_ptr<const re2::RE2> compiled_;
};

struct RelabelConfig {
  RelabelAction action = RelabelAction::kReplace;
  std::vector<std::string> source_labels = {};
  std::string separator = ";";
  RelabelRegex regex = {};
  uint64_t modulus = 0;
  std::string target_label = {};
  std::string replacement = "$1";
  // If this is set, `replace` does nothing where its target is no legacy label name.
  bool needs_legacy_names = false;

  bool operator==(const RelabelConfig&) const = default;
};

// Reads and checks one item of a list such as `relabel_configs`.
StatusOr<RelabelConfig> ParseRelabelConfig(const YamlNode& node, bool needs_legacy_names = false);

// Applies the steps in order. Returns false if one of them drops the labels, which are then
// unspecified. Threads may share `configs`.
[[nodiscard]] bool Relabel(std::span<const RelabelConfig> configs, LabelSet& labels);

}  // namespace silverback::server
