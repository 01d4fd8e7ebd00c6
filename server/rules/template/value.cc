#include "silverback/server/rules/template/value.h"

#include <iterator>

#include "silverback/storage/series/series_key.h"

namespace silverback::server::templates {

Value ValueOfSample(const query::promql::Series& series) {
  const auto [floats, histograms] = series.span();
  if (histograms.empty()) return {floats.empty() ? 0.0 : floats.values[0]};
  const auto histogram = std::make_shared<FloatHistogram>();
  histogram->Assign(histograms, 0);
  return {Histogram{histogram}};
}

std::string_view TypeNameOf(const Value& value) {
  static constexpr std::string_view kIntegers[] = {"int",           "int64",      "uint8",
                                                   "time.Duration", "time.Month", "time.Weekday"};
  static constexpr std::string_view kNames[] = {
      "<nil>",
      "bool",
      "",
      "float64",
      "string",
      "*time.Time",
      "map[string]string",
      "*template.sample",
      "template.queryResult",
      ("struct { Labels map[string]string; ExternalLabels map[string]string; ExternalURL string; "
       "Value interface {} }"),
      "*histogram.FloatHistogram",
      "map[string]interface {}"};
  static_assert(std::size(kNames) == std::variant_size_v<decltype(value.content)>);
  const auto* const integer = value.As<Integer>();
  return integer != nullptr ? kIntegers[static_cast<size_t>(integer->type)]
                            : kNames[value.content.index()];
}

bool IsTrue(const Value& value) {
  if (const auto* const truth = value.As<bool>()) return *truth;
  if (const auto* const integer = value.As<Integer>()) return integer->value != 0;
  if (const auto* const number = value.As<double>()) return *number != 0;
  return !value.Is<Nil>() && LengthOf(value).value_or(1) != 0;
}

std::optional<size_t> LengthOf(const Value& value) {
  if (const auto* const text = value.As<std::string>()) return text->size();
  if (const auto* const vector = value.As<Vector>()) return vector->samples->size();
  if (const auto* const map = value.As<Map>()) return map->entries->size();
  if (value.Is<Labels>()) return MembersOf(value).size();
  return std::nullopt;
}

NamedValues MembersOf(const Value& value) {
  if (const auto* const map = value.As<Map>()) return *map->entries;
  if (const auto* const root = value.As<Root>()) return *root->fields;
  if (const auto* const sample = value.As<Sample>())
    return {{"Labels", {Labels{sample->series->key}}}, {"Value", ValueOfSample(*sample->series)}};
  if (const auto* const held = value.As<Histogram>()) {
    const FloatHistogram& histogram = *held->histogram;
    return {{"Schema", {Integer{histogram.layout->schema}}},
            {"ZeroThreshold", {histogram.layout->zero_threshold}},
            {"ZeroCount", {histogram.zero_count()}},
            {"Count", {histogram.count()}},
            {"Sum", {histogram.sum}}};
  }
  NamedValues members;
  if (const auto* const labels = value.As<Labels>()) {
    for (const storage::Label label : storage::LabelRange(labels->key))
      members.emplace_back(label.name, Value{std::string(label.value)});
  }
  return members;
}

std::optional<Value> MemberOf(const Value& value, std::string_view name) {
  if (const auto* const labels = value.As<Labels>())
    return Value{std::string(storage::LabelValue(labels->key, name))};
  const auto find = [&](const NamedValues& members) -> std::optional<Value> {
    for (const auto& [its_name, member] : members) {
      if (its_name == name) return member;
    }
    return std::nullopt;
  };
  if (const auto* const map = value.As<Map>()) return find(*map->entries).value_or(Value{});
  return find(MembersOf(value));
}

}  // namespace silverback::server::templates
