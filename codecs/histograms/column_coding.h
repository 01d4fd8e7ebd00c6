// Codes the short columns of a page in one bit stream. docs/codec-formats.md gives the bits.
//
// Numbers are two's complement. The caller stores a column's length and its total, the wrapping sum
// of its numbers. They take the place of most parameters that its coding would need.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "silverback/base/bytes.h"
#include "silverback/codecs/primitives/bit_stream.h"

namespace silverback::codecs {

inline constexpr size_t kMaxColumnLength = 128;

class ColumnWriter {
 public:
  void PutNumber(uint64_t number);
  // Suits numbers of about the size of their neighbours, as the counts of adjacent buckets are.
  void PutList(std::span<const uint64_t> numbers);
  // Requires at most kMaxColumnLength numbers.
  void PutColumn(std::span<const uint64_t> numbers);
  void PutWord(uint64_t word) { bits_.Write(word, 64); }

  // Appends the size of the stream, and its bytes.
  void AppendTo(Bytes& out) const;

 private:
  BitWriter bits_;
};

// Reads untrusted bytes. Malformed input gives unspecified numbers, so check finished() at the end.
class ColumnReader {
 public:
  explicit ColumnReader(ByteView bytes) : bytes_(bytes), bits_(bytes) {}

  uint64_t Number();
  void List(std::span<uint64_t> numbers);
  // Adds the column's i-th number to rows[i][position]. Requires at most kMaxColumnLength rows.
  void AddColumn(uint64_t total, std::span<uint64_t* const> rows, size_t position);
  uint64_t Word() { return bits_.Read(64); }

  bool ok() const { return ok_ && bits_.bytes_read() <= bytes_.size(); }
  bool finished() const { return ok_ && bits_.finished(); }

 private:
  ByteView bytes_;
  BitReader bits_;
  bool ok_ = true;
};

}  // namespace silverback::codecs
