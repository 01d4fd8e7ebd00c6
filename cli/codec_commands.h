// The commands that work on files alone, without a server.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "silverback/codecs/gorillacompression.h"
#include "silverback/codecs/lossy/error_bound.h"
#include "silverback/formats/sample_file.h"

namespace silverback::cli {

struct CodecsArguments {
  std::string file;
  formats::ReadOptions read;
  codecs::ErrorBound bound = codecs::ErrorBound::Relative(0.01);
  std::string model_file;
  bool json = false;
};
Status CompareCodecs(const CodecsArguments& arguments);

struct TrainArguments {
  std::vector<std::string> files;
  formats::ReadOptions read;
  std::string output;
  uint64_t seed = 1;
  size_t steps = 12'000;
};
Status Train(const TrainArguments& arguments);

struct GorillaArguments {
  std::string file = "-";
  codecs::gorillacompression::Format format;
  bool hex = false;
  size_t count = 0;  // Only decoding uses the count.
};
Status EncodeGorilla(const GorillaArguments& arguments);
Status DecodeGorilla(const GorillaArguments& arguments);

}  // namespace silverback::cli
