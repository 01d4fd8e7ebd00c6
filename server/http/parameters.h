// The parameters of a request to Prometheus's API.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "silverback/base/samples.h"
#include "silverback/server/http/message.h"
#include "silverback/storage/series/matcher.h"

namespace silverback::server {

// An empty value counts as absent, except in IsBlank. An error names its parameter.
class Parameters {
 public:
  // Reads a form-encoded body and then the URL. OfUrl reads only the URL.
  static StatusOr<Parameters> Of(const HttpRequest& request);
  static StatusOr<Parameters> OfUrl(const HttpRequest& request);

  std::string_view Text(std::string_view name) const;
  std::vector<std::string_view> Texts(std::string_view name) const;
  bool IsBlank(std::string_view name) const;
  StatusOr<std::string> RequiredText(std::string_view name) const;

  // Parses Unix seconds or RFC 3339. Without a fallback, the parameter is required.
  StatusOr<int64_t> Time(std::string_view name, std::optional<int64_t> fallback = {}) const;
  // Parses `start` and `end`.
  StatusOr<TimeRange> Range(TimeRange fallback = {}) const;
  // Parses a positive number of seconds, or a duration such as 1h30m.
  StatusOr<std::optional<int64_t>> Duration(std::string_view name) const;
  // Parses true or false. An absent flag is false.
  StatusOr<bool> Flag(std::string_view name) const;
  // Parses `limit`, where 0 means no limit.
  StatusOr<size_t> Limit(size_t fallback = SIZE_MAX) const;
  // Parses every `match[]`.
  StatusOr<std::vector<storage::Selector>> Selectors() const;

 private:
  Status Add(std::string_view form);

  std::vector<std::pair<std::string, std::string>> entries_;
};

// Undoes %XX.
StatusOr<std::string> PercentDecode(std::string_view text);

// Undoes Prometheus's escaping of a name that starts with U__: `__` is an underscore, and `_2e_` a
// code point. Any other name is returned as it is.
std::string UnescapeName(const std::string& name);

}  // namespace silverback::server
