#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "silverback/base/status.h"

namespace silverback::server {

struct ListenAddress {
  // Takes HOST:PORT, with an IPv6 host in brackets. Port 0 lets the system pick.
  static StatusOr<ListenAddress> Parse(std::string_view text);

  std::string ToString() const;

  std::string host;  // Without brackets.
  uint16_t port = 0;
};

}  // namespace silverback::server
