#include "silverback/server/auxiliary/paged_file.h"

#include <optional>
#include <vector>

#include "silverback/storage/io/compression.h"

namespace silverback::server {
namespace {

Status WritePages(storage::FileSystem& fs, const std::string& path, storage::FileFormat format,
                  absl::FunctionRef<bool(Bytes&)> fill) {
  SB_ASSIGN_OR_RETURN(const std::unique_ptr<storage::WritableFile> file, fs.Create(path));
  SB_RETURN_IF_ERROR(file->Append(storage::FileHeader(format)));
  bool has_more = true;
  for (uint64_t number = 0; has_more; ++number) {
    Bytes page;
    has_more = fill(page);
    Bytes payload;
    PutVarint(payload, 2 * number + (has_more ? 0 : 1));
    SB_RETURN_IF_ERROR(storage::PutCompressed(payload, page, /*level=*/1));
    Bytes frames;
    for (int copy = 0; copy < 2; ++copy) PutFrame(frames, storage::FrameKind::kPage, payload);
    SB_RETURN_IF_ERROR(file->Append(frames));
  }
  return file->Sync();
}

}  // namespace

Status PagedFile::Write(storage::FileSystem& fs, const std::string& folder,
                        absl::FunctionRef<bool(Bytes&)> fill) const {
  const std::string draft = PathIn(folder) + ".new";
  if (Status written = WritePages(fs, draft, format, fill); !written.ok()) {
    // On a full disk, the log needs the room more.
    fs.Remove(draft).IgnoreError();
    return written;
  }
  SB_RETURN_IF_ERROR(fs.Rename(draft, PathIn(folder)));
  return fs.SyncFolder(folder);
}

Status PagedFile::Read(storage::FileSystem& fs, const std::string& folder,
                       absl::FunctionRef<Status(ByteView)> visit,
                       storage::DamageList& found) const {
  const std::string path = PathIn(folder);
  const StatusOr<Bytes> file = fs.Read(path);
  if (!file.ok()) return absl::IsNotFound(file.status()) ? OkStatus() : file.status();

  uint64_t frames = 0;
  uint64_t pages = 0;
  std::optional<uint64_t> last_mark;
  const auto read_frame = [&](const storage::Frame& frame) {
    if (frame.kind != storage::FrameKind::kPage) return storage::UnexpectedFrame(frame);
    ++frames;
    ByteReader reader(frame.payload);
    const uint64_t mark = reader.Varint();
    if (mark == last_mark) return OkStatus();
    SB_ASSIGN_OR_RETURN(const Bytes page,
                        storage::Decompress(reader.rest(), 2 * kAuxiliaryPageBytes));
    SB_RETURN_IF_ERROR(visit(page));
    ++pages;
    last_mark = mark;
    return OkStatus();
  };
  std::vector<storage::DamagedRange> damaged;
  const auto note = [&](const storage::DamagedRange& range) { damaged.push_back(range); };
  SB_RETURN_IF_ERROR(WithContext(storage::ScanFrames(*file, format, read_frame, note), path));

  const bool has_all_pages = last_mark == 2 * pages - 1;
  if (has_all_pages && frames == 2 * pages && damaged.empty()) return OkStatus();
  storage::Damage damage = storage::Damage::Of(path, damaged, std::nullopt);
  if (damaged.empty()) damage.fault = "it is cut short";
  if (!has_all_pages) damage.other_loss = contents;
  found.push_back(std::move(damage));
  return OkStatus();
}

}  // namespace silverback::server
