cmake_minimum_required(VERSION 3.25)
project(write_and_read CXX)

find_package(silverback CONFIG REQUIRED)

add_executable(write_and_read write_and_read.cc)
target_link_libraries(write_and_read PRIVATE silverback::client)
