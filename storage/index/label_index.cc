#include "silverback/storage/index/label_index.h"

#include <algorithm>
#include <bit>

namespace silverback::storage {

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
  while (next_ <= series) ReadNext();
  return {symbols_.data(), count_};
}

std::optional<Symbol> LabelSetReader::SymbolOf(Ordinal series, std::string_view name) {
  const std::span<const Symbol> symbols = SymbolsOf(series);
  const auto has_name = [&](Symbol symbol) { return index_.LabelOf(symbol).name == name; };
  if (last_place_ < symbols.size() && has_name(symbols[last_place_])) return symbols[last_place_];
  const auto found = std::ranges::find_if(symbols, has_name);
  if (found == symbols.end()) return std::nullopt;
  last_place_ = found - symbols.begin();
  return *found;
}

std::string_view LabelSetReader::KeyOf(Ordinal series) {
  key_.clear();
  for (const Symbol symbol : SymbolsOf(series)) key_ += index_.Encoded(symbol);
  return key_;
}

std::string_view LabelSetReader::MetricOf(Ordinal series) {
  const std::optional<Symbol> symbol = SymbolOf(series, kNameLabel);
  return symbol ? index_.LabelOf(*symbol).value : std::string_view();
}

// These two check nothing: an index has either written its label sets, or validated them.
void LabelSetReader::ReadNext() {
  count_ = ReadVarint();
  for (size_t first = 0; first < count_; first += 8) {
    for (unsigned changed = *next_bytes_++; changed != 0; changed &= changed - 1)
      symbols_[first + std::countr_zero(changed)] = ReadVarint();
  }
  ++next_;
}

uint32_t LabelSetReader::ReadVarint() {
  uint64_t number = 0;
  for (int shift = 0;; shift += 7) {
    const uint64_t byte = *next_bytes_++;
    number |= (byte & 0x7f) << shift;
    if (byte < 0x80) return static_cast<uint32_t>(number);
  }
}

}  // namespace silverback::storage
