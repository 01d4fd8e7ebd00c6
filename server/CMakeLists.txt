silverback_library(server PRECOMPILED grpc
  TOGETHER cluster
  COLD config
  LINK PUBLIC silverback::formats silverback::query silverback::proto
       PRIVATE Boost::headers CLI11::CLI11 Snappy::snappy ZLIB::ZLIB yaml-cpp
               OpenSSL::SSL OpenSSL::Crypto PkgConfig::nats PkgConfig::zstd absl::flat_hash_set absl::strings absl::time
               PkgConfig::cares PkgConfig::curl PkgConfig::isal PkgConfig::re2 simdjson::simdjson
               # Reflection registers itself, so the linker must not drop it for want of a reference.
               -Wl,--push-state,--no-as-needed,${GRPC_REFLECTION},--pop-state)
silverback_embed_page(silverback_server)
target_compile_definitions(silverback_server PRIVATE SILVERBACK_VERSION="${PROJECT_VERSION}")
