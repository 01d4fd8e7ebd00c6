#pragma once

#include <set>
#include <string>

namespace silverback::query {

// What a result should be read with, for people. Not thread-safe.
struct Notes {
  // The result may be wrong or rough.
  void Warn(std::string text) { Add(warnings, std::move(text)); }
  void Inform(std::string text) { Add(infos, std::move(text)); }
  void Add(const Notes& other) {
    for (const std::string& text : other.warnings) Warn(text);
    for (const std::string& text : other.infos) Inform(text);
  }

  std::set<std::string> warnings;
  std::set<std::string> infos;

 private:
  // Keeps the first few in the order of their text, whichever came first.
  static void Add(std::set<std::string>& notes, std::string text) {
    constexpr size_t kMaxNotes = 10;
    notes.insert(std::move(text));
    if (notes.size() > kMaxNotes) notes.erase(std::prev(notes.end()));
  }
};

}  // namespace silverback::query
