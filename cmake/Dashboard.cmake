# Puts the dashboard's files into the binary, as string literals.

file(GLOB_RECURSE dashboard_files CONFIGURE_DEPENDS
     src/admin/dashboard/*.html src/admin/dashboard/*.css src/admin/dashboard/*.js)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${dashboard_files})

set(cases "")
foreach(path IN LISTS dashboard_files)
  file(RELATIVE_PATH name ${PROJECT_SOURCE_DIR}/src/admin/dashboard ${path})
  file(READ ${path} content)
  string(APPEND cases "  if (name == \"${name}\") return R\"ringway(${content})ringway\";\n")
endforeach()

file(CONFIGURE OUTPUT dashboard_files.cpp @ONLY CONTENT [[
#include "admin/dashboard.hpp"

std::optional<std::string_view> ringway::admin::dashboard_file(std::string_view name) {
@cases@  return std::nullopt;
}
]])
target_sources(ringway_admin PRIVATE ${PROJECT_BINARY_DIR}/dashboard_files.cpp)
