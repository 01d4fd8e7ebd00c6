#include "silverback/storage/rollup/retention_states.h"

#include <algorithm>
#include <bit>
#include <map>

namespace silverback::storage {
namespace {

void PutState(Bytes& out, const RetentionState& state) {
  PutSignedVarint(out, state.raw_floor);
  PutSignedVarint(out, state.lossy_floor);
  PutFixed(out, state.error_amount);
  PutFixed(out, state.error_share);
  PutVarint(out, state.tiers.size());
  for (const Tier& tier : state.tiers) {
    PutVarint(out, tier.step);
    PutSignedVarint(out, tier.floor);
    out.push_back(tier.aggregates);
  }
}

std::shared_ptr<const RetentionState> ReadState(ByteReader& reader) {
  RetentionState state{reader.SignedVarint(),
                       reader.SignedVarint(),
                       reader.Fixed<double>(),
                       reader.Fixed<double>(),
                       {}};
  for (uint64_t tiers = reader.Varint(); tiers > 0 && reader.ok(); --tiers)
    state.tiers.push_back({ReadStep(reader), reader.SignedVarint(), reader.Byte()});
  return std::make_shared<RetentionState>(std::move(state));
}

// Returns the position of `group`, which is appended if it is new.
uint16_t PositionIn(std::vector<RetentionGroup>& groups, const RetentionGroup& group) {
  const auto position = static_cast<uint16_t>(std::ranges::find(groups, group) - groups.begin());
  if (position == groups.size()) groups.push_back(group);
  return position;
}

}  // namespace

int64_t ReadStep(ByteReader& reader) {
  const auto step = static_cast<int64_t>(reader.Varint());
  if (!IsTierStep(step)) reader.Fail();
  return step;
}

void PutStatesById(Bytes& out, const StatesById& states) {
  absl::flat_hash_map<const RetentionState*, std::vector<SeriesId>> by_address;
  for (const auto& [id, state] : states) by_address[state.get()].push_back(id);
  std::map<std::vector<SeriesId>, const RetentionState*> in_order;
  for (auto& [state, ids] : by_address) {
    std::ranges::sort(ids);
    in_order.emplace(std::move(ids), state);
  }

  PutVarint(out, in_order.size());
  for (const auto& [ids, state] : in_order) {
    PutState(out, *state);
    PutVarint(out, ids.size());
    for (SeriesId previous = 0; const SeriesId id : ids)
      PutVarint(out, id - std::exchange(previous, id));
  }
}

StatesById ReadStatesById(ByteReader& reader) {
  StatesById states;
  for (uint64_t count = reader.Varint(); count > 0 && reader.ok(); --count) {
    const std::shared_ptr<const RetentionState> state = ReadState(reader);
    for (uint64_t series = reader.Varint(), id = 0; series > 0 && reader.ok(); --series)
      states[id += reader.Varint()] = state;
  }
  return states;
}

// Groups that are equal become one, and those that no id has are left out.
RetentionStates::Chunk RetentionStates::Chunk::Pack(uint64_t number,
                                                    std::span<const RetentionGroup> groups,
                                                    const Codes& codes) {
  Chunk chunk{number, {}, nullptr};
  std::vector<int> renumbered(groups.size(), -1);
  for (const uint16_t code : codes) {
    if (renumbered[code] < 0) renumbered[code] = PositionIn(chunk.groups, groups[code]);
  }

  const size_t bits = chunk.bits();
  Bytes packed(kChunkIds * bits / 8);
  for (size_t place = 0; place < kChunkIds && bits > 0; ++place) {
    const size_t bit = place * bits;
    packed[bit / 8] |= static_cast<uint8_t>(renumbered[codes[place]] << (bit % 8));
    if (bits == 16) packed[bit / 8 + 1] = static_cast<uint8_t>(renumbered[codes[place]] >> 8);
  }
  if (bits > 0) chunk.codes = std::make_shared<Bytes>(std::move(packed));
  return chunk;
}

// A power of two keeps each code within whole bytes.
size_t RetentionStates::Chunk::bits() const {
  return groups.size() <= 1 ? 0 : std::bit_ceil<size_t>(std::bit_width(groups.size() - 1));
}

size_t RetentionStates::Chunk::CodeOf(size_t place) const {
  const size_t width = bits();
  if (width == 0) return 0;
  const uint8_t* const byte = &(*codes)[place * width / 8];
  return width == 16 ? Load<uint16_t>(byte) : *byte >> (place * width % 8) & LowBits(width);
}

RetentionStates::Codes RetentionStates::Chunk::Unpack() const {
  Codes all;
  for (size_t place = 0; place < kChunkIds; ++place)
    all[place] = static_cast<uint16_t>(CodeOf(place));
  return all;
}

RetentionStates::RetentionStates(const StatesById& states) {
  Assignments assignments;
  assignments.reserve(states.size());
  for (const auto& [id, state] : states) assignments.emplace_back(id, RetentionGroup{0, state});
  std::ranges::sort(assignments, {}, &Assignments::value_type::first);
  Assign(assignments);
}

void RetentionStates::Put(Bytes& out) const {
  absl::flat_hash_map<RetentionGroup, size_t> numbers;
  Bytes groups;
  ForEachGroup([&](const RetentionGroup& group) {
    if (!numbers.try_emplace(group, numbers.size()).second) return;
    PutVarint(groups, uint64_t{2} * group.policy + (group.state ? 1 : 0));
    if (group.state) PutState(groups, *group.state);
  });

  PutVarint(out, selectors_hash);
  PutVarint(out, numbers.size());
  PutBytes(out, groups);
  PutVarint(out, chunks_.size());
  for (uint64_t next = 0; const Chunk& chunk : chunks_) {
    PutVarint(out, chunk.number - std::exchange(next, chunk.number + 1));
    PutVarint(out, chunk.groups.size());
    for (const RetentionGroup& group : chunk.groups) PutVarint(out, numbers.at(group));
    if (chunk.codes) PutBytes(out, *chunk.codes);
  }
}

RetentionStates RetentionStates::Read(ByteReader& reader) {
  RetentionStates states;
  states.selectors_hash = reader.Varint();
  std::vector<RetentionGroup> groups;
  for (uint64_t count = reader.Varint(); count > 0 && reader.ok(); --count) {
    const uint64_t form = reader.Varint();
    groups.push_back(
        {static_cast<uint32_t>(form / 2), form % 2 == 1 ? ReadState(reader) : nullptr});
  }

  for (uint64_t count = reader.Varint(), next = 0; count > 0 && reader.ok(); --count) {
    Chunk chunk{next + reader.Varint(), {}, nullptr};
    uint64_t size = reader.Varint();
    if (chunk.number < next || chunk.number > UINT64_MAX / kChunkIds || size == 0 ||
        size > kChunkIds)
      reader.Fail();
    for (; size > 0 && reader.ok(); --size) {
      const uint64_t number = reader.Varint();
      number < groups.size() ? chunk.groups.push_back(groups[number]) : reader.Fail();
    }
    if (const ByteView codes = reader.Take(kChunkIds * chunk.bits() / 8); !codes.empty())
      chunk.codes = std::make_shared<Bytes>(codes.begin(), codes.end());
    // If the groups use up the bits, every code is valid.
    const bool needs_check = reader.ok() && chunk.groups.size() < size_t{1} << chunk.bits();
    if (needs_check && std::ranges::max(chunk.Unpack()) >= chunk.groups.size()) reader.Fail();
    next = chunk.number + 1;
    if (reader.ok()) states.chunks_.push_back(std::move(chunk));
  }
  return states;
}

const RetentionGroup& RetentionStates::GroupOf(SeriesId id) const {
  static const RetentionGroup kDefault;
  const auto chunk = std::ranges::lower_bound(chunks_, id / kChunkIds, {}, &Chunk::number);
  if (chunk == chunks_.end() || chunk->number != id / kChunkIds) return kDefault;
  return chunk->groups[chunk->CodeOf(id % kChunkIds)];
}

void RetentionStates::ForEachGroup(absl::FunctionRef<void(const RetentionGroup&)> visit,
                                   SeriesId first, SeriesId last) const {
  for (auto chunk = std::ranges::lower_bound(chunks_, first / kChunkIds, {}, &Chunk::number);
       chunk != chunks_.end() && chunk->number <= last / kChunkIds; ++chunk) {
    for (const RetentionGroup& group : chunk->groups) visit(group);
  }
}

Status RetentionStates::ForEachSeries(absl::FunctionRef<bool(const RetentionGroup&)> is_wanted,
                                      absl::FunctionRef<Status(SeriesId)> visit) const {
  std::vector<bool> wanted;
  for (const Chunk& chunk : chunks_) {
    wanted.clear();
    for (const RetentionGroup& group : chunk.groups) wanted.push_back(is_wanted(group));
    if (std::ranges::count(wanted, true) == 0) continue;
    for (size_t place = 0; place < kChunkIds; ++place) {
      if (wanted[chunk.CodeOf(place)]) SB_RETURN_IF_ERROR(visit(chunk.number * kChunkIds + place));
    }
  }
  return OkStatus();
}

bool RetentionStates::has_states() const {
  bool found = false;
  ForEachGroup([&](const RetentionGroup& group) { found |= group.state != nullptr; });
  return found;
}

size_t RetentionStates::memory_bytes() const {
  size_t bytes = chunks_.capacity() * sizeof(Chunk);
  for (const Chunk& chunk : chunks_)
    bytes += chunk.groups.capacity() * sizeof(RetentionGroup) + kChunkIds * chunk.bits() / 8;
  return bytes;
}

void RetentionStates::Assign(const Assignments& assignments) {
  for (auto next = assignments.begin(); next != assignments.end();) {
    const uint64_t number = next->first / kChunkIds;
    auto chunk = std::ranges::lower_bound(chunks_, number, {}, &Chunk::number);
    if (chunk == chunks_.end() || chunk->number != number)
      chunk = chunks_.insert(chunk, {number, {RetentionGroup()}, nullptr});
    Codes codes = chunk->Unpack();
    for (; next != assignments.end() && next->first / kChunkIds == number; ++next)
      codes[next->first % kChunkIds] = PositionIn(chunk->groups, next->second);
    *chunk = Chunk::Pack(number, chunk->groups, codes);
  }
  RemoveDefaultChunks();
}

void RetentionStates::Transform(absl::FunctionRef<RetentionGroup(const RetentionGroup&)> replace) {
  for (Chunk& chunk : chunks_) {
    bool has_equals = false;
    for (auto group = chunk.groups.begin(); group != chunk.groups.end(); ++group) {
      if (*group != RetentionGroup()) *group = replace(*group);
      has_equals |= std::find(chunk.groups.begin(), group, *group) != group;
    }
    if (has_equals) chunk = Chunk::Pack(chunk.number, chunk.groups, chunk.Unpack());
  }
  RemoveDefaultChunks();
}

void RetentionStates::RemoveDefaultChunks() {
  std::erase_if(chunks_, [](const Chunk& chunk) {
    return chunk.groups.size() == 1 && chunk.groups[0] == RetentionGroup();
  });
}

}  // namespace silverback::storage
