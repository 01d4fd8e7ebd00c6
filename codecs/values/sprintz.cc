#include "silverback/codecs/values/sprintz.h"

#include <bit>
#include <vector>

#include "silverback/codecs/primitives/bit_stream.h"
#include "silverback/codecs/primitives/decimal.h"
#include "silverback/codecs/primitives/huffman.h"
#include "silverback/codecs/registry.h"

namespace silverback::codecs::sprintz {
namespace {

constexpr size_t kMaxRunBlocks = 32767;

uint32_t WidthFieldBits(uint32_t bits) { return std::countr_zero(bits); }
bool IsByColumn(size_t columns, uint32_t bits) { return columns * bits <= 32; }
bool AllZero(std::span<const uint8_t> widths) { return std::ranges::max(widths) == 0; }

// Calls visit(row, column) in the order of the payload, and pad() where that is padded.
template <typename Visit, typename Pad>
void ForEachError(size_t rows, size_t columns, uint32_t bits, const Visit& visit, const Pad& pad) {
  const bool by_column = IsByColumn(columns, bits);
  for (size_t outer = 0; outer < (by_column ? columns : rows); ++outer) {
    for (size_t inner = 0; inner < (by_column ? rows : columns); ++inner) {
      by_column ? visit(inner, outer) : visit(outer, inner);
    }
    if (!by_column) pad();
  }
}

// Writes blocks and runs in pairs: both headers, and then both payloads.
class PairWriter {
 public:
  PairWriter(size_t columns, uint32_t bits, Bytes& out)
      : columns_(columns), bits_(bits), out_(out), block_widths_(columns) {}

  void AddBlock(std::span<const uint64_t> errors) {
    MeasureWidths(errors, bits_, block_widths_);
    if (AllZero(block_widths_)) {
      if (++run_ == kMaxRunBlocks) EndRun();
      return;
    }
    EndRun();
    PutBytes(widths_, block_widths_);
    PutErrors(errors, block_widths_, bits_, payloads_);
    EndPairIfFull();
  }

  void Finish() {
    EndRun();
    if (!widths_.empty()) widths_.resize(2 * columns_);
    EndPairIfFull();
  }

 private:
  void EndRun() {
    if (run_ == 0) return;
    widths_.resize(widths_.size() + columns_);
    payloads_.push_back(static_cast<uint8_t>(run_ < 128 ? run_ : run_ | 128));
    if (run_ >= 128) payloads_.push_back(static_cast<uint8_t>(run_ >> 7));
    run_ = 0;
    EndPairIfFull();
  }

  void EndPairIfFull() {
    if (widths_.size() < 2 * columns_) return;
    PutWidths(widths_, bits_, out_);
    PutBytes(out_, payloads_);
    widths_.clear();
    payloads_.clear();
  }

  const size_t columns_;
  const uint32_t bits_;
  Bytes& out_;
  Bytes block_widths_;
  Bytes widths_;
  Bytes payloads_;
  size_t run_ = 0;
};

class PairReader {
 public:
  PairReader(size_t columns, uint32_t bits, ByteReader& reader)
      : columns_(columns), bits_(bits), reader_(reader), widths_(2 * columns) {}

  void ReadBlock(std::span<uint64_t> errors) {
    if (run_ > 0) {
      --run_;
      return;
    }
    const std::span<const uint8_t> widths = NextWidths();
    if (AllZero(widths)) {
      run_ = reader_.Byte();
      if (run_ >= 128) run_ = (run_ & 127) | size_t{reader_.Byte()} << 7;
      if (run_-- == 0) reader_.Fail();
      std::ranges::fill(errors, 0);
      return;
    }
    BitReader bits(reader_.rest());
    ForEachError(
        kBlockRows, columns_, bits_,
        [&](size_t row, size_t column) {
          errors[row * columns_ + column] = bits.ReadOrZero(widths[column]);
        },
        [&] { bits.SkipPadding(); });
    reader_.Take(bits.bytes_read());
  }

  bool in_run() const { return run_ > 0; }

