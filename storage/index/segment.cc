#include "silverback/storage/index/segment.h"

#include <algorithm>
#include <numeric>

#include "silverback/storage/io/compression.h"

namespace silverback::storage {
namespace {

constexpr size_t kMaxSegmentFrameBytes = 4 * kMaxSegmentLabelBytes;

// A key's hash is the sum of those of its labels.
uint32_t KeyTableEntry(uint64_t hash, Ordinal series) {
  return static_cast<uint32_t>(hash >> 48 << 16) | series;
}

}  // namespace

HashedKey::HashedKey(std::string_view key) : key(key) {
  for (const char* start = key.data(); const Label label : LabelRange(key))
    hashes.push_back(HashOfLabel({std::exchange(start, label.value.end()), label.value.end()}));
}

StatusOr<std::shared_ptr<const Segment>> Segment::Parse(ByteView labels,
                                                        std::optional<ByteView> series) {
  const std::shared_ptr<Segment> segment(new Segment());
  SB_ASSIGN_OR_RETURN(Bytes bytes, Decompress(labels, kMaxSegmentFrameBytes));
  SB_RETURN_IF_ERROR(segment->ParseLabels(bytes));
  if (series) {
    SB_ASSIGN_OR_RETURN(bytes, Decompress(*series, kMaxSegmentFrameBytes));
    SB_RETURN_IF_ERROR(segment->ParseSeries(bytes));
    SB_RETURN_IF_ERROR(segment->ValidateLabelSets());
  }
  segment->memory_bytes_ =
      sizeof(Segment) + segment->label_bytes_.size() + segment->label_sets_.size() +
      segment->symbol_count() * (sizeof(char*) + sizeof(uint32_t)) +
      segment->names_.size() * sizeof(Name) + segment->spans_.size() * sizeof(TimeRange) +
      segment->size() * (sizeof(uint32_t) + sizeof(uint16_t));
  return segment;
}

Status Segment::ParseLabels(ByteView bytes) {
  ByteReader reader(bytes);
  std::vector<uint32_t> offsets;
  Label previous;
  for (uint64_t names = reader.Varint(); names > 0 && reader.ok(); --names) {
    const std::string_view name = AsText(reader.Sized());
    uint64_t values = reader.Varint();
    if (name <= previous.name || values == 0) reader.Fail();
    names_.emplace_back().first = static_cast<Symbol>(offsets.size());
    for (; values > 0 && reader.ok(); --values) {
      const Label label{name, AsText(reader.Sized())};
      if (label.value.empty() || label <= previous ||
          name.size() + label.value.size() > kMaxKeySize ||
          label_bytes_.size() > kMaxSegmentLabelBytes + kMaxKeySize)
        reader.Fail();
      offsets.push_back(static_cast<uint32_t>(label_bytes_.size()));
      PutLabel(label_bytes_, previous = label);
    }
    names_.back().end = static_cast<Symbol>(offsets.size());
  }

  label_bytes_.shrink_to_fit();
  postings_before_.reserve(offsets.size() + 1);
  for (const uint32_t offset : offsets) {
    labels_.push_back(&label_bytes_[offset]);
    const uint64_t count = reader.Varint();
    if (count > kMaxSegmentSeries || postings_before_.back() > kMaxSegmentPostings + kMaxLabels)
      reader.Fail();
    postings_before_.push_back(postings_before_.back() + static_cast<uint32_t>(count));
  }
  return reader.finished() ? OkStatus() : Corrupt("the labels of an index segment are malformed");
}

Status Segment::ParseSeries(ByteView bytes) {
  ByteReader reader(bytes);
  const uint64_t count = reader.Varint();
  const uint64_t span_count = reader.Varint();
  first_id_ = reader.Varint();
  if (count == 0 || count > kMaxSegmentSeries || span_count > count || first_id_ == 0 ||
      first_id_ > UINT64_MAX - UINT32_MAX)
    return Corrupt("an index segment has no valid size");

  id_offsets_.resize(count);
  for (size_t i = 1; i < count; ++i) {
    const uint64_t step = reader.Varint();
    if (step == 0 || step > UINT32_MAX - id_offsets_[i - 1]) reader.Fail();
    id_offsets_[i] = id_offsets_[i - 1] + static_cast<uint32_t>(step);
  }
  spans_.resize(span_count);
  for (uint64_t first = 0; TimeRange & span : spans_) {
    first += UnZigZag(reader.Varint());
    const uint64_t last = first + UnZigZag(reader.Varint());
    span = {static_cast<int64_t>(first << kSegmentTimeShift),
            static_cast<int64_t>(last << kSegmentTimeShift | LowBits(kSegmentTimeShift))};
  }
  span_numbers_.resize(count);
  for (uint64_t number = 0; uint16_t & kept : span_numbers_) {
    number += UnZigZag(reader.Varint());
    if (number >= span_count) reader.Fail();
    kept = static_cast<uint16_t>(number);
  }
  PutBytes(label_sets_, reader.rest());
  return reader.ok() ? OkStatus() : Corrupt("the series of an index segment are malformed");
}

Status Segment::ValidateLabelSets() {
  const Status malformed = Corrupt("the label sets of an index segment are malformed");
  std::vector<uint32_t> uses(symbol_count());
  std::array<Symbol, kMaxLabels> symbols{};
  ByteReader reader(label_sets_);
  uint64_t count = 0;
  for (Ordinal series = 0; series < size(); ++series) {
    const bool restarts = series % LabelSetWriter::kRestartInterval == 0;
    if (restarts) restarts_.push_back(reader.rest().data());
    const uint64_t inherited = restarts ? 0 : count;
    count = reader.Varint();
    if (count == 0 || count > kMaxLabels) return malformed;

    unsigned changed = 0;
    for (size_t i = 0; i < count; ++i, changed >>= 1) {
      if (i % 8 == 0) changed = reader.Byte();
      if ((changed & 1) == 0 && i >= inherited) return malformed;
      const uint64_t symbol = (changed & 1) != 0 ? reader.Varint() : symbols[i];
      if (symbol >= uses.size() || (i > 0 && symbol <= symbols[i - 1])) return malformed;
      symbols[i] = static_cast<Symbol>(symbol);
      ++uses[symbol];
    }
    if (changed != 0) return malformed;
  }
  for (Symbol symbol = 0; symbol < uses.size(); ++symbol) {
    if (uses[symbol] != CountPostings(symbol)) return malformed;
  }
  return reader.finished() ? OkStatus() : malformed;
}

std::optional<Ordinal> Segment::FindId(SeriesId id) const {
  const auto found = std::ranges::lower_bound(id_offsets_, id - first_id_);
  if (id < first_id_ || found == id_offsets_.end() || first_id_ + *found != id) return std::nullopt;
  return static_cast<Ordinal>(found - id_offsets_.begin());
}

std::optional<Ordinal> Segment::FindKey(const HashedKey& key) const {
  std::call_once(key_table_once_, [this] { BuildKeyTable(); });
  const uint64_t hash = std::accumulate(key.hashes.begin(), key.hashes.end(), uint64_t{0});
  LabelSetReader reader(*this);
  for (auto end = std::ranges::upper_bound(key_table_, KeyTableEntry(hash, UINT16_MAX));
       end != key_table_.begin() && end[-1] >= KeyTableEntry(hash, 0); --end) {
    if (const Ordinal series = end[-1] & UINT16_MAX; reader.KeyOf(series) == key.key) return series;
  }
  return std::nullopt;
}

void Segment::BuildKeyTable() const {
  std::vector<uint64_t> hashes(symbol_count());
  for (Symbol symbol = 0; symbol < hashes.size(); ++symbol)
    hashes[symbol] = HashOfLabel(Encoded(symbol));
  key_table_.reserve(size());
  LabelSetReader reader(*this);
  for (Ordinal series = 0; series < size(); ++series) {
    uint64_t hash = 0;
    for (const Symbol symbol : reader.SymbolsOf(series)) hash += hashes[symbol];
    key_table_.push_back(KeyTableEntry(hash, series));
  }
  std::ranges::sort(key_table_);
  memory_bytes_ += key_table_.size() * sizeof(uint32_t);
}

BloomFilter Segment::MakeFilter() const {
  BloomFilter filter(symbol_count());
  for (Symbol symbol = 0; symbol < symbol_count(); ++symbol)
    filter.Add(HashOfLabel(Encoded(symbol)));
  return filter;
}

std::vector<std::string_view> Segment::Names() const {
  std::vector<std::string_view> names;
  names.reserve(names_.size());
  for (const Name& name : names_) names.push_back(LabelOf(name.first).name);
  return names;
}

Symbol Segment::LowerBound(Label label) const {
  Symbol begin = 0;
  for (Symbol end = symbol_count(); begin < end;) {
    const Symbol middle = std::midpoint(begin, end);
    LabelOf(middle) < label ? begin = middle + 1 : end = middle;
  }
  return begin;
}

std::optional<Symbol> Segment::Find(Label label) const {
  const Symbol symbol = LowerBound(label);
  return symbol < symbol_count() && LabelOf(symbol) == label ? std::optional(symbol) : std::nullopt;
}

bool Segment::FindByPrefix(Label prefix, size_t limit, Symbols& out) const {
  for (Symbol symbol = LowerBound(prefix); symbol < symbol_count(); ++symbol) {
    const Label label = LabelOf(symbol);
    if (label.name != prefix.name || !label.value.starts_with(prefix.value)) break;
    if (out.size() >= limit) return false;
    out.push_back(symbol);
  }
  return true;
}

void Segment::AppendPostings(Symbol symbol, Ordinals& out) const {
  const Name& name = *std::ranges::upper_bound(names_, symbol, {}, &Name::end);
  std::call_once(name.once, [&] { BuildPostings(name); });
  const auto postings =
      std::span(name.postings)
          .subspan(postings_before_[symbol] - postings_before_[name.first], CountPostings(symbol));
  out.insert(out.end(), postings.begin(), postings.end());
}

void Segment::BuildPostings(const Name& name) const {
  const uint32_t base = postings_before_[name.first];
  std::vector<uint32_t> next(&postings_before_[name.first], &postings_before_[name.end]);
  name.postings.resize(postings_before_[name.end] - base);
  LabelSetReader reader(*this);
  for (Ordinal series = 0; series < size(); ++series) {
    for (const Symbol symbol : reader.SymbolsOf(series)) {
      if (symbol >= name.end) break;
      if (symbol >= name.first)
        name.postings[next[symbol - name.first]++ - base] = static_cast<uint16_t>(series);
    }
  }
  memory_bytes_ += name.postings.size() * sizeof(uint16_t);
}

}  // namespace silverback::storage
