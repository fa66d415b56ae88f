// What must hold for any input of any importer.
#pragma once

#include <map>
#include <string>

namespace ringway::fuzz {

/// Imports the file "input", which can name the others and nothing on the disk. Returns whether all of it was
/// translated.
bool imports(const std::string& peer, std::map<std::string, std::string> files);

}  // namespace ringway::fuzz
