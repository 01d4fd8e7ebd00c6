#include "silverback/storage/index/label_index.h"

#include <algorithm>
#include <bit>

namespace silverback::storage {
namespace {

// It checks nothing: an index has either written its label sets, or validated them. Symbols of one
// and of two bytes alternate unpredictably, so no branch tells them apart.
[[gnu::always_inline]] inline uint32_t ReadValidVarint(const uint8_t*& bytes) {
  const uint32_t is_long = bytes[0] >> 7;
  const uint32_t last = bytes[is_long];
  if (last >= 0x80) [[unlikely]] {
    ByteReader reader({bytes, kMaxVarintSize});
    const uint64_t number = reader.Varint();
    bytes = reader.rest().data();
    return static_cast<uint32_t>(number);
  }
  const uint32_t number = (bytes[0] & 0x7f) | last << (7 * is_long);
  bytes += 1 + is_long;
  return number;
}

}  // namespace

uint8_t* LabelSetWriter::Add(std::span<const Symbol> symbols, uint8_t* to) {
  if (is_at_restart()) previous_.clear();
  ++count_;

  to = StoreVarint(to, symbols.size());
  uint8_t* changed = nullptr;
  for (size_t i = 0; i < symbols.size(); ++i) {
    if (i % 8 == 0) *(changed = to++) = 0;
    if (i < previous_.size() && previous_[i] == symbols[i]) continue;
    *changed |= 1U << (i % 8);
    to = StoreVarint(to, symbols[i]);
  }
  previous_.assign(symbols.begin(), symbols.end());
  return to;
}

std::span<const Symbol> LabelSetReader::SymbolsOf(Ordinal series) {
  const Ordinal restart = series / LabelSetWriter::kRestartInterval;
  if (const Ordinal first = restart * LabelSetWriter::kRestartInterval;
      next_ <= first || next_ > series + 1) {
    next_bytes_ = index_.restarts_[restart];
    next_ = first;
  }
  const uint8_t* bytes = next_bytes_;
  for (; next_ <= series; ++next_) {
    count_ = ReadValidVarint(bytes);
    for (size_t first = 0; first < count_; first += 8) {
      for (unsigned changed = *bytes++; changed != 0; changed &= changed - 1)
        symbols_[first + std::countr_zero(changed)] = ReadValidVarint(bytes);
    }
  }
  next_bytes_ = bytes;
  return {symbols_.data(), count_};
}

std::optional<Symbol> LabelSetReader::Find(std::span<const Symbol> symbols, std::string_view name,
                                           Hint& hint) const {
  const bool has_place = hint.place < symbols.size();
  if (has_place && symbols[hint.place] == hint.symbol && !name.empty() && hint.name == name)
    return hint.symbol;

  const auto has_name = [&](size_t place) {
    const std::string_view found = index_.LabelOf(symbols[place]).name;
    if (found == name) hint = {found, place, symbols[place]};
    return found == name;
  };
  if (has_place && has_name(hint.place)) return hint.symbol;
  for (size_t place = 0; place < symbols.size(); ++place) {
    if (has_name(place)) return hint.symbol;
  }
  return std::nullopt;
}

// The labels are found before any is copied, so that their cache misses overlap.
std::string_view LabelSetReader::KeyOf(Ordinal series, std::span<const std::string> names) {
  const std::span<const Symbol> symbols = SymbolsOf(series);
  labels_.resize(names.empty() ? symbols.size() : 0);
  for (size_t i = 0; i < labels_.size(); ++i) labels_[i] = index_.Encoded(symbols[i]);
  hints_.resize(names.size());
  for (size_t i = 0; i < names.size(); ++i) {
    if (const std::optional<Symbol> symbol = Find(symbols, names[i], hints_[i]))
      labels_.push_back(index_.Encoded(*symbol));
  }

  size_t size = 0;
  for (const std::string_view label : labels_) size += label.size();
  if (key_.size() < size) key_.resize(size);
  for (char* next = key_.data(); const std::string_view label : labels_)
    next = std::copy(label.begin(), label.end(), next);
  return {key_.data(), size};
}

std::string_view LabelSetReader::MetricOf(Ordinal series) {
  const std::optional<Symbol> symbol = SymbolOf(series, kNameLabel);
  return symbol ? index_.LabelOf(*symbol).value : std::string_view();
}

}  // namespace silverback::storage
