add_library(ringway_fuzz_targets STATIC targets.cpp discovery.cpp)
target_include_directories(ringway_fuzz_targets PUBLIC .)
target_link_libraries(ringway_fuzz_targets PUBLIC ringway_proxy PRIVATE PkgConfig::nghttp2)

if(RINGWAY_SANITIZE MATCHES fuzzer-no-link)
  add_executable(fuzzer fuzzer.cpp)
  target_link_libraries(fuzzer PRIVATE ringway_fuzz_targets)
  target_link_options(fuzzer PRIVATE -fsanitize=fuzzer)
endif()
