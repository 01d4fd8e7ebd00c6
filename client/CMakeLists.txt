silverback_library(client PRECOMPILED grpc
  LINK PUBLIC silverback::codecs silverback::proto
       PRIVATE absl::flat_hash_map absl::flat_hash_set simdjson::simdjson)
