#pragma once

#include <cstdlib>
#include <filesystem>
#include <optional>

#include "silverback/client/files/sample_file.h"
#include "tests/bench/server_process.h"

namespace silverback::bench {

using DataSet = std::vector<std::pair<client::Series, Samples>>;

// Reads NAME.jsonl.gz from the folder $SILVERBACK_DATA, by default ../shared/data.
inline std::optional<DataSet> LoadDataSet(const std::string& name) {
  struct Sink final : client::SampleSink {
    StatusOr<uint32_t> Define(const client::Series& series) override {
      all.emplace_back(series, Samples());
      return all.size() - 1;
    }
    Status Add(uint32_t series, SampleSpan samples) override {
      all[series].second.Add(samples);
      return OkStatus();
    }
    void NoteProblem(const std::string& message) override { throw std::runtime_error(message); }

    DataSet all;
  } sink;

  const char* folder = std::getenv("SILVERBACK_DATA");
  const std::string path = fmt::format(
      "{}/{}.jsonl.gz", folder != nullptr ? folder : SILVERBACK_SOURCE_DIR "/../shared/data", name);
  if (!std::filesystem::exists(path)) return std::nullopt;
  client::LineReader lines = Require(client::LineReader::Open(path));
  Require(ReadSampleFile(lines, {}, sink));
  return std::move(sink.all);
}

}  // namespace silverback::bench
