// ALP (Afroozeh et al., SIGMOD 2024). A double that began life as a decimal becomes the integer
// n = round(v * 10^e * 10^-f); the integers are bit-packed above their minimum, and a value that
// does not come back from its n is kept whole, as an exception.
#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <optional>

#include "silverback/codecs/primitives/bit_packing.h"
#include "silverback/codecs/registry.h"
#include "silverback/codecs/values/alp_rd.h"

namespace silverback::codecs {
namespace {

constexpr size_t kVectorSize = 1024;
constexpr size_t kProbeSize = 32;
constexpr uint8_t kMaxExponent = 18;
// These values of e mean that the vector is stored raw, or as ALP-RD.
constexpr uint8_t kRawVector = 255;
constexpr uint8_t kRealVector = 254;
constexpr size_t kPoorBitsPerValue = 48;
constexpr size_t kExceptionSize = sizeof(uint16_t) + sizeof(double);
constexpr int64_t kIntegerLimit = int64_t{1} << 51;

constexpr std::array<double, kMaxExponent + 1> kPowers = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,
                                                          1e7,  1e8,  1e9,  1e10, 1e11, 1e12, 1e13,
                                                          1e14, 1e15, 1e16, 1e17, 1e18};
constexpr std::array<double, kMaxExponent + 1> kFractions = {
    1e0,   1e-1,  1e-2,  1e-3,  1e-4,  1e-5,  1e-6,  1e-7,  1e-8, 1e-9,
    1e-10, 1e-11, 1e-12, 1e-13, 1e-14, 1e-15, 1e-16, 1e-17, 1e-18};

// Rounds to an integer. It is exact below 2^51.
double Round(double value) {
  constexpr double kShift = 0x1p52 + 0x1p51;
  return (value + kShift) - kShift;
}

struct Exponents {
  uint8_t e = 0;
  uint8_t f = 0;

