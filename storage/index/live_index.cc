#include "silverback/storage/index/live_index.h"

#include <algorithm>
#include <string>

namespace silverback::storage {

uint8_t* LiveIndex::Arena::Reserve(size_t bytes) {
  constexpr size_t kMinChunkBytes = size_t{32} * 1024;
  constexpr size_t kMaxDoublings = 4;
  if (bytes <= static_cast<size_t>(end_ - next_)) return next_;
  const size_t size = std::max(bytes, kMinChunkBytes << std::min(chunks_.size(), kMaxDoublings));
  next_ = chunks_.emplace_back(std::make_unique_for_overwrite<uint8_t[]>(size)).get();
  end_ = next_ + size;
  return next_;
}

void LiveIndex::Add(const SeriesHandle& series, std::string_view key) {
  const std::span<const Symbol> previous = writer_.previous();
  absl::InlinedVector<Symbol, 32> symbols;

  const MutexLock lock(mutex_);
  for (const char* start = key.data(); const Label label : LabelRange(key)) {
    const std::string_view encoded(start, label.value.end());
    start = encoded.end();
    const size_t place = symbols.size();
    const bool is_repeated = place < previous.size() && Encoded(previous[place]) == encoded;
    symbols.push_back(is_repeated ? previous[place] : Intern(encoded));
  }
  Append(series, symbols);
}

// `known` has, for each symbol of the source, one more than this index's, or 0.
void LiveIndex::Copy(const SeriesHandle& series, const LabelIndex& source,
                     std::span<const Symbol> symbols, Symbols& known) {
  absl::InlinedVector<Symbol, 32> own;
  const MutexLock lock(mutex_);
  for (const Symbol symbol : symbols) {
    if (symbol >= known.size()) known.resize(symbol + 1);
    if (known[symbol] == 0) known[symbol] = Intern(source.Encoded(symbol)) + 1;
    own.push_back(known[symbol] - 1);
  }
  Append(series, own);
}

void LiveIndex::Append(const SeriesHandle& series, std::span<const Symbol> symbols) {
  // A vector of postings is on average two thirds full.
  constexpr size_t kBytesPerPosting = sizeof(Ordinal) * 3 / 2;
  const Ordinal ordinal = size();
  for (const Symbol symbol : symbols) postings_[symbol].push_back(ordinal);

  if (writer_.is_at_restart())
    restarts_.push_back(
        label_set_bytes_.Reserve(LabelSetWriter::kRestartInterval * LabelSetWriter::kMaxBytes));
  uint8_t* const start = label_set_bytes_.next();
  label_set_bytes_.UseUpTo(writer_.Add(symbols, start));
  series_.push_back({series.id, series.slot});
  memory_bytes_ +=
      sizeof(Entry) + symbols.size() * kBytesPerPosting + (label_set_bytes_.next() - start);
  size_.store(ordinal + 1, std::memory_order_release);
}

Symbol LiveIndex::Intern(std::string_view encoded) {
  // This covers a symbol's entries in the four containers.
  constexpr size_t kBytesPerSymbol = 80;
  if (const auto found = by_bytes_.find(encoded); found != by_bytes_.end()) return found->second;

  uint8_t* const bytes = label_bytes_.Reserve(encoded.size());
  label_bytes_.UseUpTo(std::ranges::copy(AsBytes(encoded), bytes).out);
  const std::string_view kept = AsText({bytes, encoded.size()});
  const auto symbol = static_cast<Symbol>(labels_.size());
  labels_.push_back(reinterpret_cast<const char*>(bytes));
  by_bytes_.emplace(kept, symbol);
  in_order_.insert(symbol);
  postings_.emplace_back();
  memory_bytes_ += kBytesPerSymbol + encoded.size();
  return symbol;
}

std::vector<std::string_view> LiveIndex::Names() const {
  std::vector<std::string_view> names;
  for (std::string lowest;; lowest = std::string(names.back()) + '\0') {
    const MutexLock lock(mutex_);
    const auto found = in_order_.lower_bound(Label{lowest, {}});
    if (found == in_order_.end()) return names;
    names.push_back(LabelOf(*found).name);
  }
}

std::optional<Symbol> LiveIndex::Find(Label label) const {
  std::string encoded;
  PutLabel(encoded, label);
  const MutexLock lock(mutex_);
  const auto found = by_bytes_.find(std::string_view(encoded));
  return found == by_bytes_.end() ? std::nullopt : std::optional(found->second);
}

bool LiveIndex::FindByPrefix(Label prefix, size_t limit, Symbols& out) const {
  constexpr int kSymbolsPerLock = 1024;
  for (Label from = prefix;;) {
    const MutexLock lock(mutex_);
    auto next = in_order_.lower_bound(from);
    for (int taken = 0;; ++taken, ++next) {
      if (next == in_order_.end()) return true;
      from = LabelOf(*next);
      if (from.name != prefix.name || !from.value.starts_with(prefix.value)) return true;
      if (out.size() >= limit) return false;
      if (taken == kSymbolsPerLock) break;
      out.push_back(*next);
    }
  }
}

size_t LiveIndex::CountPostings(Symbol symbol) const {
  const MutexLock lock(mutex_);
  return postings_[symbol].size();
}

void LiveIndex::AppendPostings(Symbol symbol, Ordinals& out) const {
  const MutexLock lock(mutex_);
  out.insert(out.end(), postings_[symbol].begin(), postings_[symbol].end());
}

}  // namespace silverback::storage
