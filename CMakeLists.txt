cmake_minimum_required(VERSION 3.25)
project(ringway VERSION 0.1.0 DESCRIPTION "A load balancer that keeps keys on their backends" LANGUAGES CXX)

option(RINGWAY_BUILD_TESTS "Build the tests and the microbenchmarks" OFF)
option(RINGWAY_WARNINGS_AS_ERRORS "Fail the build on a warning" OFF)
set(RINGWAY_SANITIZE "" CACHE STRING "A value for -fsanitize=")

include(GNUInstallDirs)
include(cmake/Toolchain.cmake)
include(cmake/Dependencies.cmake)

# Each folder of src/ is one library, which includes only the folders before it.
function(ringway_module name)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS src/${name}/*.cpp)
  list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
  add_library(ringway_${name} STATIC ${sources})
  target_include_directories(ringway_${name} PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/src>)
  target_link_libraries(ringway_${name} ${ARGN})
endfunction()

ringway_module(placement PRIVATE OpenSSL::Crypto ZLIB::ZLIB)
target_include_directories(ringway_placement PUBLIC
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_compile_features(ringway_placement PUBLIC cxx_std_20)
# The compatible algorithms must round as their originals do.
target_compile_options(ringway_placement PRIVATE -ffp-contract=off)
# Other programs link this archive with other compilers, so it holds machine code.
set_target_properties(ringway_placement PROPERTIES EXPORT_NAME placement INTERPROCEDURAL_OPTIMIZATION OFF)
add_library(ringway::placement ALIAS ringway_placement)

ringway_module(base PUBLIC fmt::fmt)
ringway_module(expr PUBLIC ringway_base PRIVATE PkgConfig::re2)
ringway_module(net PUBLIC ringway_base Boost::headers Threads::Threads OpenSSL::SSL
                   PRIVATE PkgConfig::cares PkgConfig::uring resolv)
ringway_module(http PUBLIC ringway_net PRIVATE PkgConfig::nghttp2)
ringway_module(kv PUBLIC ringway_base)
ringway_module(config PUBLIC ringway_placement ringway_expr ringway_http Boost::json PRIVATE yaml-cpp)
ringway_module(telemetry PUBLIC ringway_config PkgConfig::prometheus)
ringway_module(upstream PUBLIC ringway_telemetry ringway_kv)
ringway_module(route PUBLIC ringway_upstream)
ringway_module(proxy PUBLIC ringway_route
                     PRIVATE ZLIB::ZLIB PkgConfig::deflate PkgConfig::zstd PkgConfig::brotli PkgConfig::crypt)
ringway_module(import PUBLIC ringway_route)
ringway_module(admin PUBLIC ringway_proxy Boost::json)
ringway_module(server PUBLIC ringway_admin)
ringway_module(cli PUBLIC ringway_server ringway_import PRIVATE CLI11::CLI11 ZLIB::ZLIB)
target_compile_definitions(ringway_telemetry PRIVATE RINGWAY_VERSION="${PROJECT_VERSION}")
include(cmake/Dashboard.cmake)

add_executable(ringway src/cli/main.cpp)
target_link_libraries(ringway PRIVATE ringway_cli)

include(cmake/Install.cmake)

if(RINGWAY_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests)
  add_subdirectory(bench)
endif()
