#include "silverback/storage/series/series_key.h"

#include <absl/container/inlined_vector.h>
#include <fmt/core.h>
#include <simdjson.h>

#include <algorithm>

namespace silverback::storage {
namespace {

using Labels = absl::InlinedVector<Label, 24>;

// Protobuf tags of length-delimited fields.
constexpr char kField1 = 0x0a;
constexpr char kField2 = 0x12;

void PutLength(std::string& out, size_t length) {
  uint8_t bytes[kMaxVarintSize];
  out += AsText({bytes, StoreVarint(bytes, length)});
}

size_t FieldSize(size_t length) { return 1 + (std::bit_width(length | 1) + 6) / 7 + length; }

// Takes the fields of a label in any order, and either may be absent, as Protobuf allows. Stops
// just past the limit on labels.
bool ParseLabels(std::string_view sent, Labels& labels) {
  ByteReader reader(AsBytes(sent));
  while (!reader.empty() && labels.size() <= kMaxLabels) {
    if (reader.Byte() != kField1) return false;
    ByteReader fields(reader.Sized());
    Label& label = labels.emplace_back();
    while (!fields.empty()) {
      const uint8_t tag = fields.Byte();
      if (tag != kField1 && tag != kField2) return false;
      (tag == kField1 ? label.name : label.value) = AsText(fields.Sized());
    }
    if (!fields.ok()) return false;
  }
  return reader.ok();
}

// Takes a field whose length has as few bytes as it can, as PutLabel writes it. A length of several
// bytes is no UTF-8, so it ends the stretch that starts at `unchecked`, which is then checked.
std::optional<ByteView> TakeCanonicalField(ByteReader& reader, char tag,
                                           const uint8_t*& unchecked) {
  const uint8_t* const start = reader.rest().data();
  if (!reader.Accept(tag)) return std::nullopt;
  const ByteView field = reader.Sized();
  if (field.empty()) return std::nullopt;
  if (field.data() - start == 2) return field;
  if (field.data() + field.size() - start != static_cast<ptrdiff_t>(FieldSize(field.size())) ||
      !IsUtf8(AsText({std::exchange(unchecked, field.data()), start})))
    return std::nullopt;
  return field;
}

void PutPrintable(std::string& out, std::string_view text) {
  constexpr size_t kMaxTextBytes = 80;
  const bool utf8 = IsUtf8(text);
  size_t end = std::min(text.size(), kMaxTextBytes);
  while (utf8 && end < text.size() && (text[end] & 0xc0) == 0x80) --end;
  for (const char c : text.substr(0, end)) {
    const auto byte = static_cast<uint8_t>(c);
    if (byte < 0x20 || (byte >= 0x7f && !utf8)) {
      out += fmt::format("\\x{:02x}", byte);
    } else {
      if (c == '"' || c == '\\') out += '\\';
      out += c;
    }
  }
  if (end < text.size()) out += "...";
}

}  // namespace

bool IsUtf8(std::string_view text) { return simdjson::validate_utf8(text); }

void PutLabel(std::string& key, Label label) {
  key += kField1;
  PutLength(key, FieldSize(label.name.size()) + FieldSize(label.value.size()));
  key += kField1;
  PutLength(key, label.name.size());
  key += label.name;
  key += kField2;
  PutLength(key, label.value.size());
  key += label.value;
}

std::string MakeKey(std::span<Label> labels) {
  std::ranges::sort(labels);
  std::string key;
  for (const Label& label : labels) {
    if (!label.value.empty()) PutLabel(key, label);
  }
  return key;
}

std::string_view LabelValue(std::string_view key, std::string_view name) {
  for (const Label label : LabelRange(key)) {
    if (label.name == name) return label.value;
  }
  return {};
}

bool KeyLess(std::string_view a, std::string_view b) {
  LabelRange::Iterator left(a);
  LabelRange::Iterator right(b);
  for (; right != std::default_sentinel; ++left, ++right) {
    if (left == std::default_sentinel) return true;
    if (const auto order = *left <=> *right; order != 0) return order < 0;
  }
  return false;
}

std::string DescribeKey(std::string_view key) {
  constexpr size_t kMaxLabelsBytes = 400;
  Labels labels;
  ParseLabels(key, labels);
  std::string name;
  std::string others;
  for (const Label& label : labels) {
    if (label.name == kNameLabel && name.empty()) {
      PutPrintable(name, label.value);
    } else if (others.size() < kMaxLabelsBytes) {
      if (!others.empty()) others += ',';
      PutPrintable(others, label.name);
      others += "=\"";
      PutPrintable(others, label.value);
      others += others.size() + 1 < kMaxLabelsBytes ? "\"" : "\",...";
    }
  }
  return others.empty() && !name.empty() ? name : fmt::format("{}{{{}}}", name, others);
}

// Tags and short lengths are ASCII, so a stretch of them and of texts is UTF-8 only if each text
// is.
bool IsCanonical(std::string_view sent) {
  ByteReader reader(AsBytes(sent));
  const uint8_t* unchecked = reader.rest().data();
  std::string_view previous;
  bool named = false;
  for (size_t count = 0; !reader.empty(); ++count) {
    const std::optional<ByteView> label = TakeCanonicalField(reader, kField1, unchecked);
    if (!label || count == kMaxLabels) return false;
    ByteReader fields(*label);
    const std::optional<ByteView> name = TakeCanonicalField(fields, kField1, unchecked);
    if (!name || AsText(*name) <= previous || !TakeCanonicalField(fields, kField2, unchecked) ||
        !fields.empty())
      return false;
    previous = AsText(*name);
    named = named || previous == kNameLabel;
  }
  return named && sent.size() <= kMaxKeySize && IsUtf8(AsText({unchecked, reader.rest().data()}));
}

std::optional<KeyFault> Canonicalize(std::string_view sent, std::string& canonical) {
  const auto fault = [&](RefusalReason reason, std::string_view why) {
    return KeyFault{reason, fmt::format("{} {}", DescribeKey(sent), why)};
  };
  Labels labels;
  if (!ParseLabels(sent, labels)) {
    return fault(RefusalReason::kInvalidLabel, "has a label that is not a name and a value");
  }
  if (labels.size() > kMaxLabels) {
    return fault(RefusalReason::kSeriesTooLarge, fmt::format("has over {} labels", kMaxLabels));
  }
  std::ranges::sort(labels);

  canonical.clear();
  bool named = false;
  for (size_t i = 0; i < labels.size(); ++i) {
    const Label& label = labels[i];
    if (label.name.empty()) return fault(RefusalReason::kInvalidLabel, "has an empty label name");
    if (!IsUtf8(label.name) || !IsUtf8(label.value)) {
      return fault(RefusalReason::kInvalidLabel, "has a label that is not UTF-8");
    }
    if (i > 0 && label.name == labels[i - 1].name) {
      std::string name;
      PutPrintable(name, label.name);
      return fault(RefusalReason::kDuplicateLabel, fmt::format("has the label '{}' twice", name));
    }
    if (label.value.empty()) continue;
    named |= label.name == kNameLabel;
    PutLabel(canonical, label);
  }
  if (!named) return fault(RefusalReason::kMissingName, "has no metric name");
  if (canonical.size() > kMaxKeySize) {
    return fault(
        RefusalReason::kSeriesTooLarge,
        fmt::format("has {} bytes of labels; the limit is {}", canonical.size(), kMaxKeySize));
  }
  return std::nullopt;
}

}  // namespace silverback::storage
