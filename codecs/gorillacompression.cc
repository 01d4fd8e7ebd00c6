#include "silverback/codecs/gorillacompression.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>

namespace silverback::codecs::gorillacompression {
namespace {

constexpr uint32_t kTimeBits = 31;
constexpr std::array<uint32_t, 4> kChangeWidths = {7, 9, 12, 31};
// A BitWriter keeps its bit count in a uint32_t.
constexpr size_t kMaxBits = UINT32_MAX - 256;

struct Fields {
  uint32_t word;
  uint32_t leading;
  uint32_t length;
};

Fields FieldsOf(FloatFormat floats) {
  constexpr Fields kFields[] = {{64, 5, 6}, {32, 4, 5}, {16, 3, 4}};
  return kFields[static_cast<size_t>(floats)];
}

// Rounds to the nearest half-precision float, ties to even. Returns nullopt if a finite value is
// too large.
std::optional<uint64_t> ToHalf(double value) {
  const uint64_t sign = std::signbit(value) ? 0x8000 : 0;
  if (!std::isfinite(value)) return sign | (std::isnan(value) ? 0x7e00 : 0x7c00);
  const int exponent = value == 0 ? -14 : std::max(std::ilogb(value), -14);
  const auto units =
      static_cast<uint64_t>(std::nearbyint(std::ldexp(std::abs(value), 10 - exponent)));
  // The leading one of `units` carries into the exponent field.
  const uint64_t half = (static_cast<uint64_t>(exponent + 14) << 10) + units;
  if (half >= 0x7c00) return std::nullopt;
  return sign | half;
}

double FromHalf(uint64_t half) {
  const auto exponent = static_cast<int>(half >> 10 & 31);
  const auto units = static_cast<double>(half & 0x3ff);
  double magnitude =
      exponent == 0 ? std::ldexp(units, -24) : std::ldexp(1024 + units, exponent - 25);
  if (exponent == 31) magnitude = units == 0 ? HUGE_VAL : std::nan("");
  return (half & 0x8000) != 0 ? -magnitude : magnitude;
}

std::optional<uint64_t> ToWord(double value, FloatFormat floats) {
  if (floats == FloatFormat::kF16) return ToHalf(value);
  return floats == FloatFormat::kF64 ? ToBits(value)
                                     : std::bit_cast<uint32_t>(static_cast<float>(value));
}

double FromWord(uint64_t word, FloatFormat floats) {
  if (floats == FloatFormat::kF16) return FromHalf(word);
  return floats == FloatFormat::kF64 ? FromBits(word)
                                     : std::bit_cast<float>(static_cast<uint32_t>(word));
}

// Zero has a code of its own, so positive changes are stored minus one.
int64_t Squeeze(int64_t change) { return change > 0 ? change - 1 : change; }

bool TakesTime(const State& state, int64_t time) {
  if (time < 0 || time >> kTimeBits != 0) return false;
  return state.count == 0 ||
         (time >= state.time && std::abs(Squeeze(time - state.time - state.step)) < 1 << 30);
}

}  // namespace

StatusOr<bool> Encoder::Append(Sample point) {
  const bool has_time = format_.mode != Mode::kValues;
  const bool has_value = format_.mode != Mode::kTimes;
  if (has_time && !TakesTime(state_, point.time)) return false;
  if (bit_count() > kMaxBits) return Invalid("the stream is full at {} points", count());
  const std::optional<uint64_t> word = has_value ? ToWord(point.value, format_.floats) : 0;
  if (!word) return Invalid("{} is too large for f16", point.value);
  const uint64_t change = *word ^ state_.word;
  if (format_.legacy_length && count() > 0 &&
      change >> (FieldsOf(format_.floats).word - 1) & change & 1) {
    return Invalid("the older length field cannot hold the change to {}", point.value);
  }
  if (has_time) WriteTime(point.time);
  if (has_value) WriteValue(*word);
  ++state_.count;
  return true;
}

void Encoder::WriteTime(int64_t time) {
  const int64_t step = time - std::exchange(state_.time, time);
  if (state_.count == 0) return bits_.Write(time, kTimeBits);
  const int64_t change = step - std::exchange(state_.step, step);
  if (change == 0) return bits_.Write(0, 1);
  for (const uint32_t width : kChangeWidths) {
    bits_.Write(1, 1);
    const int64_t half = int64_t{1} << (width - 1);
    if (std::abs(Squeeze(change)) >= half) continue;
    if (width != kChangeWidths.back()) bits_.Write(0, 1);
    return bits_.Write(Squeeze(change) + half, width);
  }
}

void Encoder::WriteValue(uint64_t word) {
  const Fields fields = FieldsOf(format_.floats);
  const uint64_t change = word ^ std::exchange(state_.word, word);
  if (state_.count == 0) return bits_.Write(word, fields.word);
  if (change == 0) return bits_.Write(0, 1);
  const auto leading =
      std::min<uint32_t>(fields.word - std::bit_width(change), LowBits(fields.leading));
  const uint32_t end = fields.word - std::countr_zero(change);
  if (state_.length > 0 && leading >= state_.leading && end <= state_.leading + state_.length) {
    bits_.Write(0b10, 2);
  } else {
    state_.leading = leading;
    state_.length = end - leading;
    bits_.Write(0b11, 2);
    bits_.Write(leading, fields.leading);
    bits_.Write(state_.length - (format_.legacy_length ? 0 : 1), fields.length);
  }
  bits_.Write(change >> (fields.word - state_.leading - state_.length), state_.length);
}

Bytes Encoder::bytes() const {
  Bytes out;
  bits_.AppendTo(out);
  return out;
}

StatusOr<Sample> Decoder::Next() {
  if (format_.mode != Mode::kValues) ReadTime();
  if (format_.mode != Mode::kTimes) SB_RETURN_IF_ERROR(ReadValue());
  if (bits_.bytes_read() > size_) return Corrupt("the stream ends after {} points", state_.count);
  if (state_.time < 0 || state_.time >> kTimeBits != 0) {
    return Corrupt("point {} has the impossible time {}", state_.count + 1, state_.time);
  }
  ++state_.count;
  return Sample{state_.time, FromWord(state_.word, format_.floats)};
}

void Decoder::ReadTime() {
  if (state_.count == 0) {
    state_.time = static_cast<int64_t>(bits_.Read(kTimeBits));
    return;
  }
  size_t ones = 0;
  while (ones < kChangeWidths.size() && bits_.Read(1) != 0) ++ones;
  if (ones > 0) {
    const uint32_t width = kChangeWidths[ones - 1];
    const int64_t squeezed = static_cast<int64_t>(bits_.Read(width)) - (int64_t{1} << (width - 1));
    state_.step += squeezed >= 0 ? squeezed + 1 : squeezed;
  }
  state_.time += state_.step;
}

Status Decoder::ReadValue() {
  const Fields fields = FieldsOf(format_.floats);
  if (state_.count == 0) {
    state_.word = bits_.Read(fields.word);
  } else if (bits_.Read(1) != 0) {
    if (bits_.Read(1) != 0) {
      state_.leading = static_cast<uint32_t>(bits_.Read(fields.leading));
      state_.length =
          static_cast<uint32_t>(bits_.Read(fields.length)) + (format_.legacy_length ? 0 : 1);
    }
    if (state_.length == 0 || state_.leading + state_.length > fields.word) {
      return Corrupt("point {} has no valid window of bits", state_.count + 1);
    }
    state_.word ^= bits_.Read(state_.length) << (fields.word - state_.leading - state_.length);
  }
  return OkStatus();
}

StatusOr<Encoded> EncodeAll(SampleSpan points, Format format) {
  const bool has_times = format.mode != Mode::kValues;
  const bool has_values = format.mode != Mode::kTimes;
  if (has_times && has_values && points.times.size() != points.values.size()) {
    return Invalid("there are {} times and {} values", points.times.size(), points.values.size());
  }
  Encoder encoder(format);
  for (size_t i = 0; i < (has_times ? points.times.size() : points.values.size()); ++i) {
    SB_RETURN_IF_ERROR(
        encoder.Append({has_times ? points.times[i] : 0, has_values ? points.values[i] : 0})
            .status());
  }
  return Encoded{encoder.bytes(), encoder.count()};
}

StatusOr<Samples> DecodeAll(ByteView bytes, size_t count, Format format) {
  Decoder decoder(bytes, format);
  Samples points;
  while (points.size() < count) {
    SB_ASSIGN_OR_RETURN(const Sample point, decoder.Next());
    points.Add(point.time, point.value);
  }
  if (!decoder.finished()) {
    return Corrupt("the stream goes on after {} points: the count or the format is wrong", count);
  }
  return points;
}

}  // namespace silverback::codecs::gorillacompression
