// Samples as a shard's stream carries them. docs/formats.md gives the bytes.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/bytes.h"
#include "silverback/base/status.h"
#include "silverback/server/cluster/wire.h"
#include "silverback/storage/write_batch.h"

namespace silverback::server::cluster {

// Packs the runs at the indexes `picked`, in order, into pieces that each fit an entry. The runs'
// keys must be canonical. If any run has histograms, the pieces need FeatureLevel::kHistograms.
StatusOr<std::vector<wire::Change>> PackSamples(const storage::WriteBatch& batch,
                                                std::span<const uint32_t> picked);

// Replaces the contents of `batch` with one piece. The batch's keys point into `buffer`.
Status UnpackSamples(const wire::Change& piece, Bytes& buffer, storage::WriteBatch& batch);

}  // namespace silverback::server::cluster
