#include "silverback/codecs/ammmo/scheme.h"

#include <algorithm>
#include <bit>

#include "silverback/codecs/primitives/bit_stream.h"
#include "silverback/codecs/primitives/transforms.h"

namespace silverback::codecs::ammmo {
namespace {

constexpr size_t kUnfit = kLongestPoint + 1;
constexpr size_t kRawPoints = 2;

// How many bits of the first byte each coding has, after its selector.
constexpr std::array<uint32_t, 7> kFieldBits = {7, 6, 5, 5, 6, 5, 6};
uint32_t FieldBits(Coding coding) { return kFieldBits[static_cast<size_t>(coding)]; }

uint32_t ParameterBits(size_t parameter) { return std::bit_width(kChoices[parameter] - 1U); }

Transformed Transform(uint64_t word, uint64_t last, uint64_t before_last) {
  const uint64_t a = word - last;
  const uint64_t b = last - before_last;
  return {a, 0 - a, word ^ last, a - b, b - a, a ^ b};
}

uint64_t Untransform(uint8_t transform, uint64_t t, uint64_t last, uint64_t before_last) {
  const uint64_t b = last - before_last;
  const Transformed words = {last + t,     last - t,     last ^ t,
                             last + b + t, last + b - t, last + (b ^ t)};
  return words[transform];
}

struct Offset {
  Offset(Coding coding, const Parameters& parameters)
      : size(static_cast<uint32_t>(coding) + 1), is_signed(parameters[kOffUseSign] != 0) {
    const int bytes = parameters[kOffByteShift1] - (size > 1 ? parameters[kOffByteShift2] : 0) -
                      (size > 2 ? parameters[kOffByteShift3] : 0);
    shift = 8 * std::max(bytes, 0);
  }

  uint64_t FieldOf(uint64_t t) const {
    return (is_signed ? static_cast<uint64_t>(static_cast<int64_t>(t) >> shift) : t >> shift) &
           LowBits(7 * size);
  }
  uint64_t ValueOf(uint64_t field) const {
    const uint64_t sign = is_signed ? uint64_t{1} << (7 * size - 1) : 0;
    return ((field ^ sign) - sign) << shift;
  }

