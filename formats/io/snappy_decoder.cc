#include "silverback/formats/io/snappy_decoder.h"

#include <array>

namespace silverback::formats {
namespace {

// The first byte of an element gives these fields.
struct SnappyTag {
  uint8_t length;  // 0 for a literal whose length follows.
  uint16_t offset_base;
  uint32_t mask;  // Selects the offset or the length in the next four bytes.
};

constexpr std::array<SnappyTag, 256> kSnappyTags = [] {
  std::array<SnappyTag, 256> tags{};
  const auto set = [&](uint32_t tag, uint32_t length, uint32_t base, uint32_t bytes) {
    tags[tag] = {static_cast<uint8_t>(length), static_cast<uint16_t>(base),
                 static_cast<uint32_t>(LowBits(8 * bytes))};
  };
  for (uint32_t high = 0; high < 64; ++high) {
    high < 60 ? set(4 * high, high + 1, 0, 0) : set(4 * high, 0, 0, high - 59);
    set(4 * high + 1, 4 + high % 8, high / 8 * 256, 1);
    set(4 * high + 2, high + 1, 0, 2);
    set(4 * high + 3, high + 1, 0, 4);
  }
  return tags;
}();

// Decodes one element of any kind, with every check. Returns where it ends, or null if it is bad.
const uint8_t* DecodeElement(ByteView rest, std::span<uint8_t> out, size_t& done) {
  ByteReader reader(rest);
  const uint8_t first = reader.Byte();
  const SnappyTag tag = kSnappyTags[first];
  const size_t number = tag.offset_base + reader.LowBytes(std::popcount(tag.mask) / 8);
  const size_t length = tag.length == 0 ? number + 1 : tag.length;
  if (length > out.size() - done) return nullptr;
  if (first % 4 == 0) {
    const ByteView literal = reader.Take(length);
    if (reader.ok()) std::memcpy(&out[done], literal.data(), length);
  } else {
    if (number == 0 || number > done) return nullptr;
    for (size_t i = done; i < done + length; ++i) out[i] = out[i - number];
  }
  done += length;
  return reader.ok() ? reader.rest().data() : nullptr;
}

void Move16(const uint8_t* from, uint8_t* to) { Store(to, Load<std::array<uint8_t, 16>>(from)); }

}  // namespace

bool DecodeSnappy(ByteView elements, uint8_t* out, size_t size) {
  const uint8_t* in = elements.data();
  const uint8_t* const end = in + elements.size();
  for (size_t done = 0;;) {
    // This loop takes the usual elements, and copies more bytes than they need. A sender's labels
    // repeat, so the branches are well predicted, and no size waits for the table.
    while (end - in > static_cast<ptrdiff_t>(kSnappySlack) && done < size) {
      const size_t first = *in;
      const SnappyTag tag = kSnappyTags[first];
      const size_t length = tag.length;
      const uint8_t* from = in + 1;
      if (first % 4 == 0) {
        if (length == 0) [[unlikely]] {
          break;
        }
        in += 2 + first / 4;
      } else {
        const size_t offset = tag.offset_base + (Load<uint32_t>(in + 1) & tag.mask);
        if (first % 4 == 3 || offset < length || offset > done) [[unlikely]] {
          break;
        }
        from = out + done - offset;
        in += 1 + first % 4;
      }
      Move16(from, out + done);
      Move16(from + 16, out + done + 16);
      if (length > 32) {
        Move16(from + 32, out + done + 32);
        Move16(from + 48, out + done + 48);
      }
      done += length;
    }
    if (in == end || done >= size) return in == end && done == size;
    size_t reached = done;
    in = DecodeElement({in, end}, {out, size}, reached);
    if (in == nullptr) return false;
    done = reached;
  }
}

}  // namespace silverback::formats
