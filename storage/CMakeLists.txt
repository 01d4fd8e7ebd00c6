silverback_library(storage
  PUBLIC silverback::codecs absl::flat_hash_map absl::function_ref absl::inlined_vector
         Threads::Threads
  PRIVATE absl::time PkgConfig::re2 PkgConfig::xxhash PkgConfig::zstd simdjson::simdjson spdlog::spdlog)
