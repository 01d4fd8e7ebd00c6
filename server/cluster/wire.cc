#include "silverback/server/cluster/wire.h"

#include <algorithm>
#include <random>

#include "silverback/storage/series/series_key.h"

namespace silverback::server::cluster {

uint64_t RandomId() {
  thread_local std::mt19937_64 random = [] {
    std::random_device device;
    std::seed_seq seed{device(), device(), device(), device()};
    return std::mt19937_64(seed);
  }();
  return std::max<uint64_t>(random(), 1);
}

wire::Position ToWire(storage::Position position) {
  wire::Position message;
  message.set_epoch(position.epoch);
  message.set_sequence(position.sequence);
  message.set_entry_id(position.entry_id);
  return message;
}

storage::Position FromWire(const wire::Position& position) {
  return {position.epoch(), position.sequence(), position.entry_id()};
}

wire::Range ToWire(TimeRange range) {
  wire::Range message;
  message.set_first(range.first);
  message.set_last(range.last);
  return message;
}

TimeRange FromWire(const wire::Range& range) { return {range.first(), range.last()}; }

wire::Selector ToWire(const storage::Selector& selector) {
  wire::Selector message;
  for (const storage::Matcher& matcher : selector) {
    wire::Matcher& added = *message.add_matchers();
    added.set_name(matcher.name());
    added.set_op(static_cast<uint32_t>(matcher.op()));
    added.set_value(matcher.value());
  }
  return message;
}

StatusOr<storage::Selector> FromWire(const wire::Selector& message) {
  if (message.matchers().size() > 2 * static_cast<int>(storage::kMaxMatchers))
    return Invalid("a selector has {} matchers", message.matchers().size());
  storage::Selector selector;
  storage::RegexQuota regexes;
  for (const wire::Matcher& written : message.matchers()) {
    if (written.op() > static_cast<uint32_t>(storage::MatchOp::kNotRegex))
      return Invalid("a matcher has the unknown operator {}", written.op());
    SB_ASSIGN_OR_RETURN(
        storage::Matcher matcher,
        storage::Matcher::Make(written.name(), static_cast<storage::MatchOp>(written.op()),
                               written.value()));
    SB_RETURN_IF_ERROR(regexes.Charge(matcher));
    selector.push_back(std::move(matcher));
  }
  return selector;
}

WireSelectors ToWire(std::span<const storage::Selector> selectors) {
  WireSelectors messages;
  for (const storage::Selector& selector : selectors) messages.Add(ToWire(selector));
  return messages;
}

StatusOr<std::vector<storage::Selector>> FromWire(const WireSelectors& messages) {
  std::vector<storage::Selector> selectors;
  for (const wire::Selector& message : messages) {
    SB_ASSIGN_OR_RETURN(selectors.emplace_back(), FromWire(message));
  }
  return selectors;
}

std::string Printable(std::string_view text) {
  std::string plain(text);
  const bool is_utf8 = storage::IsUtf8(text);
  std::ranges::replace_if(
      plain, [&](char c) { return (c & 0x80) != 0 ? !is_utf8 : c < ' '; }, '?');
  return plain;
}

}  // namespace silverback::server::cluster
