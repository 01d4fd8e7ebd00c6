#include "silverback/storage/files/block_file_builder.h"

#include <absl/hash/hash.h>

#include <algorithm>
#include <numeric>

#include "silverback/base/hash.h"

namespace silverback::storage {
namespace {

// Small blocks share a frame up to this size: a checksum each would outweigh them, and a larger
// page would lose more to one damaged byte.
constexpr size_t kPageSize = 1024;
// Sharing a shorter column of values would save little, and one damaged byte could then cost every
// series that stays at 0.
constexpr size_t kMinSharedBytes = 8;

}  // namespace

void BlockFileBuilder::Add(SeriesId id, const codecs::Block& block) {
  const auto& [times, values] = block;
  entries_.push_back({id,
                      Intern({times.span, times.count, static_cast<uint8_t>(times.codec)},
                             times.bytes, /*may_share=*/true),
                      Intern({{}, 0, static_cast<uint8_t>(values.codec)}, values.bytes,
                             values.bytes.size() >= kMinSharedBytes)});
}

uint32_t BlockFileBuilder::Intern(Column column, ByteView bytes, bool may_share) {
  const auto position = static_cast<uint32_t>(columns_.size());
  if (may_share) {
    const uint64_t hash =
        absl::HashOf(StableHash(bytes), column.span.first, column.span.last, column.count);
    const auto [found, is_new] = columns_by_hash_.try_emplace(hash, position);
    if (Column* known = is_new ? nullptr : &columns_[found->second];
        known != nullptr && known->span == column.span && known->count == column.count &&
        known->codec == column.codec && std::ranges::equal(BytesOf(*known), bytes)) {
      ++known->uses;
      return found->second;
    }
  }
  column.offset = arena_.size();
  column.size = bytes.size();
  PutBytes(arena_, bytes);
  columns_.push_back(column);
  return position;
}

void BlockFileBuilder::PutColumn(Bytes& out, const Column& column,
                                 const BlockLayout& layout) const {
  PutVarint(out, column.count);
  if (column.count > 0) {
    PutVarint(out, Distance(layout.span.first, column.span.first) / layout.time_unit);
    PutVarint(out, Distance(column.span.first, column.span.last) / layout.time_unit);
  }
  out.push_back(column.codec);
  if (column.count == 0 || codecs::TimeCodecId{column.codec} != codecs::TimeCodecId::kEvenStep)
    PutSized(out, BytesOf(column));
}

BlockLayout BlockFileBuilder::Layout() const {
  TimeRange span{kMaxTime, kMinTime};
  for (const Column& column : columns_) {
    if (column.count > 0)
      span = {std::min(span.first, column.span.first), std::max(span.last, column.span.last)};
  }
  uint64_t unit = 0;
  for (const Column& column : columns_) {
    if (column.count == 0) continue;
    unit = std::gcd(unit, Distance(span.first, column.span.first));
    unit = std::gcd(unit, Distance(span.first, column.span.last));
  }
  return {span, std::max<uint64_t>(unit, 1)};
}

std::vector<uint32_t> BlockFileBuilder::SharedPositions() const {
  std::vector<uint32_t> positions;
  for (uint32_t i = 0; i < columns_.size(); ++i) {
    if (columns_[i].uses > 1) positions.push_back(i);
  }
  std::ranges::stable_sort(positions, std::greater(), [&](uint32_t i) { return columns_[i].uses; });
  return positions;
}

StatusOr<std::shared_ptr<const BlockFile>> BlockFileBuilder::Build(FileFormat format) const {
  if (empty()) return nullptr;
  return BlockFile::Parse(Finish(format), format);
}

Bytes BlockFileBuilder::Finish(FileFormat format) const {
  const BlockLayout layout = Layout();
  Bytes file = FileHeader(format);
  file.reserve(arena_.size() + arena_.size() / 32 + 16 * entries_.size());
  Bytes page;
  const auto end_page = [&](FrameKind kind) {
    if (!page.empty()) PutFrame(file, kind, page);
    page.clear();
  };
  PutSignedVarint(page, layout.span.first);
  PutVarint(page, Distance(layout.span.first, layout.span.last));
  PutVarint(page, layout.time_unit);
  const Bytes info = page;
  end_page(FrameKind::kBlockFileInfo);

  std::vector<uint32_t> numbers(columns_.size());  // It is 0 for a column that is not shared.
  for (uint32_t number = 0; const uint32_t position : SharedPositions()) {
    numbers[position] = ++number;
    if (page.empty()) PutVarint(page, number);
    PutColumn(page, columns_[position], layout);
    if (page.size() >= kPageSize) end_page(FrameKind::kSharedColumns);
  }
  end_page(FrameKind::kSharedColumns);

  SeriesId previous = 0;
  for (const Entry& entry : entries_) {
    PutVarint(page, page.empty() ? entry.id : entry.id - previous);
    previous = entry.id;
    PutVarint(page, numbers[entry.times]);
    if (numbers[entry.times] == 0) PutColumn(page, columns_[entry.times], layout);
    const Column& values = columns_[entry.values];
    const uint64_t number = numbers[entry.values];
    PutVarint(page, number != 0 ? 2 * number - 1 : uint64_t{2} * values.codec);
    if (number == 0) PutSized(page, BytesOf(values));
    if (page.size() >= kPageSize) end_page(FrameKind::kBlockPage);
  }
  end_page(FrameKind::kBlockPage);
  // Nothing can be read without the layout, so it is at both ends of the file.
  PutFrame(file, FrameKind::kBlockFileInfo, info);
  file.shrink_to_fit();
  return file;
}

}  // namespace silverback::storage
