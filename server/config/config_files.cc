#include "silverback/server/config/config_files.h"

#include <glob.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdio>
#include <filesystem>
#include <memory>
#include <system_error>

namespace silverback::server {

StatusOr<std::string> ReadConfigFile(const std::string& path, size_t max_bytes) {
  const auto failure = [&](std::string_view action) {
    return Invalid("{}: cannot {} it: {}", path, action, std::generic_category().message(errno));
  };
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> file(std::fopen(path.c_str(), "rbe"),
                                                             std::fclose);
  if (file == nullptr) return failure("open");
  std::string text;
  std::array<char, 16384> chunk;
  while (std::feof(file.get()) == 0) {
    const size_t size = std::fread(chunk.data(), 1, chunk.size(), file.get());
    if (std::ferror(file.get()) != 0) return failure("read");
    text.append(chunk.data(), size);
    if (text.size() > max_bytes) return Invalid("{}: the file is over {} bytes", path, max_bytes);
  }
  return text;
}

StatusOr<std::vector<std::string>> ExpandFilePattern(const std::string& pattern) {
  const auto stops = [](const char* /*folder*/, int error) {
    return error == ENOENT || error == ENOTDIR ? 0 : 1;
  };
  glob_t found{};
  const int result = ::glob(pattern.c_str(), GLOB_NOSORT, stops, &found);
  std::vector<std::string> paths(found.gl_pathv, found.gl_pathv + found.gl_pathc);
  ::globfree(&found);
  if (result != 0 && result != GLOB_NOMATCH) return Invalid("{}: cannot list the folder", pattern);
  std::ranges::sort(paths);
  return paths;
}

std::string ResolvePath(const std::string& config_file, const std::string& path) {
  if (path.empty() || path.front() == '/') return path;
  return (std::filesystem::path(config_file).parent_path() / path).lexically_normal();
}

std::string RedactUrl(std::string url) {
  const size_t scheme_end = url.find("://");
  if (scheme_end == std::string::npos) return url;
  const size_t start = scheme_end + 3;
  const size_t at = url.rfind('@', url.find_first_of("/?#", start));
  const size_t colon = url.find(':', start);
  if (at != std::string::npos && colon < at) url.replace(colon + 1, at - colon - 1, "xxxxx");
  return url;
}

}  // namespace silverback::server
