silverback_library(formats HOT PRECOMPILED common TOGETHER .
  LINK PUBLIC silverback::base absl::flat_hash_map absl::flat_hash_set absl::time simdjson::simdjson
       PRIVATE absl::strings PkgConfig::re2 PkgConfig::zstd ZLIB::ZLIB)
