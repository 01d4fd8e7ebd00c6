# Debian's own Python is the one that sees the python3-* packages.
file(GLOB_RECURSE end_to_end CONFIGURE_DEPENDS test_*.py)
foreach(file IN LISTS end_to_end)
  cmake_path(GET file STEM name)
  add_test(NAME e2e.${name} COMMAND /usr/bin/python3 -B -m pytest -q ${file})
  set_tests_properties(e2e.${name} PROPERTIES ENVIRONMENT
                       "SILVERBACK=$<TARGET_FILE:silverback>;SILVERBACK_SANITIZE=${SILVERBACK_SANITIZE}"
                       SKIP_REGULAR_EXPRESSION "\n[0-9]+ skipped in ")
endforeach()

add_test(NAME page COMMAND ${PROJECT_SOURCE_DIR}/node_modules/.bin/playwright test
         --output ${PROJECT_BINARY_DIR}/page-failures WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}/tests/page)
set_tests_properties(page PROPERTIES ENVIRONMENT SILVERBACK=$<TARGET_FILE:silverback>)

# The longest start first, so that no core idles at the end.
set_tests_properties(page e2e.test_codecs e2e.test_saved_files e2e.test_faults
                     e2e.test_operations PROPERTIES COST 100)
