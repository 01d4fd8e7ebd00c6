#include "silverback/server/auxiliary/exemplar.h"

#include <algorithm>
#include <iterator>
#include <tuple>

#include "silverback/server/auxiliary/exemplar_batch.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server {
namespace {

bool AreValidLabels(ByteView encoded) {
  std::vector<storage::Label> labels;
  for (ByteReader reader(encoded); !reader.empty();) {
    if (labels.size() == kMaxExemplarLabelCharacters) return false;
    reader.Byte();
    ByteReader fields(reader.Sized());
    storage::Label& label = labels.emplace_back();
    for (std::string_view* text : {&label.name, &label.value}) {
      fields.Byte();
      *text = AsText(fields.Sized());
    }
  }
  return !CheckExemplarLabels(labels) && storage::MakeKey(labels) == AsText(encoded);
}

}  // namespace

size_t SeriesExemplars::bytes() const {
  size_t total = sizeof(SeriesExemplars) + key.size();
  for (const Exemplar& exemplar : exemplars) total += exemplar.bytes();
  return total;
}

void SortAndMerge(ExemplarList& list) {
  std::ranges::sort(list, storage::KeyLess, &SeriesExemplars::key);
  ExemplarList merged;
  for (SeriesExemplars& series : list) {
    if (merged.empty() || merged.back().key != series.key) {
      merged.push_back(std::move(series));
    } else {
      std::ranges::move(series.exemplars, std::back_inserter(merged.back().exemplars));
    }
  }
  for (SeriesExemplars& series : merged) {
    std::vector<Exemplar>& exemplars = series.exemplars;
    std::ranges::sort(exemplars, {}, [](const Exemplar& exemplar) {
      return std::tuple(exemplar.time, ToBits(exemplar.value), std::string_view(exemplar.labels));
    });
    exemplars.erase(std::unique(exemplars.begin(), exemplars.end()), exemplars.end());
  }
  list = std::move(merged);
}

bool PutExemplarPage(const ExemplarList& list, ExemplarCursor& cursor, size_t max_bytes,
                     Bytes& page) {
  for (; cursor.series < list.size(); cursor = {cursor.series + 1, 0}) {
    const SeriesExemplars& series = list[cursor.series];
    for (std::string_view key = series.key; cursor.exemplar < series.exemplars.size(); key = {}) {
      if (page.size() >= max_bytes) return true;
      const Exemplar& exemplar = series.exemplars[cursor.exemplar++];
      PutSized(page, AsBytes(key));
      PutSignedVarint(page, exemplar.time);
      PutFixed(page, exemplar.value);
      PutSized(page, AsBytes(exemplar.labels));
    }
  }
  return false;
}

Status ReadExemplarPage(ByteView page, ExemplarList& list) {
  const size_t known = list.size();
  for (ByteReader reader(page); !reader.empty();) {
    const std::string_view key = AsText(reader.Sized());
    const int64_t time = reader.SignedVarint();
    const auto value = reader.Fixed<double>();
    const ByteView labels = reader.Sized();
    const bool has_series = key.empty() ? list.size() > known : storage::IsCanonical(key);
    if (!reader.ok() || !has_series || !AreValidLabels(labels))
      return Corrupt("a page of exemplars is malformed");
    if (!key.empty()) list.push_back({std::string(key), {}});
    list.back().exemplars.push_back({time, value, std::string(AsText(labels))});
  }
  return OkStatus();
}

}  // namespace silverback::server
