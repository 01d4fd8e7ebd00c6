# Only Clang checks the annotations of base/mutex.h. The sanitized build uses it.
set(SILVERBACK_WARNINGS -Wall -Wextra -Werror $<$<CXX_COMPILER_ID:Clang>:-Wthread-safety>)

# Makes the current folder's headers visible to `target`'s users as "silverback/<folder>/...".
# Each folder gets an include root of its own, so that an include from a folder that a target does
# not link fails to compile.
function(silverback_export_headers target folder)
  set(root ${PROJECT_BINARY_DIR}/include/${folder})
  file(MAKE_DIRECTORY ${root}/silverback)
  file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR} ${root}/silverback/${folder} SYMBOLIC)
  target_include_directories(${target} PUBLIC $<BUILD_INTERFACE:${root}>)
endfunction()

# Builds every .cc file below the current folder, but main.cc, into silverback::<folder>.
# PRECOMPILED names its precompiled headers; the other arguments go to target_link_libraries.
function(silverback_library folder)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" PRECOMPILED "")
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
  list(FILTER sources EXCLUDE REGEX "/main\\.cc$|/web/node_modules/")
  add_library(silverback_${folder} STATIC ${sources})
  # Most of a file is library headers, so the files of each subfolder are compiled together.
  # Highway includes some files several times over, and those must stay alone.
  set_target_properties(silverback_${folder} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
  foreach(source IN LISTS sources)
    file(STRINGS ${source} dispatched REGEX "HWY_TARGET_INCLUDE")
    cmake_path(GET source PARENT_PATH parent)
    cmake_path(GET parent FILENAME group)
    if(NOT dispatched)
      set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${group})
    endif()
  endforeach()
  add_library(silverback::${folder} ALIAS silverback_${folder})
  silverback_export_headers(silverback_${folder} ${folder})
  target_compile_options(silverback_${folder} PRIVATE ${SILVERBACK_WARNINGS})
  target_precompile_headers(silverback_${folder} REUSE_FROM precompiled_${arg_PRECOMPILED})
  target_link_libraries(silverback_${folder} ${arg_UNPARSED_ARGUMENTS})
endfunction()
