#include "silverback/server/config/yaml_reader.h"

#include <absl/strings/ascii.h>
#include <absl/strings/numbers.h>
#include <fmt/format.h>
#include <yaml-cpp/eventhandler.h>
#include <yaml-cpp/yaml.h>

#include <algorithm>
#include <cmath>
#include <set>
#include <sstream>

#include "silverback/base/duration.h"
#include "silverback/server/config/config_files.h"

namespace silverback::server {

struct YamlNode::Data {
  enum class Kind : uint8_t { kNull, kScalar, kList, kMap };

  Kind kind = Kind::kNull;
  bool is_merge_key = false;
  int line = 0;
  // These two describe the node with its aliases expanded.
  size_t weight = 0;
  size_t height = 1;
  std::shared_ptr<const std::string> file;
  std::string text;
  std::vector<YamlNode> items;
  std::vector<YamlEntry> entries;
};

// Makes nodes of the parser's events. It throws a Refusal to stop the parser.
class YamlNode::Builder final : public YAML::EventHandler {
 public:
  struct Refusal : std::exception {
    explicit Refusal(Status why) : status(std::move(why)) {}
    Status status;
  };

  Builder(std::string_view name, size_t max_weight)
      : file_(std::make_shared<std::string>(name)), max_weight_(max_weight) {}

  YamlNode document() const { return document_; }

  void OnDocumentStart(const YAML::Mark& mark) override {
    // At a stray comma, yaml-cpp finds one empty document after another, for ever.
    if (std::exchange(document_start_, mark.pos) == mark.pos)
      Refuse(mark.line + 1, "this is not YAML: a stray character");
    anchors_.clear();
  }
  void OnDocumentEnd() override {}

  void OnNull(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    Open(Data::Kind::kNull, mark, anchor, "");
    Close();
  }
  void OnScalar(const YAML::Mark& mark, const std::string& tag, YAML::anchor_t anchor,
                const std::string& value) override {
    Open(Data::Kind::kScalar, mark, anchor, value);
    open_.back().data->is_merge_key = value == "<<" && tag != "!";
    Close();
  }
  void OnAlias(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    const auto found = anchors_.find(anchor);
    if (found == anchors_.end()) Refuse(mark.line + 1, "an alias is inside its own anchor");
    Charge(mark, found->second.data_->weight, found->second.data_->height);
    Add(found->second);
  }
  void OnSequenceStart(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t anchor,
                       YAML::EmitterStyle::value /*style*/) override {
    Open(Data::Kind::kList, mark, anchor, "");
  }
  void OnSequenceEnd() override { Close(); }
  void OnMapStart(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t anchor,
                  YAML::EmitterStyle::value /*style*/) override {
    Open(Data::Kind::kMap, mark, anchor, "");
  }
  void OnMapEnd() override {
    PairItems(*open_.back().data);
    Close();
  }

 private:
  static constexpr size_t kNodeWeight = 16;
  static constexpr size_t kMaxDepth = 100;

  struct OpenNode {
    std::shared_ptr<Data> data;
    YAML::anchor_t anchor;
  };

  [[noreturn]] void Refuse(int line, std::string_view why) const {
    throw Refusal(silverback::Invalid("{}:{}: {}", *file_, line, why));
  }

  void Charge(const YAML::Mark& mark, size_t weight, size_t height) {
    weight_ += weight;
    if (weight_ > max_weight_)
      Refuse(mark.line + 1, "the document is too large, with its aliases expanded");
    if (open_.size() + height > kMaxDepth)
      Refuse(mark.line + 1, fmt::format("the document is over {} levels deep", kMaxDepth));
  }

  void Open(Data::Kind kind, const YAML::Mark& mark, YAML::anchor_t anchor,
            const std::string& text) {
    auto data = std::make_shared<Data>();
    data->kind = kind;
    data->line = mark.line + 1;
    data->weight = kNodeWeight + text.size();
    data->file = file_;
    data->text = text;
    Charge(mark, data->weight, 1);
    open_.push_back({std::move(data), anchor});
  }

