silverback_library(client
  PUBLIC silverback::codecs silverback::proto
  PRIVATE $<BUILD_INTERFACE:CLI11::CLI11> PkgConfig::re2 PkgConfig::zstd ZLIB::ZLIB
          simdjson::simdjson absl::flat_hash_map absl::strings absl::time)
