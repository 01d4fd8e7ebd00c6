#pragma once

#include <span>
#include <string_view>

namespace silverback::server {

struct PageFile {
  std::string_view path;
  std::string_view type;
  std::string_view etag;
  std::string_view content;
};

// The build generates the definition of this function.
std::span<const PageFile> PageFiles();

}  // namespace silverback::server
