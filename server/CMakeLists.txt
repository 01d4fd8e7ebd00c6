silverback_library(server
  PUBLIC silverback::query silverback::proto
  PRIVATE silverback::client Boost::headers CLI11::CLI11 Snappy::snappy ZLIB::ZLIB yaml-cpp
          OpenSSL::SSL OpenSSL::Crypto PkgConfig::nats PkgConfig::zstd absl::flat_hash_set absl::strings absl::time
          # Reflection registers itself, so the linker must not drop it for want of a reference.
          -Wl,--push-state,--no-as-needed,${GRPC_REFLECTION},--pop-state)
# As for the client.
set_target_properties(silverback_server PROPERTIES UNITY_BUILD ON)
silverback_embed_page(silverback_server)
set_property(SOURCE version.cc PROPERTY COMPILE_DEFINITIONS SILVERBACK_VERSION="${PROJECT_VERSION}")

add_executable(silverback main.cc)
target_compile_options(silverback PRIVATE ${SILVERBACK_WARNINGS})
target_link_libraries(silverback PRIVATE silverback::server silverback::client CLI11::CLI11)
if(NOT SILVERBACK_SANITIZE)
  # Open blocks are many small buffers that keep growing, which glibc's allocator handles slowly.
  target_link_libraries(silverback PRIVATE -Wl,--push-state,--no-as-needed,${JEMALLOC},--pop-state)
endif()
set_target_properties(silverback PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

if(SILVERBACK_SANITIZE STREQUAL "thread" AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # Asio uses fences, which ThreadSanitizer cannot follow.
  target_compile_options(silverback_server PRIVATE -Wno-tsan)
endif()
