// Codes a sequence of integers in whichever way suits it. docs/codec-formats.md gives the bytes.
//
// Numbers are two's complement, counts are not stored, and malformed input fails the reader. A
// decoder's Word is uint64_t, or uint32_t to get just the low half of each number, which is faster.
#pragma once

#include <cstdint>
#include <span>

#include "silverback/base/bytes.h"
#include "silverback/codecs/primitives/scratch.h"

namespace silverback::codecs {

// These two code the numbers as they are, which suits numbers that are independent of their
// neighbours.
void EncodeIntegers(std::span<const uint64_t> numbers, Bytes& out);
template <typename Word>
void DecodeIntegers(ByteReader& reader, const Scratch<Word>& numbers);

// Estimates from a sample how many times (0 to 2) the numbers should be differenced.
uint32_t ChooseOrder(std::span<const uint64_t> numbers);

// Codes the differences of that order. Overwrites `numbers`.
void EncodeDifferences(std::span<uint64_t> numbers, uint32_t order, Bytes& out);
// The caller must then take `order` prefix sums of `numbers` to get the original numbers.
template <typename Word>
void DecodeDifferences(ByteReader& reader, uint32_t order, const Scratch<Word>& numbers);

// These two choose the order, store it in a byte, and code the differences.
void EncodeSequence(std::span<uint64_t> numbers, Bytes& out);
template <typename Word>
void DecodeSequence(ByteReader& reader, const Scratch<Word>& numbers);

}  // namespace silverback::codecs
