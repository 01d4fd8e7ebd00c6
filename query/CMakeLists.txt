silverback_library(query
  PUBLIC silverback::storage absl::btree
  PRIVATE absl::civil_time hwy::hwy PkgConfig::re2)
