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
  WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})

add_library(silverback_proto STATIC ${outputs})
add_library(silverback::proto ALIAS silverback_proto)
target_include_directories(silverback_proto SYSTEM PUBLIC $<BUILD_INTERFACE:${generated}>)
target_link_libraries(silverback_proto PUBLIC protobuf::libprotobuf PkgConfig::grpc)
# Generated files reuse their static names.
set_target_properties(silverback_proto PROPERTIES UNITY_BUILD OFF)
