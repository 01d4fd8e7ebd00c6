// Changes the case of every letter of Unicode. Bytes that are not UTF-8 stay.
#pragma once

#include <string>
#include <string_view>

namespace silverback::server {

std::string ToUpper(std::string_view text);
std::string ToLower(std::string_view text);

}  // namespace silverback::server
