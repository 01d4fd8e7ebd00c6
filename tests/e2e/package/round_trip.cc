// Encodes a block with the installed codecs, decodes it and prints its samples.
#include <silverback/codecs/block.h>
#include <silverback/codecs/samples.h>  // Release 1's path, which now forwards to base/.

#include <cstdio>

int main() {
  const silverback::Samples written{{1000, 2000, 3000}, {20, 20.25, 20.5}};
  silverback::Bytes buffer;
  const auto block = silverback::codecs::EncodeBlock(written.span(), {}, buffer);
  silverback::Samples read;
  if (!DecodeBlock(block, read).ok()) return 1;
  for (const double value : read.values) std::printf("%g\n", value);
}
