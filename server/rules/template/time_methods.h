// The parts of Go's package time that a template can reach.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "silverback/base/status.h"
#include "silverback/server/rules/template/value.h"

namespace silverback::server::templates {

// Returns what the method String gives, or nullopt if the type has none.
std::optional<std::string> OwnTextOf(const Value& value);

// Returns nullopt if the type has no such method.
std::optional<StatusOr<Value>> CallMethod(const Value& receiver, std::string_view name,
                                          std::span<const Value> arguments);

}  // namespace silverback::server::templates
