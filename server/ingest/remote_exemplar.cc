#include "silverback/server/ingest/remote_exemplar.h"

#include <absl/container/inlined_vector.h>

#include "silverback/server/ingest/wire_reader.h"

namespace silverback::server {
namespace {

// Collects the names and values of an exemplar's labels, which come in turns.
class ExemplarLabels {
 public:
  // One label past the limit on characters is enough to have the exemplar skipped.
  void Add(std::string_view text) {
    if (!has_name_) {
      name_ = text;
    } else if (labels_.size() <= kMaxExemplarLabelCharacters) {
      labels_.push_back({name_, text});
    }
    has_name_ = !has_name_;
  }

  bool is_whole() const { return !has_name_; }
  std::span<storage::Label> span() { return {labels_.data(), labels_.size()}; }

 private:
  absl::InlinedVector<storage::Label, 4> labels_;
  std::string_view name_;
  bool has_name_ = false;
};

// The versions differ only in field 1, the labels. `read_labels` returns false if it is malformed.
template <typename ReadLabels>
void ParseExemplar(ByteView message, ExemplarBatch& batch, const ReadLabels& read_labels) {
  ExemplarLabels labels;
  Sample sample;
  bool is_valid = true;
  WireReader fields(message);
  while (is_valid && fields.Next()) {
    if (fields.tag() == WireReader::Tag(2, WireReader::kFixed64)) {
      sample.value = FromBits(fields.number());
    } else if (fields.tag() == WireReader::Tag(3, WireReader::kVarint)) {
      sample.time = static_cast<int64_t>(fields.number());
    } else if (fields.field() <= 3) {
      is_valid = fields.field() == 1 && read_labels(fields, labels);
    }
  }
  if (!is_valid || !fields.ok() || !labels.is_whole()) return batch.Skip(ExemplarFault::kMalformed);
  batch.Add(labels.span(), sample.time, sample.value);
}

}  // namespace

void ParseRemoteExemplar(ByteView message, ExemplarBatch& batch) {
  ParseExemplar(message, batch, [](const WireReader& field, ExemplarLabels& labels) {
    if (field.type() != WireReader::kBytes) return false;
    storage::Label label;
    WireReader parts(field.bytes());
    while (parts.Next()) {
      if (parts.field() > 2) continue;
      if (parts.type() != WireReader::kBytes) return false;
      (parts.field() == 1 ? label.name : label.value) = AsText(parts.bytes());
    }
    labels.Add(label.name);
    labels.Add(label.value);
    return parts.ok();
  });
}

void ParseRemoteExemplar2(ByteView message, std::span<const std::string_view> symbols,
                          ExemplarBatch& batch) {
  ParseExemplar(message, batch, [&](const WireReader& field, ExemplarLabels& labels) {
    const auto add = [&](uint64_t symbol) {
      if (symbol < symbols.size()) labels.Add(symbols[symbol]);
      return symbol < symbols.size();
    };
    if (field.type() == WireReader::kVarint) return add(field.number());
    if (field.type() != WireReader::kBytes) return false;
    ByteReader packed(field.bytes());
    while (!packed.empty()) {
      if (!add(packed.Varint())) return false;
    }
    return packed.ok();
  });
}

}  // namespace silverback::server
