cmake_minimum_required(VERSION 3.20)
project(locate LANGUAGES CXX)

find_package(ringway REQUIRED)

add_executable(locate locate.cpp)
target_link_libraries(locate PRIVATE ringway::placement)
