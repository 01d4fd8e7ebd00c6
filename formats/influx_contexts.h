#pragma once

#include <absl/container/flat_hash_map.h>

#include "silverback/formats/influx_line.h"
#include "silverback/formats/sample_file.h"

namespace silverback::formats {

// Follows the comments with which `influx_inspect export` names the database and the retention
// policy of the points below them. A measurement that occurs in several gets tags that keep its
// series apart. Any other keeps the labels that it gets over HTTP, so its history joins new writes.
class InfluxContexts {
 public:
  // Reads the whole file if it starts with such comments, and otherwise only its first point.
  static StatusOr<InfluxContexts> Scan(LineReader& lines, const ReadOptions& options,
                                       SampleSink& sink);

  // Takes note of a comment.
  void Follow(std::string_view comment);
  // `text` is what the point was parsed from.
  void AddTags(std::string_view text, InfluxPoint& point) const;

 private:
  struct Measurement {
    // The retention policy in which it first occurred, by database.
    absl::flat_hash_map<std::string, std::string> policies;
    bool has_several_policies = false;
  };

  void ReportTags(const std::string& file, SampleSink& sink) const;

  std::string database_;
  std::string policy_;
  absl::flat_hash_map<std::string, Measurement> measurements_;
  bool always_tags_database_ = false;
  bool always_tags_policy_ = false;
};

}  // namespace silverback::formats
