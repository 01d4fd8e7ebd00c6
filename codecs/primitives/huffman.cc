#include "silverback/codecs/primitives/huffman.h"

#include <algorithm>
#include <array>
#include <bit>
#include <numeric>
#include <utility>

#include "silverback/codecs/primitives/bit_stream.h"
#include "silverback/codecs/primitives/scratch.h"

namespace silverback::codecs {
namespace {

// In the table of lengths, this nibble and the next stand for 3 to 18 unused symbols.
constexpr uint8_t kZeroRun = 15;
constexpr size_t kMinZeroRun = 3;

// Returns the depth of each leaf in the Huffman tree. `weights` are sorted, so the two lightest
// nodes are always at the front of the leaves or of the merged nodes.
std::vector<uint32_t> LeafDepths(std::vector<uint64_t> weights) {
  const size_t leaves = weights.size();
  std::vector<uint32_t> parents(2 * leaves - 1);
  for (size_t leaf = 0, merged = leaves; weights.size() < parents.size();) {
    uint64_t weight = 0;
    for (int child = 0; child < 2; ++child) {
      const bool take_leaf =
          leaf < leaves && (merged == weights.size() || weights[leaf] <= weights[merged]);
      const size_t node = take_leaf ? leaf++ : merged++;
      parents[node] = static_cast<uint32_t>(weights.size());
      weight += weights[node];
    }
    weights.push_back(weight);
  }
  std::vector<uint32_t> depths(parents.size());
  for (size_t node = parents.size() - 1; node-- > 0;) depths[node] = depths[parents[node]] + 1;
  depths.resize(leaves);
  return depths;
}

void WriteLengths(std::span<const uint8_t> lengths, BitWriter& bits) {
  for (size_t i = 0; i < lengths.size();) {
    size_t zeros = 0;
    while (zeros < kMinZeroRun + 15 && i + zeros < lengths.size() && lengths[i + zeros] == 0) {
      ++zeros;
    }
    if (zeros >= kMinZeroRun) {
      bits.Write(kZeroRun << 4 | (zeros - kMinZeroRun), 8);
      i += zeros;
    } else {
      bits.Write(lengths[i++], 4);
    }
  }
}

}  // namespace

std::vector<uint8_t> HuffmanLengths(std::span<const uint32_t> counts) {
  std::vector<uint64_t> used;  // Each entry is count << 16 | symbol.
  for (size_t symbol = 0; symbol < counts.size(); ++symbol) {
    if (counts[symbol] > 0) used.push_back(uint64_t{counts[symbol]} << 16 | symbol);
  }
  std::ranges::sort(used);
  std::vector<uint8_t> lengths(counts.size());
  if (used.empty()) return lengths;

  // Raising the rarest symbols' weights flattens the tree, until it is within the limit.
  for (uint64_t min_weight = 1;; min_weight *= 2) {
    std::vector<uint64_t> weights;
    weights.reserve(2 * used.size());
    for (const uint64_t entry : used) weights.push_back(std::max(entry >> 16, min_weight));
    const std::vector<uint32_t> depths = LeafDepths(std::move(weights));
    if (std::ranges::max(depths) > kMaxHuffmanLength) continue;
    for (size_t i = 0; i < used.size(); ++i) {
      lengths[used[i] & 0xffff] = static_cast<uint8_t>(std::max(depths[i], 1U));
    }
    return lengths;
  }
}

std::vector<uint16_t> CanonicalCodes(std::span<const uint8_t> lengths) {
  std::array<uint32_t, kMaxHuffmanLength + 1> next{};
  for (const uint8_t length : lengths) {
    if (length > kMaxHuffmanLength) return {};
    ++next[length];
  }
  for (uint32_t length = 1, code = 0; length <= kMaxHuffmanLength; ++length, code *= 2) {
    code += std::exchange(next[length], code);
    if (code > 1U << length) return {};
  }
  std::vector<uint16_t> codes(lengths.size());
  for (size_t symbol = 0; symbol < lengths.size(); ++symbol) {
    if (lengths[symbol] > 0) codes[symbol] = static_cast<uint16_t>(next[lengths[symbol]]++);
  }
  return codes;
}

double EstimateHuffmanBits(std::span<const uint32_t> counts) {
  // A float's bits approximate its logarithm, and a parabola corrects most of the error. Unlike
  // std::log2, this is fast and gives the same result on every platform.
  const auto log2 = [](uint32_t n) {
    const double rough = std::bit_cast<int32_t>(static_cast<float>(n)) * 0x1p-23;
    const double fraction = rough - static_cast<int32_t>(rough);
    return rough + 0.346 * fraction * (1 - fraction);
  };
  const double log_total = log2(std::reduce(counts.begin(), counts.end()));
  double bits = 24;
  size_t zeros = 0;
  for (const uint32_t count : counts) {
    if (count == 0) {
      ++zeros;
      continue;
    }
    // Whole-bit codes lose a little against the entropy.
    bits += 4 + count * std::max(log_total - log2(count) + 0.03, 1.0);
    const size_t table_bits = zeros / 18 * 8 + std::min<size_t>(zeros % 18, 2) * 4;
    bits += static_cast<double>(table_bits);
    zeros = 0;
  }
  return bits;
}

void EncodeHuffman(std::span<const uint16_t> symbols, Bytes& out) {
  std::vector<uint32_t> counts(std::ranges::max(symbols) + 1);
  for (const uint16_t symbol : symbols) ++counts[symbol];
  const std::vector<uint8_t> lengths = HuffmanLengths(counts);
  const std::vector<uint16_t> codes = CanonicalCodes(lengths);

  PutVarint(out, lengths.size());
  BitWriter bits(symbols.size());
  WriteLengths(lengths, bits);
  for (const uint16_t symbol : symbols) bits.Write(codes[symbol], lengths[symbol]);
  bits.AppendTo(out);
}

namespace {

void ReadSymbols(ByteReader& reader, uint64_t alphabet, std::span<uint16_t> symbols) {
  if (alphabet == 0 || alphabet > kMaxHuffmanSymbols) return reader.Fail();
  BitReader bits(reader.rest());
  std::vector<uint8_t> lengths(alphabet);
  for (size_t i = 0; i < alphabet;) {
    const auto nibble = static_cast<uint8_t>(bits.Read(4));
    if (nibble == kZeroRun) {
      i += kMinZeroRun + bits.Read(4);
    } else {
      lengths[i++] = nibble;
    }
  }
  const std::vector<uint16_t> codes = CanonicalCodes(lengths);
  const uint32_t longest = std::ranges::max(lengths);
  if (codes.empty() || longest == 0) return reader.Fail();

  // The table maps the next `longest` bits to symbol << 4 | code length.
  const Scratch<uint16_t> table(size_t{1} << longest);
  // An unassigned code decodes to a symbol outside the alphabet, which fails the reader below.
  std::ranges::fill(table, UINT16_MAX);
  for (size_t symbol = 0; symbol < alphabet; ++symbol) {
    if (lengths[symbol] == 0) continue;
    const uint32_t spare = longest - lengths[symbol];
    std::fill_n(&table[size_t{codes[symbol]} << spare], size_t{1} << spare,
                static_cast<uint16_t>(symbol << 4 | lengths[symbol]));
  }

  uint32_t seen = 0;
  const size_t per_peek = BitReader::kPeekBits / longest;
  const uint16_t* const entries = table.data();
  for (size_t i = 0; i < symbols.size();) {
    uint64_t ahead = bits.Peek();
    for (const size_t end = std::min(i + per_peek, symbols.size()); i < end; ++i) {
      const uint32_t entry = entries[ahead >> (64 - longest)];
      seen |= entry;
      symbols[i] = static_cast<uint16_t>(entry >> 4);
      ahead <<= entry & 15;
      bits.Skip(entry & 15);
    }
  }
  reader.Take(seen >> 4 < kMaxHuffmanSymbols ? bits.bytes_read() : SIZE_MAX);
}

}  // namespace

uint32_t DecodeHuffman(ByteReader& reader, std::span<uint16_t> symbols) {
  const uint64_t alphabet = reader.Varint();
  ReadSymbols(reader, alphabet, symbols);
  return static_cast<uint32_t>(alphabet - 1);
}

}  // namespace silverback::codecs
