#pragma once

#include <filesystem>
#include <map>
#include <string>

#include "silverback/storage/io/file_system.h"
#include "tests/support/checks.h"

namespace silverback::test {

// Returns the files of tests/frozen/<name>/data, with the paths that a TestDatabase gives them.
inline std::map<std::string, Bytes> FrozenFolder(const std::string& name) {
  const std::filesystem::path root = SILVERBACK_SOURCE_DIR "/tests/frozen/" + name + "/data";
  std::map<std::string, Bytes> files;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(root)) {
    if (entry.is_regular_file())
      files["db/" + entry.path().lexically_relative(root).string()] =
          Must(storage::PosixFileSystem().Read(entry.path().string()));
  }
  return files;
}

}  // namespace silverback::test
