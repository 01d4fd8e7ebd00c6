set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

# Codecs must round alike on every machine, so no fused multiply-add.
add_compile_options(-ffp-contract=off)
# Some libraries ask for this flag, and a precompiled header must agree with all of its users.
add_compile_options(-pthread)

if(SILVERBACK_SANITIZE)
  # NDEBUG stays: Debian's gRPC and Abseil are built with it, and it changes their layouts.
  set(CMAKE_CXX_FLAGS_RELEASE "-O1 -g1 -DNDEBUG -D_GLIBCXX_ASSERTIONS")
  add_compile_options(-fsanitize=${SILVERBACK_SANITIZE} -fno-sanitize-recover=all
                      -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${SILVERBACK_SANITIZE})
else()
  set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")
  # For code whose speed does not matter. -O0 could not use the precompiled headers.
  set(SILVERBACK_COLD_OPTIONS $<$<CONFIG:Release>:-Og>)
endif()

find_program(CCACHE ccache)
if(CCACHE AND NOT CMAKE_CXX_COMPILER_LAUNCHER)
  set(CMAKE_CXX_COMPILER_LAUNCHER ${CMAKE_COMMAND} -E env
      # With a base folder, checkouts in different places share one cache.
      CCACHE_BASEDIR=${PROJECT_SOURCE_DIR} CCACHE_NOHASHDIR=1
      # ccache needs these for precompiled headers; see precompile.sh.
      CCACHE_PCH_EXTSUM=1 CCACHE_SLOPPINESS=pch_defines,time_macros,include_file_mtime,include_file_ctime
      ${CCACHE})
endif()
