silverback_library(query HOT PRECOMPILED common TOGETHER .
  LINK PUBLIC silverback::storage absl::btree absl::flat_hash_set
       PRIVATE absl::civil_time hwy::hwy PkgConfig::re2)
