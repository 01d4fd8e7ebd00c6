// Canonical Huffman coding.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "silverback/base/bytes.h"

namespace silverback::codecs {

inline constexpr uint32_t kMaxHuffmanLength = 13;
inline constexpr size_t kMaxHuffmanSymbols = 2048;

// Returns each symbol's code length. It is 0 for an unused symbol, and 1 if only one is used.
std::vector<uint8_t> HuffmanLengths(std::span<const uint32_t> counts);

// Returns the codes, assigned in order of length and then symbol. The result is empty if no prefix
// code has these lengths.
std::vector<uint16_t> CanonicalCodes(std::span<const uint8_t> lengths);

// Estimates the size that EncodeHuffman gives for symbols with these counts, table included.
double EstimateHuffmanBits(std::span<const uint32_t> counts);

// Writes a table of lengths and then the codes. Requires one symbol or more, all below
// kMaxHuffmanSymbols.
void EncodeHuffman(std::span<const uint16_t> symbols, Bytes& out);
// Returns the highest symbol that the table allows. Malformed input fails the reader.
uint32_t DecodeHuffman(ByteReader& reader, std::span<uint16_t> symbols);

}  // namespace silverback::codecs
