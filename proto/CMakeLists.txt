set(generated ${CMAKE_CURRENT_BINARY_DIR}/generated)
file(MAKE_DIRECTORY ${generated})

file(GLOB_RECURSE protos CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.proto)
set(outputs)
foreach(proto IN LISTS protos)
  string(REGEX REPLACE "\\.proto$" "" stem ${generated}/${proto})
  list(APPEND outputs ${stem}.pb.cc ${stem}.pb.h ${stem}.grpc.pb.cc ${stem}.grpc.pb.h)
endforeach()

add_custom_command(
  OUTPUT ${outputs}
  COMMAND protobuf::protoc --proto_path=. --cpp_out=${generated} --grpc_out=${generated}
          --plugin=protoc-gen-grpc=${GRPC_CPP_PLUGIN} ${protos}
  DEPENDS ${protos}
  WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}
  COMMENT "Generating code from the .proto files")
add_custom_target(silverback_proto_sources DEPENDS ${outputs})

# Under a sanitizer, the layers that use gRPC are not optimised. They take long to compile, and the
# tests spend little of their time in them.
if(SILVERBACK_SANITIZE)
  set(options -O0)
endif()
silverback_precompile(grpc HEADERS <silverback/v1/service.grpc.pb.h> <silverback/peer/v1/peer.pb.h>
                      OPTIONS ${options})
target_include_directories(precompiled_grpc SYSTEM PRIVATE ${generated})
target_link_libraries(precompiled_grpc PRIVATE protobuf::libprotobuf PkgConfig::grpc)
add_dependencies(precompiled_grpc silverback_proto_sources)

# The generated files are compiled together, in four units: messages and stubs, of the public API
# and of the rest. A program that links the client thus gets none of the rest, and may have
# OpenTelemetry's messages from elsewhere.
foreach(proto IN LISTS protos)
  string(REGEX REPLACE "\\.proto$" "" stem ${proto})
  string(MAKE_C_IDENTIFIER ${stem} id)
  set(part internal)
  if(proto MATCHES "^silverback/v1/")
    set(part public)
  endif()
  # Every .pb.cc file defines these two static names.
  string(APPEND ${part}_messages
         "#define schemas schemas_${id}\n#define file_default_instances instances_${id}\n"
         "#include \"${stem}.pb.cc\"\n#undef schemas\n#undef file_default_instances\n")
  string(APPEND ${part}_stubs.cold "#include \"${stem}.grpc.pb.cc\"\n")
endforeach()

add_library(silverback_proto STATIC)
add_library(silverback::proto ALIAS silverback_proto)
foreach(unit public_messages public_stubs.cold internal_messages internal_stubs.cold)
  file(CONFIGURE OUTPUT ${generated}/${unit}.cc CONTENT "${${unit}}")
  target_sources(silverback_proto PRIVATE ${generated}/${unit}.cc)
endforeach()
# The stubs only pass calls on to gRPC.
set_property(SOURCE ${generated}/public_stubs.cold.cc ${generated}/internal_stubs.cold.cc
             PROPERTY COMPILE_OPTIONS ${SILVERBACK_COLD_OPTIONS})
add_dependencies(silverback_proto silverback_proto_sources)
target_include_directories(silverback_proto SYSTEM PUBLIC $<BUILD_INTERFACE:${generated}>)
target_link_libraries(silverback_proto PUBLIC protobuf::libprotobuf PkgConfig::grpc)
silverback_use_precompiled(silverback_proto grpc)
