silverback_library(storage HOT PRECOMPILED common TOGETHER .
  LINK PUBLIC silverback::codecs absl::flat_hash_map absl::inlined_vector
       PRIVATE absl::time PkgConfig::re2 PkgConfig::zstd simdjson::simdjson)
