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

// An empty value counts as none but for IsBlank, and an error names its parameter.
class Parameters {
 public:
  // From a form-encoded body, and then from the URL.
  static StatusOr<Parameters> Of(const HttpRequest& request);
  static StatusOr<Parameters> OfUrl(const HttpRequest& request);

  std::string_view Text(std::string_view name) const;
  bool IsBlank(std::string_view name) const;
  StatusOr<std::string> RequiredText(std::string_view name) const;

  // Unix seconds or RFC 3339. Without a fallback it is required.
  StatusOr<int64_t> Time(std::string_view name, std::optional<int64_t> fallback = {}) const;
  // `start` and `end`.
  StatusOr<TimeRange> Range(TimeRange fallback = {}) const;
  // Seconds, or the like of 1h30m. Positive.
  StatusOr<std::optional<int64_t>> Duration(std::string_view name) const;
  // true or false; by default false.
  StatusOr<bool> Flag(std::string_view name) const;
  // `limit`, where 0 is none.
  StatusOr<size_t> Limit(size_t fallback = SIZE_MAX) const;
  // Every `match[]`.
  StatusOr<std::vector<storage::Selector>> Selectors() const;

 private:
  Status Add(std::string_view form);

  std::vector<std::pair<std::string, std::string>> entries_;
};

// Undoes %XX.
StatusOr<std::string> PercentDecode(std::string_view text);

// Undoes the escaping of a name that starts with U__: `__` is an underscore, and `_2e_` a code
// point. Any other name is itself.
std::string UnescapeName(const std::string& name);

}  // namespace silverback::server
