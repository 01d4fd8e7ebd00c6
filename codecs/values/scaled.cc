// Our own codec, made for monitoring data. Values become small integers by the decimal transform,
// and those are differenced and packed. A block that repeats itself is first reduced to its runs,
// or to a dictionary. docs/codec-formats.md gives the bytes.
#include <algorithm>
#include <bit>
#include <numeric>
#include <vector>

#include "silverback/codecs/primitives/bit_packing.h"
#include "silverback/codecs/primitives/decimal.h"
#include "silverback/codecs/primitives/decimal_kernels.h"
#include "silverback/codecs/primitives/huffman.h"
#include "silverback/codecs/primitives/integer_stream.h"
#include "silverback/codecs/registry.h"

namespace silverback::codecs {
namespace {

// These first bytes mark a layout. No Scale starts with either.
constexpr uint8_t kRuns = 24;
constexpr uint8_t kDictionary = 25;

void PutWithoutRuns(std::span<const double> values, Bytes& out);
void ReadWithoutRuns(ByteReader& reader, std::span<double> values);

void PutPlain(std::span<const double> values, Bytes& out) {
  const Decimals decimals(values);
  const uint32_t order = ChooseOrder(decimals.integers());
  decimals.PutScale(order, out);
  EncodeDifferences(decimals.integers(), order, out);
}

void ReadPlain(ByteReader& reader, std::span<double> values) {
  const DecimalDecoder decimals(reader, values.size());
  const auto restore = [&]<typename Word>(const Scratch<Word>& differences) {
    DecodeDifferences(reader, decimals.tag(), differences);
    if (reader.ok()) decimals.Restore(differences, decimals.tag(), values);
  };
  if (decimals.is_narrow()) {
    restore(Scratch<uint32_t>(values.size()));
  } else {
    restore(Scratch<uint64_t>(values.size()));
  }
}

void PutRuns(std::span<const double> values, size_t changes, Bytes& out) {
  const Scratch<uint64_t> lengths(changes + 1);
  const Scratch<double> levels(changes + 1);
  for (size_t i = 1, run = 0; i < values.size(); ++i) {
    lengths[run] = i;
    run += ToBits(values[i]) != ToBits(values[i - 1]) ? 1 : 0;
  }
  levels[0] = values[0];
  for (size_t run = 0, start = 0; run < changes; ++run) {
    levels[run + 1] = values[lengths[run]];
    lengths[run] -= std::exchange(start, lengths[run]) + 1;
  }
  out.push_back(kRuns);
  PutVarint(out, changes);
  EncodeIntegers(lengths.span().first(changes), out);
  PutWithoutRuns(levels.span(), out);
}

void ReadRuns(ByteReader& reader, std::span<double> values) {
  const uint64_t changes = reader.Varint();
  if (changes >= values.size()) return reader.Fail();
  const Scratch<uint32_t> lengths(changes);
  const Scratch<double> levels(changes + 1);
  DecodeIntegers(reader, lengths);
  ReadWithoutRuns(reader, levels.span());
  if (reader.ok() && !ExpandRuns(lengths.span(), levels.data(), values)) reader.Fail();
}

// The distinct values of a block, and which of them each value is.
class Dictionary {
 public:
  // Gives up if there are more than `max_entries` distinct values.
  Dictionary(std::span<const double> values, size_t max_entries) : indexes_(values.size()) {
    const int hash_bits = std::bit_width(max_entries) + 1;
    const Scratch<uint16_t> slots(size_t{1} << hash_bits);
    std::ranges::fill(slots, 0);
    entries_.reserve(max_entries);
    counts_.reserve(max_entries);
    for (size_t i = 0; i < values.size(); ++i) {
      const uint64_t bits = ToBits(values[i]);
      size_t slot = (bits ^ bits >> 32) * 0x9e3779b97f4a7c15 >> (64 - hash_bits);
      while (slots[slot] != 0 && entries_[slots[slot] - 1] != bits) {
        slot = (slot + 1) & (slots.size() - 1);
      }
      if (slots[slot] == 0) {
        // Also give up early if the first values hardly repeat.
        if (entries_.size() == max_entries ||
            (i == kEarlyCheckIndex && entries_.size() * 16 > 15 * i))
          return;
        entries_.push_back(bits);
        counts_.push_back(0);
        slots[slot] = static_cast<uint16_t>(entries_.size());
      }
      ++counts_[indexes_[i] = slots[slot] - 1];
    }
    complete_ = true;
  }

