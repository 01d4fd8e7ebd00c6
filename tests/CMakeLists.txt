find_package(GTest CONFIG REQUIRED)
find_package(benchmark CONFIG REQUIRED)
find_package(rapidcheck CONFIG REQUIRED)
include(GoogleTest)

# scripts/test gives CTest five slots a core, and a test takes slots by how much of its time it computes.
set(SLOTS_BUSY 4)
set(SLOTS_MIXED 2)
set(SLOTS_WAITING 1)

add_library(test_support INTERFACE)
target_include_directories(test_support INTERFACE ${PROJECT_SOURCE_DIR})
target_compile_definitions(test_support INTERFACE SILVERBACK_SOURCE_DIR="${PROJECT_SOURCE_DIR}")

# Builds tests/<folder> into <folder>_test. Compiling its files together, and with little
# optimisation, takes a fraction of the time.
function(silverback_test folder)
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*.cc)
  add_executable(${folder}_test ${sources})
  set_target_properties(${folder}_test PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  target_compile_options(${folder}_test PRIVATE -O0)
  target_link_libraries(${folder}_test PRIVATE test_support GTest::gmock GTest::gtest_main ${ARGN})
  gtest_discover_tests(${folder}_test DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 NO_PRETTY_VALUES
                       PROPERTIES ENVIRONMENT RC_PARAMS=seed=1 PROCESSORS ${SLOTS_BUSY})
endfunction()

silverback_test(base silverback::base)
silverback_test(codecs silverback::codecs hwy::hwy rapidcheck simdjson::simdjson)
silverback_test(storage silverback::storage)
silverback_test(query silverback::query)
silverback_test(server silverback::server silverback::client Snappy::snappy)
silverback_test(formats silverback::formats)

add_subdirectory(e2e)

if(NOT SILVERBACK_SANITIZE)
  file(GLOB sources CONFIGURE_DEPENDS bench/*.cc)
  add_executable(silverback_bench ${sources})
  set_target_properties(silverback_bench PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0
                        RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
  target_compile_definitions(silverback_bench PRIVATE SILVERBACK_PROGRAM="$<TARGET_FILE:silverback>")
  target_link_libraries(silverback_bench PRIVATE test_support silverback::client silverback::formats silverback::query
                        GTest::gmock Snappy::snappy benchmark::benchmark benchmark::benchmark_main
                        -Wl,--push-state,--no-as-needed,${JEMALLOC},--pop-state)
  add_dependencies(silverback_bench silverback)
endif()

# Only Clang links it, but every build knows of it, for the linter.
file(GLOB sources CONFIGURE_DEPENDS fuzz/*.cc)
add_executable(silverback_fuzz EXCLUDE_FROM_ALL ${sources})
set_target_properties(silverback_fuzz PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0
                      RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
target_compile_options(silverback_fuzz PRIVATE -O0)
target_link_options(silverback_fuzz PRIVATE -fsanitize=fuzzer)
target_link_libraries(silverback_fuzz PRIVATE test_support GTest::gmock silverback::server
                      silverback::client Snappy::snappy PkgConfig::zstd)

# Likewise. Its test builds it against the installed package.
add_executable(example EXCLUDE_FROM_ALL ${PROJECT_SOURCE_DIR}/examples/cpp/write_and_read.cc)
target_link_libraries(example PRIVATE silverback::client)
