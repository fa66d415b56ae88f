# System libraries. scripts/packages.sh names the Debian packages that hold them.

find_package(Threads REQUIRED)
find_package(Boost 1.81 CONFIG REQUIRED COMPONENTS json)
find_package(OpenSSL 3 REQUIRED)
find_package(ZLIB REQUIRED)
find_package(fmt REQUIRED)
find_package(yaml-cpp REQUIRED)
find_package(CLI11 REQUIRED)

find_package(PkgConfig REQUIRED)
pkg_check_modules(xxhash REQUIRED libxxhash>=0.8)
pkg_check_modules(cares REQUIRED IMPORTED_TARGET libcares)
pkg_check_modules(nghttp2 REQUIRED IMPORTED_TARGET libnghttp2>=1.50)
pkg_check_modules(uring REQUIRED IMPORTED_TARGET liburing>=2.3)
pkg_check_modules(deflate REQUIRED IMPORTED_TARGET libdeflate)
pkg_check_modules(zstd REQUIRED IMPORTED_TARGET libzstd>=1.4)
pkg_check_modules(brotli REQUIRED IMPORTED_TARGET libbrotlienc)
pkg_check_modules(crypt REQUIRED IMPORTED_TARGET libxcrypt)
# prometheus-cpp's CMake package would also ask for civetweb and curl.
pkg_check_modules(prometheus REQUIRED IMPORTED_TARGET prometheus-cpp-core)

# pkgconf 1.8 takes minutes to walk every path through the Abseil that a newer RE2 requires.
block()
  set(shallow --maximum-traverse-depth=3)
  execute_process(COMMAND ${PKG_CONFIG_EXECUTABLE} ${shallow} --version RESULT_VARIABLE refused OUTPUT_QUIET ERROR_QUIET)
  if(NOT refused)
    list(APPEND PKG_CONFIG_ARGN ${shallow})
  endif()
  pkg_check_modules(re2 REQUIRED IMPORTED_TARGET re2)
endblock()