  void Close() {
    const YamlNode node(std::move(open_.back().data));
    if (open_.back().anchor != YAML::NullAnchor) anchors_[open_.back().anchor] = node;
    open_.pop_back();
    Add(node);
  }

  void Add(const YamlNode& node) {
    if (open_.empty()) {
      if (node.is_null()) return;
      if (document_.is_present()) Refuse(node.line(), "the file must be one YAML document");
      document_ = node;
      return;
    }
    Data& parent = *open_.back().data;
    parent.weight += node.data_->weight;
    parent.height = std::max(parent.height, node.data_->height + 1);
    parent.items.push_back(node);
  }

  // A map's keys and values arrive as items, in turn. Its own keys win over merged ones, and those
  // of an earlier merged map over those of a later.
  void PairItems(Data& map) const {
    const std::vector<YamlNode> items = std::exchange(map.items, {});
    std::set<std::string_view> keys;
    std::vector<YamlNode> merged;
    for (size_t i = 0; i + 1 < items.size(); i += 2) {
      const YamlNode& key = items[i];
      const YamlNode& value = items[i + 1];
      if (!key.is_scalar())
        Refuse(key.line(), "a key must be plain text; put a value that starts with { in quotes");
      if (!key.data_->is_merge_key) {
        if (!keys.insert(key.text()).second)
          Refuse(key.line(), fmt::format("'{}' is given twice", key.text()));
        map.entries.push_back({key, value});
        continue;
      }
      for (const YamlNode& source : value.is_list() ? value.items() : std::span(&value, 1)) {
        if (!source.is_map()) Refuse(key.line(), "'<<' takes a map, or a list of maps");
        merged.push_back(source);
      }
    }
    for (const YamlNode& source : merged) {
      for (const YamlEntry& entry : source.entries()) {
        if (keys.insert(entry.key.text()).second) map.entries.push_back(entry);
      }
    }
  }

