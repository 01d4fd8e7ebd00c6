# Precompiled headers. They hold only libraries' headers and generated ones, so editing a header of
# ours never rebuilds them, and they cannot hide an include from the wrong layer.

set(SILVERBACK_COMMON_HEADERS
    <algorithm> <array> <atomic> <bit> <charconv> <chrono> <cmath> <condition_variable> <cstring>
    <deque> <filesystem> <functional> <map> <memory> <mutex> <numeric> <optional> <set> <span>
    <string> <thread> <variant> <vector>
    <absl/container/flat_hash_map.h> <absl/container/flat_hash_set.h>
    <absl/container/inlined_vector.h> <absl/functional/function_ref.h> <absl/status/statusor.h>
    <absl/time/time.h> <fmt/format.h>)

# CMake would also pass Clang the header's absolute path, which ccache hashes as it stands.
if(CMAKE_CXX_COMPILER_ID STREQUAL "Clang")
  set(CMAKE_CXX_COMPILE_OPTIONS_USE_PCH -Xclang -include-pch -Xclang <PCH_FILE>)
endif()

# Precompiles the common headers and HEADERS as the target precompiled_<name>. The compiler's
# OPTIONS also apply to every target that uses them, because the two must agree. So must any
# macros that the headers test: link precompiled_<name> with the libraries that define them.
function(silverback_precompile name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "HEADERS;OPTIONS")
  set(target precompiled_${name})
  file(CONFIGURE OUTPUT generated/${target}.cc CONTENT "")
  add_library(${target} OBJECT EXCLUDE_FROM_ALL ${CMAKE_CURRENT_BINARY_DIR}/generated/${target}.cc)
  target_precompile_headers(${target} PRIVATE ${SILVERBACK_COMMON_HEADERS} ${arg_HEADERS})
  target_compile_options(${target} PUBLIC ${arg_OPTIONS})
  target_link_libraries(${target} PRIVATE fmt::fmt)
  # The result names files of this checkout, so it must not enter a cache that others share.
  set_target_properties(${target} PROPERTIES
                        CXX_COMPILER_LAUNCHER ${PROJECT_SOURCE_DIR}/cmake/precompile.sh)
endfunction()

function(silverback_use_precompiled target name)
  target_precompile_headers(${target} REUSE_FROM precompiled_${name})
  target_compile_options(${target} PRIVATE $<TARGET_PROPERTY:precompiled_${name},INTERFACE_COMPILE_OPTIONS>)
  target_link_libraries(${target} PRIVATE $<BUILD_INTERFACE:fmt::fmt>)
endfunction()

silverback_precompile(common)