 private:
  std::span<const uint8_t> NextWidths() {
    second_ = !second_;
    if (second_) return std::span(widths_).last(columns_);
    BitReader bits(reader_.rest());
    for (uint8_t& width : widths_) {
      width = static_cast<uint8_t>(bits.Read(WidthFieldBits(bits_)));
      if (width == bits_ - 1) ++width;
    }
    reader_.Take(bits.bytes_read());
    return std::span(widths_).first(columns_);
  }

  const size_t columns_;
  const uint32_t bits_;
  ByteReader& reader_;
  Bytes widths_;
  bool second_ = true;
  size_t run_ = 0;
};

// Writes the size of the packed bytes and their Huffman coding, or 0 and the plain bytes if that is
// no longer.
void PutWithHuffman(ByteView packed, Bytes& out) {
  const size_t start = out.size();
  if (!packed.empty()) {
    PutVarint(out, packed.size());
    EncodeHuffman(std::vector<uint16_t>(packed.begin(), packed.end()), out);
    if (out.size() - start <= packed.size()) return;
  }
  out.resize(start);
  out.push_back(0);
  PutBytes(out, packed);
}

template <typename T>
void Unpack(ByteReader& reader, size_t columns, Forecast forecast, std::span<T> rows) {
  std::vector forecasters(columns, Forecaster<T>(forecast));
  std::vector<uint64_t> errors(kBlockRows * columns);
  PairReader pairs(columns, Forecaster<T>::kBits, reader);
  for (; rows.size() >= errors.size() && reader.ok(); rows = rows.subspan(errors.size())) {
    pairs.ReadBlock(errors);
    for (size_t column = 0; column < columns; ++column) {
      Forecaster<T>& forecaster = forecasters[column];
      for (size_t row = 0, at = column; row < kBlockRows; ++row, at += columns) {
        rows[at] = static_cast<T>(forecaster.Predict() + UnZigZag(errors[at]));
        forecaster.Observe(row, rows[at]);
      }
    }
  }
  if (pairs.in_run()) reader.Fail();
  for (T& value : rows) value = reader.Fixed<T>();
}

// Doubles go through the decimal transform, and then take the narrowest type that their range fits.
class OfDoubles final : public ValueCodec {
 public:
  explicit OfDoubles(Forecast forecast) : forecast_(forecast) {}

  void Encode(std::span<const double> values, Bytes& out) const override {
    if (values.empty()) return;
    const Decimals decimals(values);
    const std::span<uint64_t> integers = decimals.integers();
    const auto [lowest, highest] =
        std::ranges::minmax(integers, {}, [](uint64_t n) { return static_cast<int64_t>(n); });
    uint32_t type = 0;
    while (static_cast<uint32_t>(std::bit_width(highest - lowest)) > 8U << type) ++type;
    decimals.PutScale(type, out);
    PutVarint(out, ZigZag(lowest));
    WithType(type, [&, lowest = lowest]<typename T>(T) {
      std::vector<T> narrow(integers.size());
      for (size_t i = 0; i < narrow.size(); ++i) narrow[i] = static_cast<T>(integers[i] - lowest);
      sprintz::Encode<T>(narrow, 1, forecast_, out);
    });
  }

  Status Decode(ByteView bytes, std::span<double> values) const override {
    if (values.empty()) return CheckWhole(bytes.empty(), "sprintz", bytes, 0);
    ByteReader reader(bytes);
    const DecimalDecoder decimals(reader, values.size());
    const uint64_t lowest = UnZigZag(reader.Varint());
    const Scratch<uint64_t> integers(values.size());
    WithType(decimals.tag(), [&]<typename T>(T) {
      std::vector<T> narrow(values.size());
      sprintz::Decode<T>(reader, 1, forecast_, narrow);
      for (size_t i = 0; i < narrow.size(); ++i) integers[i] = lowest + narrow[i];
    });
    if (reader.ok()) decimals.Restore(integers, /*running_sums=*/0, values);
    return CheckWhole(reader.finished(), "sprintz", bytes, values.size());
  }

 private:
  template <typename Visit>
  static void WithType(uint32_t type, const Visit& visit) {
    if (type == 0) visit(uint8_t{});
    if (type == 1) visit(uint16_t{});
    if (type == 2) visit(uint32_t{});
    if (type == 3) visit(uint64_t{});
  }

