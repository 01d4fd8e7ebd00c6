# Only Clang checks the annotations of base/mutex.h. The sanitized builds use it.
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

# Compiles the files that follow `name` as one translation unit of `target`. A unit whose name ends
# in ".cold" is optimised less.
function(silverback_add_unit target name)
  list(TRANSFORM ARGN REPLACE ".+" "#include \"\\0\"\n")
  string(JOIN "" text ${ARGN})
  set(unit ${CMAKE_CURRENT_BINARY_DIR}/unity/${name}.cc)
  file(CONFIGURE OUTPUT ${unit} CONTENT "${text}" @ONLY)
  target_sources(${target} PRIVATE ${unit})
  if(name MATCHES "\\.cold$")
    set_property(SOURCE ${unit} PROPERTY COMPILE_OPTIONS ${SILVERBACK_COLD_OPTIONS})
  elseif(name MATCHES "\\.vectorized$")
    # At -O2, GCC vectorises only loops whose length it knows.
    set_property(SOURCE ${unit} PROPERTY COMPILE_OPTIONS $<$<CXX_COMPILER_ID:GNU>:-fvect-cost-model=dynamic>)
  endif()
endfunction()

# Builds every .cc file below the current folder, but main.cc, into silverback::<folder>. The files
# of each subfolder are compiled together, since they instantiate much the same templates.
#
#   PRECOMPILED name    The precompiled headers to use.
#   TOGETHER path...    Folders that make one unit with all their subfolders; "." is the whole layer.
#   ALONE file...       Files that get a unit of their own.
#   COLD path...        Files and subfolders that never run for each sample, series or request.
#   VECTORIZED path...  Subfolders whose plain loops over arrays should use vector instructions.
#   HOT                 The layer has the loops that run for each sample or series.
#   LINK argument...    What target_link_libraries takes.
function(silverback_library folder)
  cmake_parse_arguments(PARSE_ARGV 1 arg HOT PRECOMPILED "TOGETHER;ALONE;COLD;VECTORIZED;LINK")
  set(target silverback_${folder})
  add_library(${target} STATIC)
  add_library(silverback::${folder} ALIAS ${target})
  silverback_export_headers(${target} ${folder})
  target_compile_options(${target} PRIVATE ${SILVERBACK_WARNINGS})
  silverback_use_precompiled(${target} ${arg_PRECOMPILED})
  target_link_libraries(${target} ${arg_LINK})
  if(arg_HOT)
    # GCC stops inlining once a large unit has grown by 40%, which a single file never met.
    target_compile_options(${target} PRIVATE $<$<CXX_COMPILER_ID:GNU>:--param=inline-unit-growth=150>)
  endif()

  foreach(path IN LISTS arg_TOGETHER arg_ALONE arg_COLD arg_VECTORIZED)
    if(NOT EXISTS ${CMAKE_CURRENT_SOURCE_DIR}/${path})
      message(FATAL_ERROR "${folder}/${path} does not exist")
    endif()
  endforeach()

  file(GLOB_RECURSE sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.cc)
  list(FILTER sources EXCLUDE REGEX "^main\\.cc$|/node_modules/")
  set(units)
  foreach(source IN LISTS sources)
    # Highway includes some files several times over, which only works in a unit of their own.
    file(STRINGS ${source} dispatched REGEX "HWY_TARGET_INCLUDE")
    cmake_path(GET source PARENT_PATH subfolder)
    if(dispatched OR source IN_LIST arg_ALONE)
      target_sources(${target} PRIVATE ${source})
      continue()
    endif()
    set(unit ${folder}/${subfolder})
    foreach(path IN LISTS arg_TOGETHER)
      cmake_path(IS_PREFIX path ${source} below)
      if(below OR path STREQUAL ".")
        set(unit ${folder}/${path})
      endif()
    endforeach()
    string(REGEX MATCHALL "[^/.]+" unit ${unit})
    if(source IN_LIST arg_COLD OR subfolder IN_LIST arg_COLD)
      list(APPEND unit cold)
    endif()
    if(subfolder IN_LIST arg_VECTORIZED OR "." IN_LIST arg_VECTORIZED)
      list(APPEND unit vectorized)
    endif()
    string(JOIN . unit ${unit})
    list(APPEND units ${unit})
    list(APPEND sources_of_${unit} ${CMAKE_CURRENT_SOURCE_DIR}/${source})
  endforeach()
  list(REMOVE_DUPLICATES units)
  foreach(unit IN LISTS units)
    silverback_add_unit(${target} ${unit} ${sources_of_${unit}})
  endforeach()
endfunction()
