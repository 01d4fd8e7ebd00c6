// Strict reading of YAML. Every error starts with the file and the line.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "silverback/base/status.h"

namespace silverback::server {

inline constexpr size_t kMaxYamlBytes = size_t{16} << 20;

struct YamlEntry;

// A part of a YAML document, with aliases and merge keys resolved. Immutable, and cheap to copy.
class YamlNode {
 public:
  // An absent node, which is null too.
  YamlNode() = default;

  // An empty document is null. A repeated key is an error, and so is a document of over
  // `max_bytes`, or one that aliases expand to several times that. Errors start with `name`.
  static StatusOr<YamlNode> Parse(std::string_view name, const std::string& text,
                                  size_t max_bytes = kMaxYamlBytes);
  static StatusOr<YamlNode> ReadFile(const std::string& path);

  bool is_present() const { return data_ != nullptr; }
  bool is_null() const;
  bool is_scalar() const;
  bool is_list() const;
  bool is_map() const;

  // Each of these is empty if the node is of another kind.
  const std::string& text() const;
  std::span<const YamlNode> items() const;
  std::span<const YamlEntry> entries() const;
  // Returns an absent node unless this is a map that has the key.
  YamlNode operator[](std::string_view key) const;

  // The first line is 1.
  int line() const;
  // Returns "file:line".
  std::string location() const;

  // Returns InvalidArgument, with the location before the message.
  template <typename... Args>
  Status Invalid(fmt::format_string<Args...> format, Args&&... args) const {
    return Locate(silverback::Invalid(format, std::forward<Args>(args)...));
  }
  // Puts the location before an error's message. OK stays OK.
  Status Locate(const Status& status) const;
  template <typename T>
  StatusOr<T> Locate(StatusOr<T> result) const {
    if (result.ok()) return result;
    return Locate(result.status());
  }

 private:
  struct Data;
  class Builder;

  explicit YamlNode(std::shared_ptr<const Data> data) : data_(std::move(data)) {}

  std::shared_ptr<const Data> data_;
};

struct YamlEntry {
  YamlNode key;  // A scalar.
  YamlNode value;
};

// Reads the keys of a map into variables, and remembers the first error for Finish. A key that is
// absent or has no value leaves its variable as it is. A null node is an empty map.
//
//   YamlMap map(node, "a group");
//   map.Require("name");
//   map.Read("name", group.name);
//   map.ReadDuration("interval", group.interval_ms);
//   map.ReadEach("rules", group.rules, ParseRule);
//   SB_RETURN_IF_ERROR(map.Finish());
//
// The keys must outlive the object.
class YamlMap {
 public:
  // `what` names the map in messages.
  YamlMap(YamlNode node, std::string_view what);

  // Marks the key as known, and returns its value.
  YamlNode Take(std::string_view key);
  // Like Take, but it is an error if the key is absent or has no value.
  YamlNode Require(std::string_view key);
  // Like Take, for a list.
  std::span<const YamlNode> TakeList(std::string_view key);

  void Read(std::string_view key, std::string& value);
  void Read(std::string_view key, bool& value);
  void Read(std::string_view key, int64_t& value);
  void Read(std::string_view key, uint64_t& value);
  void Read(std::string_view key, double& value);
  void Read(std::string_view key, std::vector<std::string>& values);
  void Read(std::string_view key, std::map<std::string, std::string>& values);
  // Reads a duration such as 1h30m, which may be 0.
  void ReadDuration(std::string_view key, int64_t& ms);

  // Calls `parse`, which takes a YamlNode and returns a StatusOr<T>, for each item of a list.
  template <typename T, typename Parse>
  void ReadEach(std::string_view key, std::vector<T>& values, Parse parse) {
    for (const YamlNode& item : TakeList(key)) {
      StatusOr<T> value = parse(item);
      if (!value.ok()) return Check(value.status());
      values.push_back(*std::move(value));
    }
  }

  // Remembers an error that has its location already. OK changes nothing.
  void Check(const Status& status);
  // Remembers an error at the key, or at the map if it lacks the key.
  template <typename... Args>
  void Fail(std::string_view key, fmt::format_string<Args...> format, Args&&... args) {
    Check(KeyOrMap(key).Invalid(format, std::forward<Args>(args)...));
  }

  // Returns an error for the first key that nothing has asked for, or else the first other error.
  Status Finish() const;

 private:
  YamlNode KeyOrMap(std::string_view key) const;
  std::optional<std::string_view> TakeScalar(std::string_view key);

  const YamlNode node_;
  const std::string what_;
  std::vector<std::string_view> known_keys_;
  Status status_;
};

// Writes a node as YAML, without comments. A value becomes `<secret>` if `is_secret` accepts its
// key, and a URL loses its password.
std::string FormatYaml(const YamlNode& node,
                       const std::function<bool(std::string_view key)>& is_secret);

// Returns a document that has only the top-level `key` of `text`, and no merge key.
// REQUIRES: YamlNode::Parse accepts `text`, and it has the key.
std::string CopyYamlKey(const std::string& text, const std::string& key);

}  // namespace silverback::server
