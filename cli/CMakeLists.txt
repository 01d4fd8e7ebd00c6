silverback_library(cli PRECOMPILED grpc PUBLIC silverback::client silverback::server CLI11::CLI11)

add_executable(silverback main.cc)
target_compile_options(silverback PRIVATE ${SILVERBACK_WARNINGS})
target_link_libraries(silverback PRIVATE silverback::cli)
if(NOT SILVERBACK_SANITIZE)
  # Open blocks are many small buffers that keep growing, which glibc's allocator handles slowly.
  target_link_libraries(silverback PRIVATE -Wl,--push-state,--no-as-needed,${JEMALLOC},--pop-state)
endif()
set_target_properties(silverback PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
