// What the index of live series and an index segment have in common.
#pragma once

#include <absl/hash/hash.h>
#include <absl/strings/string_view.h>

#include <array>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/bytes.h"
#include "silverback/storage/index/stable_vector.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::storage {

// An index stores each distinct label, a name with a value, once. A symbol is its number there.
using Symbol = uint32_t;
using Symbols = std::vector<Symbol>;
// An index numbers its series from 0, in the order in which they were added.
using Ordinal = uint32_t;
using Ordinals = std::vector<Ordinal>;

// Takes the bytes that PutLabel wrote.
inline Label DecodeLabel(std::string_view encoded) { return *LabelRange(encoded).begin(); }

// For std::string_view, Debian's Abseil falls back on the slower std::hash.
struct LabelHash {
  size_t operator()(std::string_view encoded) const {
    return absl::Hash<absl::string_view>()({encoded.data(), encoded.size()});
  }
};

// An inverted index: from a label to the series that have it, and from a series to its labels.
// Const methods are thread-safe.
class LabelIndex {
 public:
  LabelIndex() = default;
  LabelIndex(const LabelIndex&) = delete;
  LabelIndex& operator=(const LabelIndex&) = delete;
  virtual ~LabelIndex() = default;

  // Returns the label as it stands in a key. The bytes last as long as the index.
  [[gnu::always_inline]] std::string_view Encoded(Symbol symbol) const {
    const char* const bytes = labels_[symbol];
    if (const auto size = static_cast<uint8_t>(bytes[1]); size < 0x80) [[likely]]
      return {bytes, size + size_t{2}};
    ByteReader reader({reinterpret_cast<const uint8_t*>(bytes) + 1, kMaxLengthBytes});
    const uint64_t size = reader.Varint();
    return {bytes, 1 + kMaxLengthBytes - reader.remaining() + size};
  }
  Label LabelOf(Symbol symbol) const { return DecodeLabel(Encoded(symbol)); }

  // Returns the label names, in order.
  virtual std::vector<std::string_view> Names() const = 0;
  virtual std::optional<Symbol> Find(Label label) const = 0;
  // Appends the labels with this name whose values start with `prefix.value`, in order. It gives
  // up, and returns false, if `out` would get longer than `limit`.
  virtual bool FindByPrefix(Label prefix, size_t limit, Symbols& out) const = 0;
  // The postings of a label are the series that have it, in rising order.
  virtual size_t CountPostings(Symbol symbol) const = 0;
  virtual void AppendPostings(Symbol symbol, Ordinals& out) const = 0;

 protected:
  StableVector<const char*> labels_;
  // Where each label set starts that does not depend on the one before it.
  StableVector<const uint8_t*> restarts_;

 private:
  friend class LabelSetReader;
  static constexpr size_t kMaxLengthBytes = 3;
};

// A series' label set is stored as its differences from that of the series before it, as the two
// mostly come from one target. docs/formats.md gives the bytes.
class LabelSetWriter {
 public:
  static constexpr Ordinal kRestartInterval = 8;
  static constexpr size_t kMaxBytes = 2 + kMaxLabels / 8 + 5 * kMaxLabels;

  // Whether the next label set will be written in full.
  bool is_at_restart() const { return count_ % kRestartInterval == 0; }
  std::span<const Symbol> previous() const { return previous_; }
  // Writes at most kMaxBytes, and returns the byte after them.
  uint8_t* Add(std::span<const Symbol> symbols, uint8_t* to);

 private:
  Symbols previous_;
  Ordinal count_ = 0;
};

// Reads the label sets of an index, fastest in rising order. A result is valid until the next call.
class LabelSetReader {
 public:
  explicit LabelSetReader(const LabelIndex& index) : index_(index) {}

  // The symbols are in the order of their names.
  std::span<const Symbol> SymbolsOf(Ordinal series);
  std::optional<Symbol> SymbolOf(Ordinal series, std::string_view name) {
    return Find(SymbolsOf(series), name, hint_);
  }
  // If there are `names`, which must be sorted, the key has only those labels.
  std::string_view KeyOf(Ordinal series, std::span<const std::string> names = {});
  std::string_view MetricOf(Ordinal series);

 private:
  // Where the last series had a name, and the symbol that it had there.
  struct Hint {
    std::string_view name;  // It is empty until the name is found, and then borrows from the index.
    size_t place = 0;
    Symbol symbol = 0;
  };

  // It tries the hint first, and updates it.
  std::optional<Symbol> Find(std::span<const Symbol> symbols, std::string_view name,
                             Hint& hint) const;

  const LabelIndex& index_;
  const uint8_t* next_bytes_ = nullptr;
  Ordinal next_ = 0;
  size_t count_ = 0;
  std::array<Symbol, kMaxLabels> symbols_;
  Hint hint_;
  std::vector<Hint> hints_;  // KeyOf has one for each of its names.
  std::vector<std::string_view> labels_;
  std::string key_;
};

}  // namespace silverback::storage
