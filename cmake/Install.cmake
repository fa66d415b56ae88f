# The program with its documents, the placement library as a CMake package, and the Debian package.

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

# Only the Debian package has these: a plain install must not overwrite a configuration, and the units
# name /usr/bin/ringway.
install(FILES conf/ringway.yaml DESTINATION /etc/ringway COMPONENT service EXCLUDE_FROM_ALL)
install(DIRECTORY conf/systemd/ DESTINATION /lib/systemd/system COMPONENT service EXCLUDE_FROM_ALL)

set(CPACK_GENERATOR DEB)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_COMPONENTS_GROUPING ALL_COMPONENTS_IN_ONE)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_CONTACT "The Ringway maintainers")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION net)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS ca-certificates)
file(CONFIGURE OUTPUT conffiles CONTENT "/etc/ringway/ringway.yaml\n")
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${PROJECT_BINARY_DIR}/conffiles)
include(CPack)
