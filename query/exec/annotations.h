#pragma once

#include <set>
#include <string>

namespace silverback::query {

// The warnings and infos that accompany a result, as in Prometheus. Not thread-safe.
struct Annotations {
  // A warning says that the result may be wrong or inexact. An info casts no doubt on it.
  void AddWarning(std::string text) { Add(warnings, std::move(text)); }
  void AddInfo(std::string text) { Add(infos, std::move(text)); }
  void Add(const Annotations& other) {
    for (const std::string& text : other.warnings) AddWarning(text);
    for (const std::string& text : other.infos) AddInfo(text);
  }

  std::set<std::string> warnings;
  std::set<std::string> infos;

 private:
  // Keeps the first few in sorted order, so that the result does not depend on thread timing.
  static void Add(std::set<std::string>& annotations, std::string text) {
    constexpr size_t kMaxAnnotations = 10;
    annotations.insert(std::move(text));
    if (annotations.size() > kMaxAnnotations) annotations.erase(std::prev(annotations.end()));
  }
};

}  // namespace silverback::query
