#include "silverback/codecs/histograms/column_coding.h"

#include <algorithm>
#include <array>
#include <bit>
#include <numeric>
#include <tuple>
#include <utility>

#include "silverback/codecs/primitives/integer_stream.h"
#include "silverback/codecs/primitives/universal_codes.h"

namespace silverback::codecs {
namespace {

enum class ColumnCoding : uint8_t {
  kGaps,        // For each observation, how many rows it lies after the one before.
  kDeviations,  // For each row, the distance of its number from the mean.
  kMean,        // Every number is the mean.
  kStream,      // An integer stream, which copes with outliers and with numbers that rarely change.
};

constexpr size_t kMaxGaps = 4 * kMaxColumnLength;
constexpr uint32_t kQuotientBits = 7;
static_assert(kMaxColumnLength <= 1 << kQuotientBits, "every gap must fit a quotient");

uint64_t MeanOf(uint64_t total, size_t count) {
  return static_cast<int64_t>(total + count / 2) / static_cast<int64_t>(count);
}

// The Rice parameter for the gaps between `total` observations in `count` rows.
uint32_t GapParameter(uint64_t total, size_t count) { return std::bit_width(count / total / 2); }

size_t RiceCodesSize(std::span<const uint64_t> numbers, uint32_t k) {
  size_t bits = numbers.size() * (k + 1);
  for (const uint64_t number : numbers) bits += number >> k;
  return bits;
}

// Writes the low k bits of all numbers, and then all their quotients in unary. Kept apart like
// this, no code has to wait for the length of the one before it.
void WriteRiceCodes(std::span<const uint64_t> numbers, uint32_t k, BitWriter& bits) {
  for (const uint64_t number : numbers) bits.WriteLow(number, k);
  for (const uint64_t number : numbers) {
    const auto quotient = static_cast<uint32_t>(number >> k);
    bits.WriteLow(0, quotient & 64);
    bits.Write(1, quotient % 64 + 1);
  }
}

// What one byte holds of the unary codes.
struct UnaryByte {
  uint64_t quotients = 0;  // A byte for each code that ends in it.
  uint32_t count = 0;
  uint32_t zeros_left = 0;
};

constexpr auto kUnaryBytes = [] {
  std::array<UnaryByte, 256> table;
  for (uint32_t byte = 0; byte < table.size(); ++byte) {
    UnaryByte& entry = table[byte];
    for (uint32_t bit = 0x80; bit != 0; bit >>= 1) {
      if ((byte & bit) == 0) {
        ++entry.zeros_left;
      } else {
        entry.quotients |= uint64_t{std::exchange(entry.zeros_left, 0)} << (8 * entry.count++);
      }
    }
  }
  return table;
}();

// Calls visit(i, number) for each of at most kMaxGaps codes. Returns false if one is too long.
template <typename Visit>
bool ReadRiceCodes(BitReader& bits, size_t count, uint32_t k, const Visit& visit) {
  BitReader low = bits;
  bits.Skip(count * k);
  BitReader unary = bits;
  std::array<uint8_t, kMaxGaps + 64> quotients;
  for (size_t found = 0, zeros = 0; found < count; unary.Skip(56)) {
    if (zeros >> kQuotientBits != 0) return false;
    uint64_t word = unary.Peek();
#pragma GCC unroll 7
    for (int i = 0; i < 7; ++i, word <<= 8) {
      const UnaryByte& entry = kUnaryBytes[word >> 56];
      Store<uint64_t>(quotients.data() + found, entry.quotients + zeros);
      found += entry.count;
      zeros = (entry.count == 0 ? zeros : 0) + entry.zeros_left;
    }
  }

  size_t unary_bits = count;
  const auto finish = [&](size_t i, uint64_t low_bits) {
    unary_bits += quotients[i];
    visit(i, uint64_t{quotients[i]} << k | low_bits);
  };
  size_t i = 0;
  if (k == 0) {
    for (; i < count; ++i) finish(i, 0);
  } else if (8 * k <= BitReader::kPeekBits) {
    for (const uint64_t mask = LowBits(k); i + 8 <= count; i += 8, low.Skip(8 * k)) {
      uint64_t word = low.Peek();
#pragma GCC unroll 8
      for (size_t j = 0; j < 8; ++j) {
        word = std::rotl(word, static_cast<int>(k));
        finish(i + j, word & mask);
      }
    }
  }
  for (; i < count; ++i) finish(i, low.Read(k));
  bits.Skip(unary_bits);
  return true;
}

// A column in the form of Rice codes.
struct RiceColumn {
  std::span<const uint64_t> codes() const { return std::span(numbers).first(count); }

