// The values of a template. Each stands for a value of Go, and prints as that does.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <variant>
#include <vector>

#include "silverback/base/float_histogram.h"
#include "silverback/query/promql/engine.h"

namespace silverback::server::templates {

struct Value;
using NamedValues = std::vector<std::pair<std::string, Value>>;

struct Nil {};

struct Integer {
  // A duration counts nanoseconds.
  enum class Type : uint8_t { kInt, kInt64, kByte, kDuration, kMonth, kWeekday };

  int64_t value = 0;
  Type type = Type::kInt;
};

// It is in UTC.
struct Time {
  int64_t ns = 0;
};

// The views and the plain pointers of the next types last as long as the expansion.
struct Labels {
  std::string_view key;
};
struct Sample {
  const query::promql::Series* series = nullptr;
};
struct Vector {
  std::shared_ptr<const std::vector<Sample>> samples;
};
struct Root {
  const NamedValues* fields = nullptr;
};

struct Histogram {
  std::shared_ptr<const FloatHistogram> histogram;
};

// The result of `args`.
struct Map {
  std::shared_ptr<const NamedValues> entries;  // They are sorted by name.
  size_t nesting = 1;
};

struct Value {
  template <typename T>
  const T* As() const {
    return std::get_if<T>(&content);
  }
  template <typename T>
  bool Is() const {
    return std::holds_alternative<T>(content);
  }

  std::variant<Nil, bool, Integer, double, std::string, Time, Labels, Sample, Vector, Root,
               Histogram, Map>
      content = Nil{};
};

inline Value IntValue(size_t number) { return {Integer{static_cast<int64_t>(number)}}; }

// Returns the float or the histogram of a series that has one sample.
Value ValueOfSample(const query::promql::Series& series);

// Returns the name of the type in Go.
std::string_view TypeNameOf(const Value& value);
// Whether `if` takes its first branch.
bool IsTrue(const Value& value);
// Returns nullopt unless the value is a string, a map or a vector.
std::optional<size_t> LengthOf(const Value& value);

// Returns the entries of a map or the fields of a struct, and nothing for other values.
NamedValues MembersOf(const Value& value);
// Returns one of those. A key that a map lacks gives the zero value.
std::optional<Value> MemberOf(const Value& value, std::string_view name);

}  // namespace silverback::server::templates