  const Forecast forecast_;
};

}  // namespace

void MeasureWidths(std::span<const uint64_t> errors, uint32_t bits, std::span<uint8_t> widths) {
  for (size_t column = 0; column < widths.size(); ++column) {
    uint64_t any = 0;
    for (size_t at = column; at < errors.size(); at += widths.size()) any |= errors[at];
    // The header has one code for the widths bits - 1 and bits.
    const auto width = static_cast<uint32_t>(std::bit_width(any));
    widths[column] = static_cast<uint8_t>(width == bits - 1 ? bits : width);
  }
}

void PutWidths(std::span<const uint8_t> widths, uint32_t bits, Bytes& out) {
  BitWriter fields;
  for (const uint32_t width : widths) fields.Write(std::min(width, bits - 1), WidthFieldBits(bits));
  fields.AppendTo(out);
}

void PutErrors(std::span<const uint64_t> errors, std::span<const uint8_t> widths, uint32_t bits,
               Bytes& out) {
  const size_t columns = widths.size();
  BitWriter payload;
  ForEachError(
      errors.size() / columns, columns, bits,
      [&](size_t row, size_t column) {
        payload.WriteLow(errors[row * columns + column], widths[column]);
      },
      [&] { payload.PadToByte(); });
  payload.AppendTo(out);
}

template <std::unsigned_integral T>
void Encode(std::span<const T> rows, size_t columns, Forecast forecast, Bytes& out) {
  std::vector forecasters(columns, Forecaster<T>(forecast));
  std::vector<uint64_t> errors(kBlockRows * columns);
  Bytes packed;
  PairWriter pairs(columns, Forecaster<T>::kBits, packed);
  for (; rows.size() >= errors.size(); rows = rows.subspan(errors.size())) {
    for (size_t column = 0; column < columns; ++column) {
      Forecaster<T>& forecaster = forecasters[column];
      for (size_t row = 0, at = column; row < kBlockRows; ++row, at += columns) {
        const auto error = static_cast<std::make_signed_t<T>>(rows[at] - forecaster.Predict());
        errors[at] = ZigZag(static_cast<uint64_t>(int64_t{error}));
        forecaster.Observe(row, rows[at]);
      }
    }
    pairs.AddBlock(errors);
  }
  pairs.Finish();
  for (const T value : rows) PutFixed(packed, value);
  PutWithHuffman(packed, out);
}

template <std::unsigned_integral T>
void Decode(ByteReader& reader, size_t columns, Forecast forecast, std::span<T> rows) {
  const uint64_t packed_size = reader.Varint();
  if (packed_size == 0) return Unpack(reader, columns, forecast, rows);
  // No code is shorter than a bit.
  if (packed_size / 8 > reader.remaining()) return reader.Fail();
  std::vector<uint16_t> symbols(packed_size);
  DecodeHuffman(reader, symbols);
  const Bytes packed(symbols.begin(), symbols.end());
  ByteReader inner(packed);
  Unpack(inner, columns, forecast, rows);
  if (!inner.finished()) reader.Fail();
}

template void Encode(std::span<const uint8_t>, size_t, Forecast, Bytes&);
template void Encode(std::span<const uint16_t>, size_t, Forecast, Bytes&);
template void Encode(std::span<const uint32_t>, size_t, Forecast, Bytes&);
template void Encode(std::span<const uint64_t>, size_t, Forecast, Bytes&);
template void Decode(ByteReader&, size_t, Forecast, std::span<uint8_t>);
template void Decode(ByteReader&, size_t, Forecast, std::span<uint16_t>);
template void Decode(ByteReader&, size_t, Forecast, std::span<uint32_t>);
template void Decode(ByteReader&, size_t, Forecast, std::span<uint64_t>);

}  // namespace silverback::codecs::sprintz

namespace silverback::codecs {

const ValueCodec& SprintzDeltaValues() {
  static const sprintz::OfDoubles kCodec(sprintz::Forecast::kDelta);
  return kCodec;
}

const ValueCodec& SprintzFireValues() {
  static const sprintz::OfDoubles kCodec(sprintz::Forecast::kFire);
  return kCodec;
}

}  // namespace silverback::codecs
