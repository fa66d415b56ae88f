# The program with its documents, and the placement library as a CMake package.

include(CMakePackageConfigHelpers)

install(TARGETS ringway)

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/ringway)
install(TARGETS ringway_placement EXPORT ringway-targets)
install(DIRECTORY include/ringway TYPE INCLUDE)
install(EXPORT ringway-targets NAMESPACE ringway:: DESTINATION ${package_dir})
write_basic_package_version_file(ringway-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES cmake/ringway-config.cmake ${PROJECT_BINARY_DIR}/ringway-config-version.cmake
        DESTINATION ${package_dir})

install(FILES docs/ringway.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(DIRECTORY docs/ TYPE DOC PATTERN ringway.1 EXCLUDE)
install(FILES conf/ringway.bash DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions RENAME ringway)
install(DIRECTORY conf/ DESTINATION ${CMAKE_INSTALL_DATADIR}/ringway PATTERN ringway.bash EXCLUDE)

include(${CMAKE_CURRENT_LIST_DIR}/Package.cmake)
