silverback_library(cli PRECOMPILED grpc
  COLD chart.cc check.cc cluster.cc command_line.cc flags.cc policies.cc rules snapshot.cc stats.cc train.cc
  LINK PUBLIC silverback::client silverback::server CLI11::CLI11)

add_executable(silverback main.cc)
# Of the copies of an inline function, the linker keeps the first that it meets. So the fully
# optimised objects go first, and only the cold ones come from the libraries.
foreach(layer base codecs formats storage query proto server client cli)
  target_sources(silverback PRIVATE "$<FILTER:$<TARGET_OBJECTS:silverback_${layer}>,EXCLUDE,\\.cold\\.cc>")
endforeach()
silverback_use_precompiled(silverback grpc)
target_compile_options(silverback PRIVATE ${SILVERBACK_WARNINGS})
target_link_libraries(silverback PRIVATE silverback::cli)
if(NOT SILVERBACK_SANITIZE)
  # Open blocks are many small buffers that keep growing, which glibc's allocator handles slowly.
  target_link_libraries(silverback PRIVATE -Wl,--push-state,--no-as-needed,${JEMALLOC},--pop-state)
endif()
set_target_properties(silverback PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
