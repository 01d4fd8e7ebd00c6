# A project that uses the installed package; test_package.py builds it.
cmake_minimum_required(VERSION 3.25)
project(consumer CXX)

set(LIBRARY "" CACHE STRING "The one library of the package to find and link")
set(HEADERS "" CACHE STRING "Headers that must each compile alone")

find_package(silverback CONFIG REQUIRED COMPONENTS ${LIBRARY})
link_libraries(silverback::${LIBRARY})

add_executable(round_trip round_trip.cc)

if(HEADERS)
  add_library(headers OBJECT)
  target_compile_options(headers PRIVATE -fsyntax-only)
  foreach(header IN LISTS HEADERS)
    file(CONFIGURE OUTPUT ${header}.cc CONTENT "#include <${header}>\n")
    target_sources(headers PRIVATE ${PROJECT_BINARY_DIR}/${header}.cc)
  endforeach()
endif()
