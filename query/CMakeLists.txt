silverback_library(query PRECOMPILED common
  PUBLIC silverback::storage absl::btree
  PRIVATE absl::civil_time hwy::hwy PkgConfig::re2)
