#include "silverback/codecs/primitives/integer_stream.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>

#include "silverback/codecs/primitives/bit_packing.h"
#include "silverback/codecs/primitives/bit_stream.h"
#include "silverback/codecs/primitives/huffman.h"
#include "silverback/codecs/primitives/transforms.h"

namespace silverback::codecs {
namespace {

// Huffman codes decode several times more slowly than packed groups, so they must save this much.
constexpr double kHuffmanMinSavedBits = 0.75;
constexpr double kHuffmanMinSavedShare = 0.06;
constexpr size_t kMinForHuffman = 32;
constexpr size_t kMaxForVarints = 24;

enum class Coding : uint8_t { kConstant, kVarints, kGroups, kSparse, kClasses };

// Every coding stores offsets from an origin. The header is one byte, followed by the origin unless
// that is 0.
struct Header {
  Coding coding = Coding::kConstant;
  Origin origin;
  uint32_t parameter = 0;  // Three bits.

  void Put(Bytes& out) const {
    out.push_back(static_cast<uint8_t>(static_cast<uint32_t>(coding) | parameter << 3 |
                                       (origin.zigzag ? 0x40 : 0) | (origin.at != 0 ? 0x80 : 0)));
    if (origin.at != 0) PutVarint(out, ZigZag(origin.at));
  }

  static Header Read(ByteReader& reader) {
    const uint32_t byte = reader.Byte();
    const uint64_t at = (byte & 0x80) != 0 ? UnZigZag(reader.Varint()) : 0;
    return {static_cast<Coding>(byte & 7), {at, (byte & 0x40) != 0}, byte >> 3 & 7};
  }
};

// Uses a double's exponent where the conversion is exact, because without -march the bit scan
// instruction is slow on AMD.
uint32_t FloorLog2(uint64_t n) {
  if (n >> 53 != 0) [[unlikely]] {
    return std::bit_width(n) - 1;
  }
  return static_cast<uint32_t>(
             std::bit_cast<uint64_t>(static_cast<double>(static_cast<int64_t>(n))) >> 52) -
         1023;
}

size_t VarintSize(uint64_t n) { return (std::bit_width(n | 1) + 6) / 7; }

// `numbers` needs Scratch::kSlack spare elements.
template <typename Word>
void Fill(Word* numbers, size_t count, uint64_t number) {
  const uint64_t word = sizeof(Word) == 8 ? number : (number & LowBits(32)) * 0x100000001;
  FillWords(numbers, (count * sizeof(Word) + 7) / 8, word);
}

// Groups of eight offsets, each packed at a width of its own.
class Groups {
 public:
  Groups(std::span<const uint64_t> numbers, Origin origin)
      : numbers_(numbers), origin_(origin), widths_(GroupCount(numbers.size())) {
    MeasureGroups(numbers, origin, widths_.data());
    const auto [narrowest, widest] = std::ranges::minmax(widths_);
    narrowest_ = narrowest;
    width_bits_ = std::bit_width(static_cast<uint32_t>(widest - narrowest));
    size_ = 2 + (origin.at != 0 ? VarintSize(ZigZag(origin.at)) : 0) +
            PackedSize(widths_.size(), width_bits_) + GroupsSize(widths_.span(), numbers.size());
  }

  size_t size() const { return size_; }
  Origin origin() const { return origin_; }

  void Put(Bytes& out) const {
    Header{Coding::kGroups, origin_, width_bits_}.Put(out);
    out.push_back(narrowest_);
    const Scratch<uint64_t> extra(widths_.size());
    for (size_t i = 0; i < extra.size(); ++i) extra[i] = widths_[i] - narrowest_;
    PackBits(extra.span(), width_bits_, out);
    PackGroups(numbers_, origin_, widths_.span(), out);
  }

  template <typename Word>
  static void Read(ByteReader& reader, const Header& header, Word* numbers, size_t count) {
    const uint64_t narrowest = reader.Byte();
    const Scratch<uint8_t> widths(GroupCount(count));
    const uint32_t bits = header.parameter;
    ByteReader extras(reader.rest());
    reader.Take(narrowest <= 64 ? PackedSize(widths.size(), bits) : SIZE_MAX);
    for (size_t i = 0; i < widths.size(); i += 8) {
      // Spreads eight fields over eight bytes, by splitting them in half three times.
      uint64_t eight = extras.LowBytes(std::min<size_t>(bits, extras.remaining()));
      eight = (eight & LowBits(4 * bits)) | (eight >> (4 * bits) << 32);
      const uint64_t pairs = LowBits(2 * bits) * 0x0000000100000001;
      eight = (eight & pairs) | ((eight >> (2 * bits) & pairs) << 16);
      const uint64_t singles = LowBits(bits) * 0x0001000100010001;
      eight = (eight & singles) | ((eight >> bits & singles) << 8);
      Store(&widths[i], eight + narrowest * 0x0101010101010101);
    }
    const ByteView packed = reader.rest();
    reader.Take(GroupsSize(widths.span(), count));
    if (reader.ok()) UnpackGroups(packed, widths.span(), header.origin, numbers);
  }

