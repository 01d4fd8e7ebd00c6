// Sprintz (Blalock et al., IMWUT 2018), for rows of 8-, 16-, 32- or 64-bit integers: a forecast for
// each column, bit packing of the errors in blocks of eight rows, runs of error-free blocks, and
// Huffman coding over all that.
#pragma once

#include <algorithm>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <span>
#include <type_traits>

#include "silverback/base/bytes.h"
#include "silverback/base/status.h"

namespace silverback::codecs::sprintz {

inline constexpr size_t kBlockRows = 8;

enum class Forecast : uint8_t {
  kDelta,  // The last value.
  kFire,   // The last value, plus a learned multiple of the last difference.
};

// `rows` holds whole rows of `columns` integers each, one after another. Requires columns > 0. Cast
// signed integers to the unsigned type of the same size.
template <std::unsigned_integral T>
void Encode(std::span<const T> rows, size_t columns, Forecast forecast, Bytes& out);
// Malformed input fails the reader.
template <std::unsigned_integral T>
void Decode(ByteReader& reader, size_t columns, Forecast forecast, std::span<T> rows);

// The forecaster of one column. FIRE learns once a block, as in the authors' code.
template <std::unsigned_integral T>
class Forecaster {
 public:
  static constexpr int kBits = std::numeric_limits<T>::digits;
  __extension__ using Wide = std::conditional_t<kBits == 64, __int128, int64_t>;

  explicit Forecaster(Forecast forecast) : learns_(forecast == Forecast::kFire) {}

  T Predict() const {
    return static_cast<T>(last_ + static_cast<T>(alpha_ * difference_ >> kBits));
  }

  // Updates the forecaster with the actual value in row `row` of the current block.
  void Observe(size_t row, T value) {
    const auto error = static_cast<Signed>(static_cast<T>(value - Predict()));
    if (learns_ && row % 2 == 1 && error != 0) {
      gradient_ += error > 0 ? static_cast<T>(difference_)
                             : static_cast<T>(T{0} - static_cast<T>(difference_));
    }
    difference_ = static_cast<Signed>(static_cast<T>(value - last_));
    last_ = value;
    if (!learns_ || row + 1 < kBlockRows) return;
    // Limiting the learned multiple to 1 keeps the product within twice the width of T.
    constexpr Wide kLimit = Wide{2} << kBits;
    accumulator_ = std::clamp<Wide>(accumulator_ + (static_cast<Signed>(gradient_) >> 2),
                                    1 - kLimit, kLimit - 1);
    gradient_ = 0;
    alpha_ = std::max<Wide>(accumulator_ >> (kBits - 3), -15) * (Wide{1} << (kBits - 4));
  }

  Wide accumulator() const { return accumulator_; }

 private:
  using Signed = std::make_signed_t<T>;

  bool learns_;
  T last_ = 0;
  Signed difference_ = 0;
  T gradient_ = 0;
  Wide accumulator_ = 0;
  Wide alpha_ = 0;
};

// These write the two parts of a block, its widths and its errors, each padded to a byte. `errors`
// are zigzagged and in row order, and each column has one width.
void MeasureWidths(std::span<const uint64_t> errors, uint32_t bits, std::span<uint8_t> widths);
void PutWidths(std::span<const uint8_t> widths, uint32_t bits, Bytes& out);
void PutErrors(std::span<const uint64_t> errors, std::span<const uint8_t> widths, uint32_t bits,
               Bytes& out);

}  // namespace silverback::codecs::sprintz
