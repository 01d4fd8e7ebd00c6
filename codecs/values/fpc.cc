// FPC (Burtscher and Ratanaworabhan, 2009). Two hash tables predict each value, one from the values
// before it and one from their differences; the XOR with the closer guess loses its leading zeros.
#include <algorithm>
#include <bit>
#include <vector>

#include "silverback/codecs/registry.h"

namespace silverback::codecs {
namespace {

// A header is a nibble: this flag, and the number of bytes of the XOR, where four counts as five.
constexpr uint8_t kByDifference = 8;
constexpr uint8_t kSizes[] = {0, 1, 2, 3, 5, 6, 7, 8};

class Predictors {
 public:
  // The tables grow with the block, up to 2^16 entries. Clearing larger ones would take longer than
  // the coding.
  explicit Predictors(size_t count)
      : mask_(std::min<size_t>(std::bit_ceil(2 * count), 1 << 16) - 1),
        values_(mask_ + 1),
        differences_(mask_ + 1) {}

  uint64_t ByValue() const { return values_[value_hash_]; }
  uint64_t ByDifference() const { return last_ + differences_[difference_hash_]; }

  void Learn(uint64_t word) {
    const uint64_t difference = word - std::exchange(last_, word);
    values_[value_hash_] = word;
    value_hash_ = ((value_hash_ << 6) ^ (word >> 48)) & mask_;
    differences_[difference_hash_] = difference;
    difference_hash_ = ((difference_hash_ << 2) ^ (difference >> 40)) & mask_;
  }

 private:
  size_t mask_;
  std::vector<uint64_t> values_;
  std::vector<uint64_t> differences_;
  size_t value_hash_ = 0;
  size_t difference_hash_ = 0;
  uint64_t last_ = 0;
};

class Fpc final : public ValueCodec {
 public:
  void Encode(std::span<const double> values, Bytes& out) const override {
    const size_t headers = out.size();
    out.resize(headers + (values.size() + 1) / 2);
    Predictors predictors(values.size());
    for (size_t i = 0; i < values.size(); ++i) {
      const uint64_t word = ToBits(values[i]);
      const uint64_t by_value = word ^ predictors.ByValue();
      const uint64_t residual = std::min(by_value, word ^ predictors.ByDifference());
      predictors.Learn(word);
      const size_t size = (std::bit_width(residual) + 7) / 8;
      const size_t code = size > 4 ? size - 1 : size;
      const size_t header = code | (residual == by_value ? 0 : kByDifference);
      out[headers + i / 2] |= static_cast<uint8_t>(i % 2 == 0 ? header << 4 : header);
      PutLowBytes(out, residual, kSizes[code]);
    }
  }

  Status Decode(ByteView bytes, std::span<double> values) const override {
    ByteReader reader(bytes);
    const ByteView headers = reader.Take((values.size() + 1) / 2);
    Predictors predictors(values.size());
    for (size_t i = 0; i < values.size() && reader.ok(); ++i) {
      const uint8_t header = i % 2 == 0 ? headers[i / 2] >> 4 : headers[i / 2];
      const uint64_t guess =
          (header & kByDifference) != 0 ? predictors.ByDifference() : predictors.ByValue();
      const uint64_t word = guess ^ reader.LowBytes(kSizes[header & 7]);
      predictors.Learn(word);
      values[i] = FromBits(word);
    }
    return CheckWhole(reader.finished(), "fpc", bytes, values.size());
  }
};

}  // namespace

const ValueCodec& FpcValues() { return Instance<Fpc>(); }

}  // namespace silverback::codecs