 private:
  std::span<const uint64_t> numbers_;
  Origin origin_;
  Scratch<uint8_t> widths_;
  uint8_t narrowest_;
  uint32_t width_bits_;
  size_t size_;
};

// Codes each offset as a Huffman-coded size class and its remaining low bits. A class is an
// offset's bit length and the `precision` bits after its leading one.
class Classes {
 public:
  // The last precision gives each small offset a class to itself.
  static constexpr std::array<uint32_t, 5> kPrecisions = {0, 1, 2, 4, 10};

  // Counts the classes once, at the finest precision. Each coarser precision merges neighbouring
  // classes.
  Classes(std::span<const uint64_t> numbers, Origin origin, uint64_t largest_offset)
      : numbers_(numbers), origin_(origin) {
    uint32_t finest = numbers.size() >= 2048 ? 3 : 2;
    if (largest_offset < std::min(kMaxHuffmanSymbols, numbers.size() / 2)) finest = 4;
    std::vector<uint32_t> counts(ClassOf(largest_offset, kPrecisions[finest]) + 1);
    for (const uint64_t number : numbers) ++counts[ClassOf(origin.To(number), kPrecisions[finest])];

    for (uint32_t parameter = finest;; --parameter) {
      const uint32_t precision = kPrecisions[parameter];
      double bits = 24 + EstimateHuffmanBits(counts);
      for (uint32_t i = 0; i < counts.size(); ++i) bits += counts[i] * OpenBits(i, precision);
      if (bits < bits_) std::tie(bits_, parameter_) = std::pair(bits, parameter);
      if (parameter == 0) break;
      std::vector<uint32_t> coarser(ClassOf(largest_offset, kPrecisions[parameter - 1]) + 1);
      for (uint32_t i = 0; i < counts.size(); ++i) {
        coarser[ClassOf(Smallest(i, precision), kPrecisions[parameter - 1])] += counts[i];
      }
      counts = std::move(coarser);
    }
  }

  double bits() const { return bits_; }

  void Put(Bytes& out) const {
    const uint32_t precision = kPrecisions[parameter_];
    const Scratch<uint16_t> classes(numbers_.size());
    BitWriter low_bits(static_cast<size_t>(bits_) / 8);
    for (size_t i = 0; i < numbers_.size(); ++i) {
      const uint64_t offset = origin_.To(numbers_[i]);
      classes[i] = static_cast<uint16_t>(ClassOf(offset, precision));
      low_bits.WriteLow(offset, OpenBits(classes[i], precision));
    }
    Header{Coding::kClasses, origin_, parameter_}.Put(out);
    EncodeHuffman(classes.span(), out);
    low_bits.AppendTo(out);
  }

  template <typename Word>
  static void Read(ByteReader& reader, const Header& header, Word* numbers, size_t count) {
    if (header.parameter >= kPrecisions.size()) return reader.Fail();
    const uint32_t precision = kPrecisions[header.parameter];
    const Scratch<uint16_t> classes(count);
    const uint32_t highest = DecodeHuffman(reader, classes.span());
    if (!reader.ok() || highest > ClassOf(UINT64_MAX, precision)) return reader.Fail();
    const Origin origin = header.origin;
    const uint16_t* const symbols = classes.data();
    if (OpenBits(highest, precision) == 0) {
      for (size_t i = 0; i < count; ++i) numbers[i] = origin.From(symbols[i]);
      return;
    }
    const Scratch<uint64_t> smallest(highest + 1);
    const Scratch<uint8_t> open(highest + 1);
    for (uint32_t i = 0; i <= highest; ++i) {
      smallest[i] = Smallest(i, precision);
      open[i] = static_cast<uint8_t>(OpenBits(i, precision));
    }
    BitReader bits(reader.rest());
    const uint64_t* const bases = smallest.data();
    const uint8_t* const widths = open.data();
    for (size_t i = 0; i < count; ++i) {
      numbers[i] = origin.From(bases[symbols[i]] | bits.ReadOrZero(widths[symbols[i]]));
    }
    reader.Take(bits.bytes_read());
  }

