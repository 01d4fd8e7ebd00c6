# Registers the end-to-end tests and the page's tests with CTest, and says how they share the CPU and
# which configurations run them.

set(program SILVERBACK=$<TARGET_FILE:silverback>)

function(add_pytest name selection)
  # Debian's own Python is the one that sees the python3-* packages.
  add_test(NAME ${name} COMMAND /usr/bin/python3 -B -m pytest -q ${CMAKE_CURRENT_SOURCE_DIR}/${selection})
  set_tests_properties(${name} PROPERTIES ENVIRONMENT "${program};SILVERBACK_SANITIZE=${SILVERBACK_SANITIZE}"
                       SKIP_REGULAR_EXPRESSION "\n[0-9]+ skipped in " PROCESSORS ${SLOTS_MIXED})
endfunction()

# protocols/test_http.py becomes e2e.protocols.http. The tests in cluster/ mostly wait for leases and
# elections, so each function there becomes a test of its own, and they wait side by side.
file(GLOB_RECURSE files CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} test_*.py)
foreach(file IN LISTS files)
  string(REGEX REPLACE "test_([^/]*)\\.py$" "\\1" name e2e/${file})
  string(REPLACE "/" "." name ${name})
  if(NOT file MATCHES "^cluster/")
    add_pytest(${name} ${file})
    continue()
  endif()
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${file})
  file(READ ${file} text)
  string(REGEX MATCHALL "\n(def test|class Test)[A-Za-z0-9_]*" definitions "${text}")
  foreach(definition IN LISTS definitions)
    string(REGEX REPLACE ".* " "" function "${definition}")
    string(REGEX REPLACE "^test_" "" case ${function})
    add_pytest(${name}.${case} ${file}::${function})
  endforeach()
endforeach()

add_test(NAME page COMMAND ${PROJECT_SOURCE_DIR}/tests/node_modules/.bin/playwright test
         --output ${PROJECT_BINARY_DIR}/page-failures WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}/tests/page)
set_tests_properties(page PROPERTIES ENVIRONMENT ${program} PROCESSORS ${SLOTS_MIXED})

get_directory_property(all_tests TESTS)

# Sets a property of the tests whose names start with any of the further arguments.
function(set_by_prefix property value)
  foreach(prefix IN LISTS ARGN)
    set(tests ${all_tests})
    list(FILTER tests INCLUDE REGEX "^${prefix}")
    if(NOT tests)
      message(FATAL_ERROR "No test's name starts with ${prefix}")
    endif()
    set_tests_properties(${tests} PROPERTIES ${property} "${value}")
  endforeach()
endfunction()

set_by_prefix(PROCESSORS ${SLOTS_WAITING}
              e2e.cluster.operations e2e.interop.compare e2e.interop.native_histograms
              e2e.interop.prometheus e2e.server.access e2e.server.settings)
set_by_prefix(PROCESSORS ${SLOTS_BUSY} e2e.concurrency.grpc e2e.concurrency.http e2e.package
              e2e.storage.memory_limit)

# Long tests start first, so that no core idles at the end. CTest orders the others by their last run.
set_by_prefix(COST 100 page e2e.cluster.faults.partitions e2e.storage.codecs e2e.package)
set_by_prefix(COST 50 e2e.cluster e2e.concurrency.small_cluster e2e.cli.saved_files e2e.server.limits)

# The asan preset leaves out the tests with this label. They are slow under a sanitizer, and are not
# about the parsers or the front ends; unit tests cover storage.
# `scripts/test asan -LE none` runs them too.
set_by_prefix(LABELS no-asan
              page e2e.cli.import_advice e2e.cluster e2e.package e2e.readme e2e.server.settings
              e2e.storage
              e2e.interop.against_prometheus e2e.interop.compare e2e.interop.migration
              e2e.interop.prometheus)
# With e2e.concurrency.small_cluster, these cover what nodes read from each other and from NATS.
set_by_prefix(LABELS ""
              e2e.cluster.operations.a_node_and_its_streams_of_each_format_version
              e2e.cluster.operations.gaps_resets_and_damage)
