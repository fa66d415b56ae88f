find_package(doctest REQUIRED)

file(GLOB_RECURSE unit_sources CONFIGURE_DEPENDS unit/*.cpp)
add_executable(unit_tests ${unit_sources})
target_include_directories(unit_tests PRIVATE unit)
target_link_libraries(unit_tests PRIVATE ringway_server ringway_import ringway_fuzz_targets doctest::doctest)
target_compile_definitions(unit_tests PRIVATE DOCTEST_CONFIG_SUPER_FAST_ASSERTS)
# Optimising the tests' own code would take longer than it saves.
target_compile_options(unit_tests PRIVATE -O1)
add_test(NAME unit COMMAND unit_tests)

add_subdirectory(fuzz)

# Debian's Python modules belong to this interpreter, whichever is first on PATH.
set(pytest /usr/bin/python3 -m pytest -q)
set(environment RINGWAY=$<TARGET_FILE:ringway> RINGWAY_SANITIZED=${RINGWAY_SANITIZE})

function(add_e2e_test name engine marks processes)
  add_test(NAME ${name} COMMAND ${pytest} -m ${marks} -n ${processes} WORKING_DIRECTORY ${PROJECT_SOURCE_DIR})
  # pytest exits with 77 where the kernel or a container refuses io_uring.
  set_tests_properties(${name} PROPERTIES
    ENVIRONMENT "${environment};RINGWAY_ENGINE=${engine}" RUN_SERIAL ON SKIP_RETURN_CODE 77)
endfunction()

add_e2e_test(e2e_tools auto engine_neutral 4)
foreach(engine epoll io_uring)
  add_e2e_test(e2e_${engine} ${engine} "not engine_neutral and not heavy" 4)
  add_e2e_test(overload_${engine} ${engine} heavy 0)
endforeach()
