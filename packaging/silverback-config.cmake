# Gives the targets silverback::base, codecs, proto and client. All are static, so a program also
# links the libraries that they use. With COMPONENTS codecs or base, the client's are not needed.
include(CMakeFindDependencyMacro)

macro(silverback_find_module name module)
  pkg_check_modules(${name} QUIET IMPORTED_TARGET ${module})
  if(NOT ${name}_FOUND)
    set(silverback_FOUND FALSE)
    set(silverback_NOT_FOUND_MESSAGE "pkg-config does not find ${module}; install its -dev package")
    return()
  endif()
endmacro()

find_dependency(PkgConfig)
find_dependency(absl CONFIG)
find_dependency(fmt CONFIG)
find_dependency(hwy CONFIG)
find_dependency(Snappy CONFIG)
find_dependency(ZLIB)
silverback_find_module(lz4 liblz4)
silverback_find_module(xxhash libxxhash)
silverback_find_module(zstd libzstd)

if(NOT "${silverback_FIND_COMPONENTS}" MATCHES "^(base|codecs)(;(base|codecs))*$")
  find_dependency(Protobuf)
  find_dependency(simdjson CONFIG)
  silverback_find_module(grpc grpc++)
endif()

include(${CMAKE_CURRENT_LIST_DIR}/silverback-targets.cmake)

# Only codecs/ammmo/network.h includes Eigen, so a program that does not use it can do without.
find_package(Eigen3 CONFIG QUIET)
if(TARGET Eigen3::Eigen)
  set_property(TARGET silverback::codecs APPEND PROPERTY INTERFACE_LINK_LIBRARIES Eigen3::Eigen)
endif()