  const std::shared_ptr<const std::string> file_;
  const size_t max_weight_;
  size_t weight_ = 0;
  int document_start_ = -1;
  std::vector<OpenNode> open_;
  std::map<YAML::anchor_t, YamlNode> anchors_;
  YamlNode document_;
};

namespace {

// YAML lets underscores group digits, and a whole number may be written as 1e6.
template <typename Integer>
bool ParseYamlInteger(std::string_view written, Integer& value) {
  std::string text(written);
  std::erase(text, '_');
  if (absl::SimpleAtoi(text, &value)) return true;
  double real = 0;
  return absl::SimpleAtod(text, &real) && real == std::floor(real) &&
         absl::SimpleAtoi(fmt::format("{:.0f}", real), &value);
}

void EmitYaml(const YamlNode& node, const std::function<bool(std::string_view)>& is_secret,
              bool hides, YAML::Emitter& out) {
  if (node.is_map()) {
    out << YAML::BeginMap;
    for (const auto& [key, value] : node.entries()) {
      out << YAML::Key << key.text() << YAML::Value;
      EmitYaml(value, is_secret, hides || (is_secret && is_secret(key.text())), out);
    }
    out << YAML::EndMap;
  } else if (node.is_list()) {
    out << YAML::BeginSeq;
    for (const YamlNode& item : node.items()) EmitYaml(item, is_secret, hides, out);
    out << YAML::EndSeq;
  } else if (node.is_scalar()) {
    out << (hides ? "<secret>" : is_secret ? RedactUrl(node.text()) : node.text());
  } else {
    out << YAML::Null;
  }
}

}  // namespace

StatusOr<YamlNode> YamlNode::Parse(std::string_view name, const std::string& text,
                                   size_t max_bytes) {
  if (text.size() > max_bytes)
    return silverback::Invalid("{}:1: the file is over {} bytes", name, max_bytes);
  Builder builder(name, 4 * max_bytes);
  try {
    std::istringstream input(text);
    YAML::Parser parser(input);
    while (parser.HandleNextDocument(builder)) {
    }
  } catch (const Builder::Refusal& refusal) {
    return refusal.status;
  } catch (const YAML::Exception& error) {
    return silverback::Invalid("{}:{}: this is not YAML: {}", name, error.mark.line + 1, error.msg);
  }
  if (builder.document().is_present()) return builder.document();
  auto empty = std::make_shared<Data>();
  empty->file = std::make_shared<std::string>(name);
  empty->line = 1;
  return YamlNode(std::move(empty));
}

StatusOr<YamlNode> YamlNode::ReadFile(const std::string& path) {
  SB_ASSIGN_OR_RETURN(const std::string text, ReadConfigFile(path, kMaxYamlBytes));
  return Parse(path, text);
}

bool YamlNode::is_null() const { return !data_ || data_->kind == Data::Kind::kNull; }
bool YamlNode::is_scalar() const { return data_ && data_->kind == Data::Kind::kScalar; }
bool YamlNode::is_list() const { return data_ && data_->kind == Data::Kind::kList; }
bool YamlNode::is_map() const { return data_ && data_->kind == Data::Kind::kMap; }

const std::string& YamlNode::text() const {
  static const std::string kNone;
  return data_ ? data_->text : kNone;
}

std::span<const YamlNode> YamlNode::items() const {
  if (!data_) return {};
  return data_->items;
}

std::span<const YamlEntry> YamlNode::entries() const {
  if (!data_) return {};
  return data_->entries;
}

YamlNode YamlNode::operator[](std::string_view key) const {
  for (const YamlEntry& entry : entries()) {
    if (entry.key.text() == key) return entry.value;
  }
  return {};
}

int YamlNode::line() const { return data_ ? data_->line : 0; }

std::string YamlNode::location() const {
  return data_ ? fmt::format("{}:{}", *data_->file, data_->line) : "";
}

Status YamlNode::Locate(const Status& status) const {
  return data_ && !status.ok() ? WithContext(status, location()) : status;
}

YamlMap::YamlMap(YamlNode node, std::string_view what) : node_(std::move(node)), what_(what) {}

YamlNode YamlMap::Take(std::string_view key) {
  if (std::ranges::count(known_keys_, key) == 0) known_keys_.push_back(key);
  return node_[key];
}

YamlNode YamlMap::Require(std::string_view key) {
  YamlNode value = Take(key);
  if (!value.is_present()) {
    Fail(key, "{} needs '{}'", what_, key);
  } else if (value.is_null()) {
    Fail(key, "'{}' has no value", key);
  }
  return value;
}

std::span<const YamlNode> YamlMap::TakeList(std::string_view key) {
  const YamlNode value = Take(key);
  if (!value.is_null() && !value.is_list()) Fail(key, "'{}' must be a list", key);
  return value.items();
}

std::optional<std::string_view> YamlMap::TakeScalar(std::string_view key) {
  const YamlNode value = Take(key);
  if (value.is_scalar()) return value.text();
  if (!value.is_null())
    Fail(key, "'{}' must have a plain value; put one that starts with {{ or [ in quotes", key);
  return std::nullopt;
}

void YamlMap::Read(std::string_view key, std::string& value) {
  if (const auto text = TakeScalar(key)) value = *text;
}

void YamlMap::Read(std::string_view key, bool& value) {
  const auto text = TakeScalar(key);
  if (!text) return;
  const std::string word = absl::AsciiStrToLower(std::string(*text));
  value = word == "true" || word == "yes" || word == "on" || word == "y";
  if (!value && word != "false" && word != "no" && word != "off" && word != "n")
    Fail(key, "'{}' must be true or false, not '{}'", key, *text);
}

void YamlMap::Read(std::string_view key, int64_t& value) {
  if (const auto text = TakeScalar(key); text && !ParseYamlInteger(*text, value))
    Fail(key, "'{}' must be a whole number, not '{}'", key, *text);
}

void YamlMap::Read(std::string_view key, uint64_t& value) {
  if (const auto text = TakeScalar(key); text && !ParseYamlInteger(*text, value))
    Fail(key, "'{}' must be a whole number, 0 or more, not '{}'", key, *text);
}

void YamlMap::Read(std::string_view key, double& value) {
  const auto text = TakeScalar(key);
  if (!text) return;
  std::string number = absl::AsciiStrToLower(std::string(*text));
  // YAML writes a dot before inf and nan.
  if (number.ends_with(".inf") || number.ends_with(".nan")) number.erase(number.size() - 4, 1);
  std::erase(number, '_');
  if (!absl::SimpleAtod(number, &value)) Fail(key, "'{}' must be a number, not '{}'", key, *text);
}

void YamlMap::Read(std::string_view key, std::vector<std::string>& values) {
  if (Take(key).is_null()) return;
  values.clear();
  for (const YamlNode& item : TakeList(key)) {
    if (item.is_list() || item.is_map())
      Check(item.Invalid("the items of '{}' must be plain values; put this one in quotes", key));
    values.push_back(item.text());
  }
}

void YamlMap::Read(std::string_view key, std::map<std::string, std::string>& values) {
  const YamlNode map = Take(key);
  if (!map.is_null() && !map.is_map()) Fail(key, "'{}' must be a map of names to values", key);
  for (const auto& [name, value] : map.entries()) {
    if (value.is_list() || value.is_map())
      Check(name.Invalid("'{}' must have a plain value; put it in quotes", name.text()));
    values[name.text()] = value.text();
  }
}

void YamlMap::ReadDuration(std::string_view key, int64_t& ms) {
  const auto text = TakeScalar(key);
  if (!text) return;
  if (const std::optional<int64_t> parsed = ParseDuration(*text)) {
    ms = *parsed;
  } else {
    Fail(key, "'{}' must be a duration such as 30s, 5m or 1h30m, not '{}'", key, *text);
  }
}

void YamlMap::Check(const Status& status) { status_.Update(status); }

YamlNode YamlMap::KeyOrMap(std::string_view key) const {
  for (const YamlEntry& entry : node_.entries()) {
    if (entry.key.text() == key) return entry.key;
  }
  return node_;
}

Status YamlMap::Finish() const {
  if (!node_.is_null() && !node_.is_map())
    return node_.Invalid("{} must be a map with the keys {}", what_, fmt::join(known_keys_, ", "));
  for (const YamlEntry& entry : node_.entries()) {
    if (std::ranges::count(known_keys_, entry.key.text()) == 0) {
      return entry.key.Invalid("unknown key '{}'; {} has {}", entry.key.text(), what_,
                               fmt::join(known_keys_, ", "));
    }
  }
  return status_;
}

std::string FormatYaml(const YamlNode& node,
                       const std::function<bool(std::string_view key)>& is_secret) {
  if (node.is_null()) return "";
  YAML::Emitter out;
  EmitYaml(node, is_secret, /*hides=*/false, out);
  return std::string(out.c_str(), out.size()) + '\n';
}

std::string CopyYamlKey(const std::string& text, const std::string& key) {
  if (text.find("<<") == std::string::npos) {
    for (const YAML::Node& document : YAML::LoadAll(text)) {
      if (!document.IsMap() || !document[key]) continue;
      YAML::Node alone;
      alone[key] = document[key];
      return YAML::Dump(alone);
    }
  }
  // Merge keys are resolved, as the text may go to a node of a release that does not know them.
  const YamlNode value = YamlNode::Parse("", text).value_or(YamlNode())[key];
  YAML::Emitter out;
  out << YAML::BeginMap << YAML::Key << key << YAML::Value;
  EmitYaml(value, nullptr, /*hides=*/false, out);
  out << YAML::EndMap;
  return out.c_str();
}

}  // namespace silverback::server
