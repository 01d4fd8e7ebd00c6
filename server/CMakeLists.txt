silverback_library(server PRECOMPILED grpc
  PUBLIC silverback::formats silverback::query silverback::proto
  PRIVATE Boost::headers CLI11::CLI11 Snappy::snappy ZLIB::ZLIB yaml-cpp
          OpenSSL::SSL OpenSSL::Crypto PkgConfig::nats PkgConfig::zstd absl::flat_hash_set absl::strings absl::time
          # Reflection registers itself, so the linker must not drop it for want of a reference.
          -Wl,--push-state,--no-as-needed,${GRPC_REFLECTION},--pop-state)
silverback_embed_page(silverback_server)
set_property(SOURCE version.cc PROPERTY COMPILE_DEFINITIONS SILVERBACK_VERSION="${PROJECT_VERSION}")

if(SILVERBACK_SANITIZE STREQUAL "thread" AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # Asio uses fences, which ThreadSanitizer cannot follow.
  target_compile_options(silverback_server PRIVATE -Wno-tsan)
endif()
