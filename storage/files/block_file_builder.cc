#include "silverback/storage/files/block_file_builder.h"

#include <absl/hash/hash.h>

#include <algorithm>
#include <numeric>

#include "silverback/storage/hash.h"

namespace silverback::storage {
namespace {

// Small blocks share a frame up to this size: a checksum each would outweigh them, and a larger
// page would lose more to one damaged byte.
constexpr size_t kPageSize = 1024;

}  // namespace

void BlockFileBuilder::Add(SeriesId id, const codecs::Block& block) {
  entries_.push_back({id, Intern(block.times), block.values.codec, Keep(block.values.bytes)});
}

BlockFileBuilder::Slice BlockFileBuilder::Keep(ByteView bytes) {
  PutBytes(arena_, bytes);
  return {arena_.size() - bytes.size(), bytes.size()};
}

size_t BlockFileBuilder::Intern(const codecs::TimeColumn& column) {
  const uint64_t hash =
      absl::HashOf(StableHash(column.bytes), column.span.first, column.span.last, column.count);
  const auto [known, is_new] = times_by_hash_.try_emplace(hash, times_.size());
  if (!is_new) {
    Times& times = times_[known->second];
    if (times.column.span == column.span && times.column.count == column.count &&
        times.column.codec == column.codec && std::ranges::equal(View(times.bytes), column.bytes)) {
      ++times.uses;
      return known->second;
    }
  }
  times_.push_back({{column.span, column.count, column.codec, {}}, Keep(column.bytes), 1});
  return times_.size() - 1;
}

void BlockFileBuilder::PutTimes(Bytes& out, const Times& times, int64_t base, uint64_t unit) const {
  const codecs::TimeColumn& column = times.column;
  PutVarint(out, column.count);
  PutVarint(out, Distance(base, column.span.first) / unit);
  PutVarint(out, Distance(column.span.first, column.span.last) / unit);
  out.push_back(static_cast<uint8_t>(column.codec));
  if (column.codec != codecs::TimeCodecId::kEvenStep) PutSized(out, View(times.bytes));
}

StatusOr<std::shared_ptr<const BlockFile>> BlockFileBuilder::Build(FileFormat format) const {
  if (empty()) return nullptr;
  return BlockFile::Parse(Finish(format), format);
}

Bytes BlockFileBuilder::Finish(FileFormat format) const {
  TimeRange span{kMaxTime, kMinTime};
  for (const Times& times : times_) {
    span.first = std::min(span.first, times.column.span.first);
    span.last = std::max(span.last, times.column.span.last);
  }
  uint64_t unit = 0;
  for (const Times& times : times_) {
    unit = std::gcd(unit, Distance(span.first, times.column.span.first));
    unit = std::gcd(unit, Distance(span.first, times.column.span.last));
  }
  unit = std::max<uint64_t>(unit, 1);

  Bytes file = FileHeader(format);
  file.reserve(arena_.size() + arena_.size() / 32 + 16 * entries_.size());
  Bytes page;
  const auto end_page = [&](FrameKind kind) {
    if (!page.empty()) PutFrame(file, kind, page);
    page.clear();
  };
  PutSignedVarint(page, span.first);
  PutVarint(page, Distance(span.first, span.last));
  PutVarint(page, unit);
  const Bytes info = page;
  end_page(FrameKind::kBlockFileInfo);

  std::vector<size_t> shared_numbers(times_.size());  // 0 for a column that stays in its block.
  size_t shared_count = 0;
  for (size_t i = 0; i < times_.size(); ++i) {
    if (times_[i].uses == 1) continue;
    shared_numbers[i] = ++shared_count;
    if (page.empty()) PutVarint(page, shared_count);
    PutTimes(page, times_[i], span.first, unit);
    if (page.size() >= kPageSize) end_page(FrameKind::kTimeColumns);
  }
  end_page(FrameKind::kTimeColumns);

  SeriesId previous = 0;
  for (const Entry& entry : entries_) {
    PutVarint(page, page.empty() ? entry.id : entry.id - previous);
    previous = entry.id;
    PutVarint(page, shared_numbers[entry.times]);
    if (shared_numbers[entry.times] == 0) PutTimes(page, times_[entry.times], span.first, unit);
    page.push_back(static_cast<uint8_t>(entry.codec));
    PutSized(page, View(entry.values));
    if (page.size() >= kPageSize) end_page(FrameKind::kBlockPage);
  }
  end_page(FrameKind::kBlockPage);
  // Nothing can be read without it, so it is at both ends.
  PutFrame(file, FrameKind::kBlockFileInfo, info);
  file.shrink_to_fit();
  return file;
}

}  // namespace silverback::storage
