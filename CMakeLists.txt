cmake_minimum_required(VERSION 3.25)
project(silverback VERSION 0.1.0 LANGUAGES C CXX)

option(SILVERBACK_TESTS "Build the tests and the benchmark" ON)
set(SILVERBACK_SANITIZE "" CACHE STRING "Sanitizers, as -fsanitize= takes them")

include(GNUInstallDirs)
include(cmake/Toolchain.cmake)
include(cmake/Dependencies.cmake)
include(cmake/Library.cmake)
include(cmake/Page.cmake)

add_subdirectory(codecs)
add_subdirectory(storage)
add_subdirectory(query)
add_subdirectory(proto)
add_subdirectory(client)
add_subdirectory(server)
include(cmake/Install.cmake)

if(SILVERBACK_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