 private:
  static uint32_t ClassOf(uint64_t offset, uint32_t precision) {
    const uint32_t open = FloorLog2((offset >> precision) | 1);
    return (open << precision) + static_cast<uint32_t>(offset >> open);
  }
  static uint32_t OpenBits(uint32_t size_class, uint32_t precision) {
    return std::max(size_class >> precision, 1U) - 1;
  }
  static uint64_t Smallest(uint32_t size_class, uint32_t precision) {
    const uint32_t open = OpenBits(size_class, precision);
    return uint64_t{size_class - (open << precision)} << open;
  }

  std::span<const uint64_t> numbers_;
  Origin origin_;
  double bits_ = HUGE_VAL;
  uint32_t parameter_ = 0;
};

void Encode(std::span<const uint64_t> numbers, bool may_be_sparse, Bytes& out);
template <typename Word>
void Decode(ByteReader& reader, bool may_be_sparse, Word* numbers, size_t count);

// Writes only the numbers that differ from `usual`, and the gaps before them.
void PutSparse(std::span<const uint64_t> numbers, uint64_t usual, Bytes& out) {
  const Scratch<uint64_t> gaps(numbers.size());
  const Scratch<uint64_t> others(numbers.size());
  size_t count = 0;
  for (size_t i = 0; i < numbers.size(); ++i) {
    gaps[count] = i;
    count += numbers[i] != usual ? 1 : 0;
  }
  for (size_t i = 0, next = 0; i < count; ++i) {
    others[i] = numbers[gaps[i]] - usual;
    gaps[i] -= std::exchange(next, gaps[i] + 1);
  }
  Header{Coding::kSparse, {usual}}.Put(out);
  PutVarint(out, count);
  Encode(gaps.span().first(count), /*may_be_sparse=*/false, out);
  Encode(others.span().first(count), /*may_be_sparse=*/false, out);
}

template <typename Word>
void ReadSparse(ByteReader& reader, uint64_t usual, Word* numbers, size_t count) {
  const uint64_t unusual = reader.Varint();
  if (unusual > count) return reader.Fail();
  const Scratch<uint32_t> gaps(unusual);
  const Scratch<Word> others(unusual);
  Decode(reader, /*may_be_sparse=*/false, gaps.data(), unusual);
  Decode(reader, /*may_be_sparse=*/false, others.data(), unusual);
  if (!reader.ok()) return;
  Fill(numbers, count, usual);
  for (size_t i = 0, next = 0; i < unusual; ++i, ++next) {
    if (gaps[i] >= count - next) return reader.Fail();
    numbers[next += gaps[i]] += others[i];
  }
}

void PutVarints(std::span<const uint64_t> numbers, Origin origin, Bytes& out) {
  Header{Coding::kVarints, origin}.Put(out);
  for (const uint64_t number : numbers) PutVarint(out, origin.To(number));
}

void Encode(std::span<const uint64_t> numbers, bool may_be_sparse, Bytes& out) {
  if (numbers.empty()) return;
  const uint64_t usual = TypicalValue(numbers);
  const Spread spread = MeasureSpread(numbers, usual);
  if (spread.others == 0) return Header{Coding::kConstant, {usual}}.Put(out);

  const Origin lowest{spread.lowest, /*zigzag=*/false};
  const Origin middle{usual, /*zigzag=*/true};
  const Groups from_lowest(numbers, lowest);
  const Groups from_middle(numbers, middle);
  const Groups& groups = from_lowest.size() <= from_middle.size() ? from_lowest : from_middle;

  const size_t start = out.size();
  const auto attempt = [&](const auto& put) { AppendIfShorter(start, out, put); };
  const auto best_size = [&] {
    return out.size() > start ? std::min(out.size() - start, groups.size()) : groups.size();
  };
  if (numbers.size() <= kMaxForVarints) {
    const Origin zero{0, /*zigzag=*/spread.lowest >> 63 != 0};
    for (const Origin origin : {zero, middle}) attempt([&] { PutVarints(numbers, origin, out); });
  }
  if (may_be_sparse && spread.others * 2 <= numbers.size()) {
    attempt([&] { PutSparse(numbers, usual, out); });
  }
  const auto count = static_cast<double>(numbers.size());
  const double bits_to_beat = 8 * static_cast<double>(best_size()) * (1 - kHuffmanMinSavedShare) -
                              kHuffmanMinSavedBits * count;
  // No code is shorter than a bit.
  if (numbers.size() >= kMinForHuffman && bits_to_beat > 1.25 * count) {
    const Origin origin = groups.origin();
    const uint64_t largest = spread.highest - spread.lowest > INT64_MAX
                                 ? UINT64_MAX
                                 : std::max(origin.To(spread.lowest), origin.To(spread.highest));
    const Classes classes(numbers, origin, largest);
    if (classes.bits() < bits_to_beat) attempt([&] { classes.Put(out); });
  }
  if (best_size() < groups.size()) return;
  out.resize(start);
  groups.Put(out);
}

// `numbers` needs Scratch::kSlack spare elements.
template <typename Word>
void Decode(ByteReader& reader, bool may_be_sparse, Word* numbers, size_t count) {
  if (count == 0) return;
  const Header header = Header::Read(reader);
  switch (header.coding) {
    case Coding::kConstant:
      return Fill(numbers, count, header.origin.at);
    case Coding::kVarints:
      for (size_t i = 0; i < count; ++i) numbers[i] = header.origin.From(reader.Varint());
      return;
    case Coding::kGroups:
      return Groups::Read(reader, header, numbers, count);
    case Coding::kClasses:
      return Classes::Read(reader, header, numbers, count);
    case Coding::kSparse:
      if (may_be_sparse) return ReadSparse(reader, header.origin.at, numbers, count);
  }
  reader.Fail();
}

}  // namespace

void EncodeIntegers(std::span<const uint64_t> numbers, Bytes& out) {
  Encode(numbers, /*may_be_sparse=*/true, out);
}

template <typename Word>
void DecodeIntegers(ByteReader& reader, const Scratch<Word>& numbers) {
  Decode(reader, /*may_be_sparse=*/true, numbers.data(), numbers.size());
}

uint32_t ChooseOrder(std::span<const uint64_t> numbers) {
  if (numbers.size() < 4) return numbers.size() > 1 ? 1 : 0;
  constexpr size_t kProbes = 64;
  const size_t count = std::min(numbers.size() - 2, kProbes);
  std::array<std::array<uint64_t, kProbes>, 3> probes;
  for (size_t i = 0; i < count; ++i) {
    const uint64_t* at = &numbers[ProbePosition(i, count, numbers.size() - 2)];
    probes[0][i] = at[2];
    probes[1][i] = at[2] - at[1];
    probes[2][i] = probes[1][i] - (at[1] - at[0]);
  }
  // The cost of an order is the mean bit length of the distances from the typical value. A float's
  // bits approximate its logarithm.
  std::array<int64_t, 3> costs{};
  for (size_t order = 0; order < costs.size(); ++order) {
    const auto sample = std::span(probes[order]).first(count);
    const uint64_t usual = TypicalValue(sample);
    for (const uint64_t number : sample) {
      const auto distance = static_cast<float>(static_cast<int64_t>(ZigZag(number - usual) >> 1));
      costs[order] += std::bit_cast<int32_t>(distance + (number == usual ? 0.25F : 1.0F));
    }
  }
  // Second-order differences double every outlier, which the mean hardly shows, so that order must
  // win by half a bit per number.
  costs[2] += static_cast<int64_t>(count) << 22;
  return static_cast<uint32_t>(std::ranges::min_element(costs) - costs.begin());
}

void EncodeDifferences(std::span<uint64_t> numbers, uint32_t order, Bytes& out) {
  if (order == 1) Delta(numbers);
  if (order == 2) DeltaOfDelta(numbers);
  const size_t leading = std::min<size_t>(order, numbers.size());
  for (const uint64_t number : numbers.first(leading)) PutVarint(out, ZigZag(number));
  EncodeIntegers(numbers.subspan(leading), out);
}

template <typename Word>
void DecodeDifferences(ByteReader& reader, uint32_t order, const Scratch<Word>& numbers) {
  if (order > 2) return reader.Fail();
  const size_t leading = std::min<size_t>(order, numbers.size());
  for (size_t i = 0; i < leading; ++i) numbers[i] = UnZigZag(reader.Varint());
  Decode(reader, /*may_be_sparse=*/true, numbers.data() + leading, numbers.size() - leading);
  if (leading == 2) numbers[1] -= numbers[0];
}

void EncodeSequence(std::span<uint64_t> numbers, Bytes& out) {
  const uint32_t order = ChooseOrder(numbers);
  out.push_back(static_cast<uint8_t>(order));
  EncodeDifferences(numbers, order, out);
}

template <typename Word>
void DecodeSequence(ByteReader& reader, const Scratch<Word>& numbers) {
  const uint32_t order = reader.Byte();
  DecodeDifferences(reader, order, numbers);
  for (uint32_t i = 0; i < order && reader.ok(); ++i) UndoDelta(numbers.span());
}

template void DecodeIntegers(ByteReader&, const Scratch<uint32_t>&);
template void DecodeIntegers(ByteReader&, const Scratch<uint64_t>&);
template void DecodeDifferences(ByteReader&, uint32_t, const Scratch<uint32_t>&);
template void DecodeDifferences(ByteReader&, uint32_t, const Scratch<uint64_t>&);
template void DecodeSequence(ByteReader&, const Scratch<uint32_t>&);
template void DecodeSequence(ByteReader&, const Scratch<uint64_t>&);

}  // namespace silverback::codecs