  std::array<uint64_t, kMaxGaps> numbers;
  size_t count = 0;
  uint32_t k = 0;
  size_t bits = SIZE_MAX;
};

// Leaves `gaps` as it is if the column has too many observations, or a negative number.
void FindGaps(std::span<const uint64_t> numbers, uint64_t total, RiceColumn& gaps) {
  if (total > kMaxGaps || std::ranges::max(numbers) > total) return;
  for (size_t row = 0, last = 0; row < numbers.size(); ++row) {
    for (uint64_t i = 0; i < numbers[row]; ++i)
      gaps.numbers[gaps.count++] = row - std::exchange(last, row);
  }
  gaps.k = GapParameter(total, numbers.size());
  gaps.bits = RiceCodesSize(gaps.codes(), gaps.k);
}

// Returns the largest deviation.
uint64_t FindDeviations(std::span<const uint64_t> numbers, uint64_t mean, RiceColumn& deviations) {
  uint64_t largest = 0;
  uint64_t sum = 0;
  for (const uint64_t number : numbers) {
    const uint64_t deviation = deviations.numbers[deviations.count++] = ZigZag(number - mean);
    largest = std::max(largest, deviation);
    sum += deviation;
  }
  // The search starts just below the best parameter, or lower if the sum has wrapped.
  const uint64_t start = std::max(largest >> kQuotientBits, sum / numbers.size() / 4);
  for (uint32_t k = std::bit_width(start); k < 64; ++k) {
    const size_t bits = RiceCodesSize(deviations.codes(), k);
    if (bits >= deviations.bits) break;
    std::tie(deviations.k, deviations.bits) = std::pair(k, bits);
  }
  deviations.bits += 2 * std::bit_width(deviations.k + 1) + 1;
  return largest;
}

}  // namespace

void ColumnWriter::PutNumber(uint64_t number) { WriteGamma(bits_, number); }

uint64_t ColumnReader::Number() { return ReadGamma(bits_); }

void ColumnWriter::PutList(std::span<const uint64_t> numbers) {
  uint64_t last = 0;
  for (const uint64_t number : numbers) {
    const uint64_t length = std::bit_width(number);
    PutNumber(ZigZag(length - std::exchange(last, length)));
    if (length > 1) bits_.WriteLow(number, length - 1);
  }
}

void ColumnReader::List(std::span<uint64_t> numbers) {
  uint64_t length = 0;
  for (uint64_t& number : numbers) {
    length += UnZigZag(Number());
    if (length > 64) {
      ok_ = false;
      length = 0;
    }
    number = length == 0 ? 0 : uint64_t{1} << (length - 1) | bits_.ReadOrZero(length - 1);
  }
}

void ColumnWriter::PutColumn(std::span<const uint64_t> numbers) {
  if (numbers.empty()) return;
  const auto put_coding = [&](ColumnCoding coding) { PutNumber(static_cast<uint64_t>(coding)); };
  const uint64_t total = std::accumulate(numbers.begin(), numbers.end(), uint64_t{0});
  const uint64_t mean = MeanOf(total, numbers.size());
  if (std::ranges::all_of(numbers, [&](uint64_t number) { return number == mean; }))
    return put_coding(total == 0 ? ColumnCoding::kGaps : ColumnCoding::kMean);

  RiceColumn gaps;
  RiceColumn deviations;
  FindGaps(numbers, total, gaps);
  // Deviations take a bit or more for each row.
  if (gaps.bits > numbers.size()) {
    const uint64_t largest = FindDeviations(numbers, mean, deviations);
    size_t repeats = 0;
    for (size_t i = 1; i < numbers.size(); ++i) repeats += numbers[i] == numbers[i - 1] ? 1 : 0;
    if (largest >> deviations.k >= 12 || repeats * 3 > numbers.size() * 2) {
      Bytes stream;
      EncodeIntegers(numbers, stream);
      if (8 * (stream.size() + 1) < std::min(gaps.bits, deviations.bits)) {
        put_coding(ColumnCoding::kStream);
        bits_.PadToByte();
        for (const uint8_t byte : stream) bits_.Write(byte, 8);
        return;
      }
    }
  }
  if (gaps.bits <= deviations.bits) {
    put_coding(ColumnCoding::kGaps);
    WriteRiceCodes(gaps.codes(), gaps.k, bits_);
  } else {
    put_coding(ColumnCoding::kDeviations);
    PutNumber(deviations.k);
    WriteRiceCodes(deviations.codes(), deviations.k, bits_);
  }
}

void ColumnReader::AddColumn(uint64_t total, std::span<uint64_t* const> rows, size_t position) {
  if (rows.empty() || !ok()) return;
  const auto coding = static_cast<ColumnCoding>(std::min<uint64_t>(Number(), UINT8_MAX));
  if (coding == ColumnCoding::kGaps) {
    if (total == 0) return;
    size_t row = 0;
    const auto observe = [&row, rows, position](size_t /*i*/, uint64_t gap) {
      row += gap;
      if (row < rows.size()) ++rows[row][position];
    };
    ok_ = total <= kMaxGaps &&
          ReadRiceCodes(bits_, total, GapParameter(total, rows.size()), observe) &&
          row < rows.size();
  } else if (coding == ColumnCoding::kDeviations) {
    const uint64_t k = Number();
    const auto add = [rows, position, mean = MeanOf(total, rows.size())](size_t i, uint64_t code) {
      rows[i][position] += mean + UnZigZag(code);
    };
    ok_ = k < 64 && ReadRiceCodes(bits_, rows.size(), k, add);
  } else if (coding == ColumnCoding::kMean) {
    const uint64_t mean = MeanOf(total, rows.size());
    for (uint64_t* const row : rows) row[position] += mean;
  } else if (coding == ColumnCoding::kStream && ok()) {
    bits_.SkipPadding();
    ByteReader reader(bytes_.subspan(bits_.bytes_read()));
    const size_t available = reader.remaining();
    const Scratch<uint64_t> numbers(rows.size());
    DecodeIntegers(reader, numbers);
    bits_.Skip(8 * (available - reader.remaining()));
    ok_ = reader.ok();
    for (size_t i = 0; i < rows.size() && ok_; ++i) rows[i][position] += numbers[i];
  } else {
    ok_ = false;
  }
}

void ColumnWriter::AppendTo(Bytes& out) const {
  PutVarint(out, bits_.size_bytes());
  bits_.AppendTo(out);
}

}  // namespace silverback::codecs
