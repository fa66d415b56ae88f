find_package(benchmark REQUIRED)

add_executable(placement_bench placement_bench.cpp)
target_link_libraries(placement_bench PRIVATE ringway::placement benchmark::benchmark)

add_executable(load_tool load_tool.cpp)
target_link_libraries(load_tool PRIVATE ringway_http)

add_executable(store_load store_load.cpp)
target_link_libraries(store_load PRIVATE ringway_net ringway_kv)
