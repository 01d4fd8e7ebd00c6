// A series' key is its labels, the name among them as `__name__`, as a string of bytes.
//
// The bytes are the Protobuf encoding of `repeated Label labels = 1` with `string name = 1` and
// `string value = 2`. A canonical key has its labels sorted by name, and none empty. That is just
// what Prometheus sends, so the write path finds a known series without parsing a label.
#pragma once

#include <compare>
#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/bytes.h"
#include "silverback/storage/refusal.h"

namespace silverback::storage {

inline constexpr std::string_view kNameLabel = "__name__";
inline constexpr size_t kMaxLabels = 256;
inline constexpr size_t kMaxKeySize = size_t{64} * 1024;

struct Label {
  std::string_view name;
  std::string_view value;

  auto operator<=>(const Label&) const = default;
};

// Appends one label to a key.
void PutLabel(std::string& key, Label label);

// Sorts `labels` and encodes those that have a value. Checks nothing.
std::string MakeKey(std::span<Label> labels);

// Walks the labels of a key that MakeKey or Canonicalize made.
class LabelRange {
 public:
  class Iterator {
   public:
    explicit Iterator(std::string_view key) : reader_(AsBytes(key)) { ++*this; }

    Label operator*() const { return label_; }
    bool operator==(std::default_sentinel_t) const { return done_; }
    Iterator& operator++() {
      done_ = reader_.empty();
      // Nearly every label has lengths of one byte.
      if (const ByteView rest = reader_.rest(); rest.size() >= 6 && rest[1] < 0x80 &&
                                                rest[1] + 2U <= rest.size() &&
                                                rest[3] + 4 <= rest[1]) [[likely]] {
        const std::string_view bytes = AsText(reader_.Take(rest[1] + 2));
        label_ = {{bytes.data() + 4, rest[3]}, {bytes.data() + 6 + rest[3], bytes.end()}};
        return *this;
      }
      reader_.Byte();
      reader_.Varint();
      reader_.Byte();
      label_.name = AsText(reader_.Sized());
      reader_.Byte();
      label_.value = AsText(reader_.Sized());
      return *this;
    }

   private:
    ByteReader reader_;
    Label label_;
    bool done_ = false;
  };

  explicit LabelRange(std::string_view key) : key_(key) {}

  Iterator begin() const { return Iterator(key_); }
  static std::default_sentinel_t end() { return {}; }

 private:
  std::string_view key_;
};

// Returns the empty value if the key has no such label.
std::string_view LabelValue(std::string_view key, std::string_view name);

// Orders keys by their labels, one after another.
bool KeyLess(std::string_view a, std::string_view b);

// Formats a key as `name{label="value"}` for messages. It takes any bytes, returns valid UTF-8, and
// shortens long labels.
std::string DescribeKey(std::string_view key);

struct KeyFault {
  RefusalReason reason;
  std::string message;
};

// Makes `canonical` the key of the labels in `sent`, which are untrusted and in any order, or tells
// why they name no series.
std::optional<KeyFault> Canonicalize(std::string_view sent, std::string& canonical);

// Whether Canonicalize would accept `sent` and leave it as it is. It is several times as fast.
bool IsCanonical(std::string_view sent);

bool IsUtf8(std::string_view text);

}  // namespace silverback::storage
