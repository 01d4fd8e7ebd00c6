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

# Unoptimised, the tests compile in a fraction of the time.
silverback_precompile(tests HEADERS <gmock/gmock.h> OPTIONS -O0)
target_link_libraries(precompiled_tests PRIVATE GTest::gmock)

# Compiles the files of tests/<folder> together, into the program `target`.
function(silverback_test_program target folder precompiled)
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*.cc)
  add_executable(${target} ${ARGN})
  silverback_add_unit(${target} ${folder} ${sources})
  silverback_use_precompiled(${target} ${precompiled})
endfunction()

# Builds tests/<folder> into <folder>_test, linked with the further arguments.
function(silverback_test folder)
  silverback_test_program(${folder}_test ${folder} tests)
  target_link_libraries(${folder}_test PRIVATE test_support GTest::gmock GTest::gtest_main ${ARGN})
  gtest_discover_tests(${folder}_test DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 NO_PRETTY_VALUES
                       PROPERTIES ENVIRONMENT RC_PARAMS=seed=1 PROCESSORS ${SLOTS_BUSY})
endfunction()

silverback_test(base silverback::base absl::strings)
silverback_test(codecs silverback::codecs hwy::hwy rapidcheck simdjson::simdjson)
silverback_test(storage silverback::storage)
silverback_test(query silverback::query)
silverback_test(server silverback::server silverback::client Snappy::snappy ZLIB::ZLIB)
silverback_test(formats silverback::formats)

add_subdirectory(e2e)

# Other builds know of it only for the linter.
add_library(tsan_annotations OBJECT EXCLUDE_FROM_ALL tsan/system_libraries.cc)
if(SILVERBACK_SANITIZE STREQUAL "thread")
  target_sources(silverback PRIVATE $<TARGET_OBJECTS:tsan_annotations>)
endif()

if(NOT SILVERBACK_SANITIZE)
  silverback_test_program(silverback_bench bench grpc)
  set_target_properties(silverback_bench PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
  target_compile_definitions(silverback_bench PRIVATE SILVERBACK_PROGRAM="$<TARGET_FILE:silverback>")
  target_link_libraries(silverback_bench PRIVATE test_support silverback::client silverback::formats silverback::query
                        GTest::gmock Snappy::snappy benchmark::benchmark benchmark::benchmark_main
                        -Wl,--push-state,--no-as-needed,${JEMALLOC},--pop-state)
  add_dependencies(silverback_bench silverback)
endif()

# Only Clang links it, but every build knows of it, for the linter.
silverback_test_program(silverback_fuzz fuzz tests EXCLUDE_FROM_ALL)
set_target_properties(silverback_fuzz PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
target_link_options(silverback_fuzz PRIVATE -fsanitize=fuzzer)
target_link_libraries(silverback_fuzz PRIVATE test_support GTest::gmock silverback::server
                      silverback::client Snappy::snappy PkgConfig::zstd)

# Likewise. Its test builds it against the installed package.
add_executable(example EXCLUDE_FROM_ALL ${PROJECT_SOURCE_DIR}/examples/cpp/write_and_read.cc)
target_link_libraries(example PRIVATE silverback::client)