  uint32_t size;
  bool is_signed;
  int shift;
};

// Bit j is set if byte j is not zero.
uint32_t NonZeroBytes(uint64_t t) {
  constexpr uint64_t kLow7 = 0x7f7f7f7f7f7f7f7f;
  const uint64_t flags = (((t & kLow7) + kLow7) | t) & ~kLow7;
  return static_cast<uint32_t>((flags >> 7) * 0x0102040810204080 >> 56);
}

// Returns the number of trailing zero bytes that are skipped, and the number of bytes that remain.
std::pair<uint32_t, uint32_t> TrailingZeroShape(Coding coding, uint64_t t) {
  if (t == 0) return {0, 1};
  const uint32_t zeros =
      std::min<uint32_t>(std::countr_zero(t) / 8, coding == Coding::kTrailingZero2 ? 3 : 7);
  return {zeros, 8 - zeros - std::countl_zero(t) / 8};
}

void PutPoint(const SubMode& mode, uint64_t t, const Parameters& parameters, Bytes& out) {
  const uint64_t selector = uint64_t{mode.selector} << FieldBits(mode.coding);
  if (mode.coding <= Coding::kOffset21) {
    const Offset offset(mode.coding, parameters);
    PutBigEndian(out, selector << (8 * (offset.size - 1)) | offset.FieldOf(t), offset.size);
  } else if (mode.coding <= Coding::kMask6) {
    out.push_back(static_cast<uint8_t>(selector | NonZeroBytes(t) >> parameters[kMaskByteShift]));
    for (int shift = 56; shift >= 0; shift -= 8) {
      if (const auto byte = static_cast<uint8_t>(t >> shift); byte != 0) out.push_back(byte);
    }
  } else {
    const auto [zeros, size] = TrailingZeroShape(mode.coding, t);
    out.push_back(static_cast<uint8_t>(selector | zeros << 3 | (size - 1)));
    PutBigEndian(out, t >> (8 * zeros), size);
  }
}

uint64_t ReadPoint(Coding coding, uint64_t field, const Parameters& parameters,
                   ByteReader& reader) {
  if (coding <= Coding::kOffset21) {
    const Offset offset(coding, parameters);
    return offset.ValueOf(field << (8 * (offset.size - 1)) | reader.BigEndian(offset.size - 1));
  }
  if (coding <= Coding::kMask6) {
    const uint64_t mask = field << parameters[kMaskByteShift];
    if (mask > 0xff) reader.Fail();
    uint64_t t = 0;
    for (int byte = 7; byte >= 0; --byte)
      t = t << 8 | ((mask >> byte & 1) != 0 ? reader.Byte() : 0);
    return t;
  }
  const uint64_t zeros = field >> 3;
  const uint64_t size = (field & 7) + 1;
  if (zeros + size > 8) reader.Fail();
  return reader.BigEndian(size) << (8 * zeros);
}

// Returns the sub-mode that codes the point in the fewest bytes, and that size. The first one wins
// a tie.
std::pair<const SubMode*, size_t> BestSubMode(const Transformed& point,
                                              const Parameters& parameters) {
  std::pair<const SubMode*, size_t> best{nullptr, kUnfit};
  for (const SubMode& mode : SubModesOf(parameters[kMajorMode])) {
    const size_t size = CodedSize(mode.coding, point[parameters[mode.transform]], parameters);
    if (size < best.second) best = {&mode, size};
  }
  return best;
}

}  // namespace

const std::array<SubMode, 4>& SubModesOf(uint8_t major_mode) {
  using enum Coding;
  static constexpr std::array<std::array<SubMode, 4>, 4> kModes = {{
      {{{0b00, kTransType1, kMask6},
        {0b01, kTransType2, kMask6},
        {0b10, kTransType3, kMask6},
        {0b11, kTransType1, kTrailingZero3}}},
      {{{0b00, kTransType1, kMask6},
        {0b01, kTransType2, kOffset14},
        {0b10, kTransType3, kMask6},
        {0b11, kTransType1, kTrailingZero3}}},
      {{{0b1, kTransType2, kOffset7},
        {0b01, kTransType2, kOffset14},
        {0b001, kTransType2, kOffset21},
        {0b000, kTransType1, kTrailingZero2}}},
      {{{0b001, kTransType1, kMask5},
        {0b1, kTransType2, kOffset7},
        {0b01, kTransType3, kOffset14},
        {0b000, kTransType1, kTrailingZero2}}},
  }};
  return kModes[major_mode];
}

std::vector<Transformed> ChangedPoints(std::span<const double> values) {
  std::vector<Transformed> points;
  for (size_t i = kRawPoints; i < values.size(); ++i) {
    if (ToBits(values[i]) == ToBits(values[i - 1])) continue;
    points.push_back(Transform(ToBits(values[i]), ToBits(values[i - 1]), ToBits(values[i - 2])));
  }
  return points;
}

size_t CodedSize(Coding coding, uint64_t t, const Parameters& parameters) {
  if (coding <= Coding::kOffset21) {
    const Offset offset(coding, parameters);
    return offset.ValueOf(offset.FieldOf(t)) == t ? offset.size : kUnfit;
  }
  if (coding <= Coding::kMask6) {
    const uint32_t bytes = NonZeroBytes(t);
    const uint64_t reach = LowBits(FieldBits(coding)) << parameters[kMaskByteShift];
    // Counts the set bits of one byte without needing the POPCNT instruction.
    const uint64_t count = (bytes * uint64_t{0x08040201} >> 3 & 0x11111111) % 15;
    return (bytes & ~reach) == 0 ? 1 + count : kUnfit;
  }
  return 1 + TrailingZeroShape(coding, t).second;
}

size_t CodedSize(std::span<const Transformed> points, const Parameters& parameters) {
  size_t size = 0;
  for (const Transformed& point : points) size += BestSubMode(point, parameters).second;
  return size;
}

std::vector<Transformed> SampleOf(std::vector<Transformed> points, size_t count) {
  if (points.size() <= count) return points;
  for (size_t i = 0; i < count; ++i) points[i] = points[ProbePosition(i, count, points.size())];
  points.resize(count);
  return points;
}

void Codec::Encode(std::span<const double> values, Bytes& out) const {
  if (values.empty()) return;
  const Parameters parameters = Choose(values);
  BitWriter header;
  for (size_t i = 0; i < kParameterCount; ++i) header.Write(parameters[i], ParameterBits(i));
  header.AppendTo(out);
  for (const double value : values.first(std::min(values.size(), kRawPoints))) PutFixed(out, value);

  for (size_t begin = kRawPoints; begin < values.size(); begin += kBlockPoints) {
    const size_t mask_at = out.size();
    uint32_t repeats = 0;
    PutFixed(out, repeats);
    for (size_t i = begin; i < std::min(begin + kBlockPoints, values.size()); ++i) {
      if (ToBits(values[i]) == ToBits(values[i - 1])) {
        repeats |= 1U << (i - begin);
        continue;
      }
      const Transformed point =
          Transform(ToBits(values[i]), ToBits(values[i - 1]), ToBits(values[i - 2]));
      const SubMode& mode = *BestSubMode(point, parameters).first;
      PutPoint(mode, point[parameters[mode.transform]], parameters, out);
    }
    Store(&out[mask_at], repeats);
  }
}

Status Codec::Decode(ByteView bytes, std::span<double> values) const {
  if (values.empty()) return CheckWhole(bytes.empty(), "ammmo", bytes, 0);
  ByteReader reader(bytes);
  BitReader header(reader.Take(3));
  Parameters parameters;
  for (size_t i = 0; i < kParameterCount; ++i) {
    parameters[i] = static_cast<uint8_t>(header.Read(ParameterBits(i)));
    if (parameters[i] >= kChoices[i]) return Corrupt("ammmo: parameter {} is out of range", i);
  }
  for (double& value : values.first(std::min(values.size(), kRawPoints)))
    value = reader.Fixed<double>();

  const std::array<SubMode, 4>& modes = SubModesOf(parameters[kMajorMode]);
  uint32_t repeats = 0;
  for (size_t i = kRawPoints; i < values.size(); ++i, repeats >>= 1) {
    if ((i - kRawPoints) % kBlockPoints == 0) repeats = reader.Fixed<uint32_t>();
    uint64_t word = ToBits(values[i - 1]);
    if ((repeats & 1) == 0) {
      // Every first byte matches one of the major mode's selectors, so the search cannot fail.
      const uint32_t first = reader.Byte();
      const SubMode& mode = *std::ranges::find_if(modes, [&](const SubMode& candidate) {
        return first >> FieldBits(candidate.coding) == candidate.selector;
      });
      const uint64_t t =
          ReadPoint(mode.coding, first & LowBits(FieldBits(mode.coding)), parameters, reader);
      word = Untransform(parameters[mode.transform], t, word, ToBits(values[i - 2]));
    }
    values[i] = FromBits(word);
  }
  return CheckWhole(reader.finished(), "ammmo", bytes, values.size());
}

}  // namespace silverback::codecs::ammmo