  // Returns the integer that decodes to exactly `value`, if there is one.
  std::optional<int64_t> ToInteger(double value) const {
    const double n = Round(value * kPowers[e] * kFractions[f]);
    if (!(std::abs(n) < static_cast<double>(kIntegerLimit))) return std::nullopt;
    if (ToBits(n * kPowers[f] * kFractions[e]) != ToBits(value)) return std::nullopt;
    return static_cast<int64_t>(n);
  }
};

// The result of encoding some values with one pair of exponents.
struct Fit {
  Exponents exponents;
  int64_t base = 0;
  uint32_t width = 0;
  size_t exceptions = 0;
  size_t bits = SIZE_MAX;
};

Fit Measure(std::span<const double> values, Exponents exponents) {
  int64_t low = kIntegerLimit;
  int64_t high = -kIntegerLimit;
  size_t exceptions = 0;
  for (const double value : values) {
    if (const std::optional<int64_t> n = exponents.ToInteger(value)) {
      low = std::min(low, *n);
      high = std::max(high, *n);
    } else {
      ++exceptions;
    }
  }
  if (low > high) low = high = 0;
  const auto width = static_cast<uint32_t>(std::bit_width(static_cast<uint64_t>(high - low)));
  return {exponents, low, width, exceptions,
          values.size() * width + exceptions * kExceptionSize * 8};
}

// Bit d is set if some value has exactly d decimal places.
uint32_t DecimalPlaces(std::span<const double> values) {
  uint32_t found = 0;
  for (const double value : values) {
    for (uint32_t places = 0; places <= kMaxExponent; ++places) {
      if (Round(value * kPowers[places]) / kPowers[places] == value) {
        found |= 1U << places;
        break;
      }
    }
  }
  return found;
}

// The paper tries all 190 pairs on a sample and reuses the winners for many vectors. A block is
// often one vector, so we try only the pairs whose e - f is a count of decimal places in the
// sample, and let the whole vector decide among the few best.
Fit FindBestFit(std::span<const double> values) {
  std::array<double, kProbeSize> probe_buffer;
  const std::span probe(probe_buffer.data(), std::min(values.size(), kProbeSize));
  for (size_t i = 0; i < probe.size(); ++i) probe[i] = values[i * values.size() / probe.size()];

  std::array<Fit, 4> finalists;
  const uint32_t candidates = DecimalPlaces(probe);
  for (uint8_t places = 0; places <= kMaxExponent; ++places) {
    if ((candidates >> places & 1) == 0) continue;
    size_t flawless = 0;
    for (uint8_t e = places; e <= kMaxExponent && flawless < finalists.size(); ++e) {
      const Fit fit = Measure(probe, {e, static_cast<uint8_t>(e - places)});
      if (fit.exceptions == 0) ++flawless;
      Fit& worst = *std::ranges::max_element(finalists, {}, &Fit::bits);
      if (fit.bits < worst.bits) worst = fit;
    }
  }

  std::ranges::stable_sort(finalists, {}, &Fit::bits);
  Fit best;
  for (const Fit& finalist : finalists) {
    if (finalist.bits == SIZE_MAX) break;
    const Fit fit = Measure(values, finalist.exponents);
    if (fit.bits < best.bits) best = fit;
    if (best.exceptions == 0) break;
  }
  return best;
}

void EncodeVector(std::span<const double> values, Bytes& out) {
  const Fit fit = FindBestFit(values);
  if (fit.bits >= values.size() * kPoorBitsPerValue) {
    const size_t start = out.size();
    out.push_back(kRealVector);
    EncodeAlpRd(values, out);
    if ((out.size() - start) * 8 < std::min(fit.bits, values.size() * 64)) return;
    out.resize(start);
  }
  if (fit.bits >= values.size() * 64) {
    out.push_back(kRawVector);
    PutBytes(out, {reinterpret_cast<const uint8_t*>(values.data()), values.size_bytes()});
    return;
  }
  out.insert(out.end(), {fit.exponents.e, fit.exponents.f, static_cast<uint8_t>(fit.width)});
  PutSignedVarint(out, fit.base);
  PutVarint(out, fit.exceptions);

  std::array<uint64_t, kVectorSize> offsets;
  for (size_t i = 0; i < values.size(); ++i) {
    const std::optional<int64_t> n = fit.exponents.ToInteger(values[i]);
    offsets[i] = static_cast<uint64_t>(n.value_or(fit.base) - fit.base);
    if (!n) {
      PutFixed(out, static_cast<uint16_t>(i));
      PutFixed(out, values[i]);
    }
  }
  PackBits(std::span(offsets).first(values.size()), fit.width, out);
}

Status DecodeVector(ByteReader& reader, std::span<double> values) {
  const uint8_t e = reader.Byte();
  if (e == kRawVector) {
    const ByteView raw = reader.Take(values.size_bytes());
    if (!reader.ok()) return Corrupt("alp: a raw vector is cut short");
    std::memcpy(values.data(), raw.data(), raw.size());
    return OkStatus();
  }
  if (e == kRealVector) {
    DecodeAlpRd(reader, values);
    return reader.ok() ? OkStatus() : Corrupt("alp: a vector of ALP-RD is malformed");
  }
  const uint8_t f = reader.Byte();
  const uint8_t width = reader.Byte();
  const int64_t base = reader.SignedVarint();
  const uint64_t exception_count = reader.Varint();
  if (e > kMaxExponent || f > e || width > kMaxScaledWidth || base <= -kIntegerLimit ||
      base >= kIntegerLimit || exception_count > values.size()) {
    return Corrupt("alp: impossible header: e {}, f {}, width {}, base {}, {} exceptions", e, f,
                   width, base, exception_count);
  }
  const ByteView exceptions = reader.Take(exception_count * kExceptionSize);
  const ByteView packed = reader.Take(PackedSize(values.size(), width));
  if (!reader.ok()) return Corrupt("alp: a vector is cut short");

  UnpackScaled(packed, width, {base, kPowers[f], kFractions[e]}, values);
  for (size_t at = 0; at < exceptions.size(); at += kExceptionSize) {
    const auto position = Load<uint16_t>(&exceptions[at]);
    if (position >= values.size()) return Corrupt("alp: exception {} is out of range", position);
    values[position] = Load<double>(&exceptions[at + sizeof position]);
  }
  return OkStatus();
}

class Alp final : public ValueCodec {
 public:
  void Encode(std::span<const double> values, Bytes& out) const override {
    for (size_t at = 0; at < values.size(); at += kVectorSize) {
      EncodeVector(values.subspan(at, std::min(kVectorSize, values.size() - at)), out);
    }
  }

  Status Decode(ByteView bytes, std::span<double> values) const override {
    ByteReader reader(bytes);
    for (size_t at = 0; at < values.size(); at += kVectorSize) {
      SB_RETURN_IF_ERROR(
          DecodeVector(reader, values.subspan(at, std::min(kVectorSize, values.size() - at))));
    }
    if (!reader.finished()) return Corrupt("alp: {} bytes after the end", reader.remaining());
    return OkStatus();
  }
};

}  // namespace

const ValueCodec& AlpValues() { return Instance<Alp>(); }

}  // namespace silverback::codecs
