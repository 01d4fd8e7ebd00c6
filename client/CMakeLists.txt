silverback_library(client
  PUBLIC silverback::codecs silverback::proto
  PRIVATE $<BUILD_INTERFACE:CLI11::CLI11> PkgConfig::re2 PkgConfig::zstd ZLIB::ZLIB
          simdjson::simdjson absl::flat_hash_map absl::strings absl::time)
# Its files are mostly library headers, so compiling them together saves minutes.
set_target_properties(silverback_client PROPERTIES UNITY_BUILD ON)
