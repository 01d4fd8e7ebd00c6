silverback_library(query PUBLIC silverback::storage absl::btree)