  // True if the Huffman-coded indexes and their table could take less than `size` bytes.
  bool MayBeat(size_t size) const {
    return complete_ && EstimateHuffmanBits(counts_) < 8 * static_cast<double>(size);
  }

  // Entries are sorted, so that they take few bits and indexes follow the values' movements.
  void Put(Bytes& out) const {
    std::vector<std::pair<int64_t, uint16_t>> order(entries_.size());
    for (size_t i = 0; i < order.size(); ++i) {
      const auto bits = static_cast<int64_t>(entries_[i]);
      order[i] = {bits < 0 ? bits ^ INT64_MAX : bits, i};
    }
    std::ranges::sort(order);
    const Scratch<double> sorted(order.size());
    const Scratch<uint16_t> ranks(order.size());
    for (size_t rank = 0; rank < order.size(); ++rank) {
      sorted[rank] = FromBits(entries_[order[rank].second]);
      ranks[order[rank].second] = static_cast<uint16_t>(rank);
    }
    for (uint64_t& index : indexes_) index = ranks[index];

    out.push_back(kDictionary);
    PutVarint(out, sorted.size());
    PutPlain(sorted.span(), out);
    EncodeSequence(indexes_.span(), out);
  }

  static void Read(ByteReader& reader, std::span<double> values) {
    const uint64_t size = reader.Varint();
    if (size == 0 || size > values.size()) return reader.Fail();
    const Scratch<double> entries(size);
    const Scratch<uint32_t> indexes(values.size());
    ReadPlain(reader, entries.span());
    DecodeSequence(reader, indexes);
    if (!reader.ok()) return;
    const uint32_t* const positions = indexes.data();
    const double* const table = entries.data();
#pragma GCC unroll 4
    for (size_t i = 0; i < values.size(); ++i) {
      if (positions[i] >= size) return reader.Fail();
      values[i] = table[positions[i]];
    }
  }

 private:
  static constexpr size_t kEarlyCheckIndex = 128;

  std::vector<uint64_t> entries_;
  std::vector<uint32_t> counts_;
  Scratch<uint64_t> indexes_;
  bool complete_ = false;
};

void PutWithoutRuns(std::span<const double> values, Bytes& out) {
  const size_t start = out.size();
  PutPlain(values, out);

  // A dictionary decodes more slowly, so it is tried only if it may save a tenth. It rarely does
  // below three bits per value.
  const size_t to_beat = (out.size() - start) * 9 / 10;
  if (to_beat * 8 < 3 * values.size()) return;
  const Dictionary dictionary(values, std::min(values.size() * 5 / 8, kMaxHuffmanSymbols));
  if (!dictionary.MayBeat(to_beat)) return;
  AppendIfShorter(start, out, [&] { dictionary.Put(out); });
}

void ReadWithoutRuns(ByteReader& reader, std::span<double> values) {
  reader.Accept(kDictionary) ? Dictionary::Read(reader, values) : ReadPlain(reader, values);
}

class Scaled final : public ValueCodec {
 public:
  void Encode(std::span<const double> values, Bytes& out) const override {
    if (values.empty()) return;
    const size_t changes = CountChanges(values);
    changes * 4 <= values.size() ? PutRuns(values, changes, out) : PutWithoutRuns(values, out);
  }

  Status Decode(ByteView bytes, std::span<double> values) const override {
    ByteReader reader(bytes);
    if (!values.empty()) {
      reader.Accept(kRuns) ? ReadRuns(reader, values) : ReadWithoutRuns(reader, values);
    }
    return CheckWhole(reader.finished(), "scaled", bytes, values.size());
  }
};

}  // namespace

const ValueCodec& ScaledValues() { return Instance<Scaled>(); }

}  // namespace silverback::codecs
