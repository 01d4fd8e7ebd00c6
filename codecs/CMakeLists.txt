silverback_library(codecs HOT PRECOMPILED common
  VECTORIZED histograms
  LINK PUBLIC silverback::base
       PRIVATE $<BUILD_INTERFACE:Eigen3::Eigen> hwy::hwy PkgConfig::lz4 PkgConfig::xxhash
               PkgConfig::zstd Snappy::snappy ZLIB::ZLIB)

# The built-in model of ammmo-ml. docs/codecs.md has the command that made it.
set(model ${CMAKE_CURRENT_SOURCE_DIR}/ammmo/default.model)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${model})
file(READ ${model} hex HEX)
string(REGEX REPLACE "(..)" "0x\\1," bytes "${hex}")
file(CONFIGURE OUTPUT generated/default_model.inc CONTENT "${bytes}\n")
target_include_directories(silverback_codecs PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/generated)
