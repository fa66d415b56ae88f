# The Debian package, for the system that builds it.

cmake_host_system_information(RESULT distribution QUERY DISTRIB_ID)
cmake_host_system_information(RESULT distribution_version QUERY DISTRIB_VERSION_ID)
string(REGEX REPLACE "[^a-z0-9.]" "" system "${distribution}${distribution_version}")

# Debian 12's packages keep their units in /lib, and later ones may not.
if(system STREQUAL "debian12")
  set(unit_dir /lib/systemd/system)
else()
  set(unit_dir /usr/lib/systemd/system)
endif()

# Only the package has these: a plain install must not overwrite a configuration, and the units
# name /usr/bin/ringway.
install(FILES conf/ringway.yaml DESTINATION /etc/ringway COMPONENT service EXCLUDE_FROM_ALL)
install(FILES packaging/logrotate DESTINATION /etc/logrotate.d RENAME ringway COMPONENT service EXCLUDE_FROM_ALL)
install(DIRECTORY conf/systemd/ DESTINATION ${unit_dir} COMPONENT service EXCLUDE_FROM_ALL)

set(CPACK_GENERATOR DEB)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_COMPONENTS_GROUPING ALL_COMPONENTS_IN_ONE)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_CONTACT "The Ringway maintainers")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
# So that upgrading the system's release upgrades the package too.
set(CPACK_DEBIAN_PACKAGE_RELEASE "1+${system}")
set(CPACK_DEBIAN_PACKAGE_SECTION net)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "init-system-helpers (>= 1.54)")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "ca-certificates, logrotate")
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA conffiles postinst prerm postrm)
list(TRANSFORM CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA PREPEND ${PROJECT_SOURCE_DIR}/packaging/)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
include(CPack)
