#pragma once

#include <string_view>

namespace silverback::server {

std::string_view Version();

}  // namespace silverback::server
