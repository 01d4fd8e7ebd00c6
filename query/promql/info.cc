#include "silverback/query/promql/info.h"

#include <absl/container/flat_hash_map.h>

#include <algorithm>
#include <map>

#include "silverback/query/promql/functions.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::query::promql {
namespace {

using storage::DescribeKey;
using storage::LabelValue;

LabelFilter IdentifyingLabels() { return {{"instance", "job"}}; }

bool IsNameMatcher(const storage::Matcher& matcher) {
  return matcher.name() == storage::kNameLabel;
}

// Returns the time at which all the series of a vector are read, or nothing if there is no one
// time. The offset of a fixed time has been applied to it.
std::optional<Timing> SharedTiming(const Expression& expression) {
  using enum Expression::Kind;
  std::optional<Timing> shared;
  if (expression.kind == kSelector) shared = Timing{.offset_ms = 0};
  for (const Expression& operand : expression.operands) {
    if (operand.type != Type::kInstantVector && operand.type != Type::kRangeVector) continue;
    const std::optional<Timing> timing = SharedTiming(operand);
    if (!timing || (shared && *shared != *timing)) return std::nullopt;
    shared = timing;
  }
  if (!shared || shared->anchor != Timing::Anchor::kStep) return shared;
  const Timing& own = expression.timing;
  const int64_t offset = shared->offset_ms.value_or(0) + own.offset_ms.value_or(0);
  if (own.anchor == Timing::Anchor::kStep) return Timing{.offset_ms = offset};
  return Timing{.anchor = own.anchor, .anchor_ms = own.anchor_ms - offset};
}

// The info series that a job and instance have at some steps: of each metric, the one with the
// latest sample.
struct InfoSet {
  std::vector<uint32_t> members;
  Status ambiguity;
};

// The sets of info series that one job and instance have over time.
struct InfoHistory {
  std::vector<InfoSet> sets = {{}};  // The first is empty.
  Table<uint32_t> set_at_step = {};  // It is made only if there is another.
  bool has_gaps = false;             // Some step has the empty set.
};

// `times` has the time of each member's latest sample.
StatusOr<InfoHistory> FindHistory(const Evaluator& evaluator, std::span<const std::string> keys,
                                  std::span<const uint32_t> members,
                                  std::span<const ConstRow> times) {
  Execution& execution = evaluator.execution();
  std::map<std::string_view, std::vector<size_t>> by_metric;
  for (size_t i = 0; i < members.size(); ++i)
    by_metric[LabelValue(keys[members[i]], storage::kNameLabel)].push_back(i);

  InfoHistory history;
  SB_ASSIGN_OR_RETURN(history.set_at_step,
                      Table<uint32_t>::Make(execution.budget(), 1, evaluator.steps()));
  std::map<std::vector<uint32_t>, uint32_t> numbers = {{{}, 0}};
  std::vector<uint32_t> latest;
  for (size_t step = 0; step < evaluator.steps(); ++step) {
    latest.clear();
    for (const auto& [name, rivals] : by_metric) {
      double newest = -HUGE_VAL;
      for (const size_t i : rivals) newest = times[i][step] > newest ? times[i][step] : newest;
      for (const size_t i : rivals) {
        if (times[i][step] == newest) latest.push_back(members[i]);
      }
    }
    const auto [number, is_new] = numbers.try_emplace(latest, history.sets.size());
    history.set_at_step[0][step] = number->second;
    history.has_gaps |= latest.empty();
    if (!is_new) continue;
    SB_RETURN_IF_ERROR(
        execution.ReserveMemory(2 * (sizeof(InfoSet) + latest.size() * sizeof(uint32_t))));
    const auto tie = std::ranges::adjacent_find(
        latest, {}, [&](uint32_t member) { return LabelValue(keys[member], storage::kNameLabel); });
    history.sets.push_back(
        {latest, tie == latest.end()
                     ? OkStatus()
                     : EvaluationError("info found duplicate series, {} and {}, whose latest "
                                       "samples have the same time",
                                       DescribeKey(keys[tie[0]]), DescribeKey(keys[tie[1]]))});
  }
  SB_RETURN_IF_ERROR(execution.budget().Check());
  return history;
}

class InfoJoin {
 public:
  InfoJoin(const Evaluator& evaluator, const Expression& selector)
      : evaluator_(evaluator), selector_(selector) {
    for (const storage::Matcher& matcher : selector.selector) {
      (IsNameMatcher(matcher) ? name_matchers_ : data_matchers_).push_back(matcher);
    }
  }

  StatusOr<Vector> Enrich(Vector base) {
    Execution& execution = evaluator_.execution();
    const Groups targets(base.keys, IdentifyingLabels());
    SB_RETURN_IF_ERROR(execution.ReserveMemory(targets.memory_bytes()));
    SB_ASSIGN_OR_RETURN(const std::vector<InfoHistory> histories, ReadHistories(targets));

    Vector result{{}, {}, base.ordered};
    std::vector<Part> parts;
    std::vector<uint32_t> repeated;
    for (uint32_t series = 0; series < base.keys.size(); ++series) {
      const size_t first = parts.size();
      SB_RETURN_IF_ERROR(AddParts(series, base.keys[series], histories[targets.GroupOf(series)],
                                  parts, result.keys));
      if (parts.size() - first < 2) continue;
      for (Part& part : std::span(parts).subspan(first)) part.row = repeated.size();
      repeated.push_back(series);
    }
    SB_ASSIGN_OR_RETURN(const Rows rows,
                        ComputeRows(execution, base, repeated, evaluator_.steps()));
    result.fill = [parts = std::move(parts), rows, fill = std::move(base.fill)](
                      size_t i, Worker& worker, Row out, HistogramRow& histograms) {
      const Part& part = parts[i];
      SB_RETURN_IF_ERROR(part.row ? rows.CopyTo(*part.row, worker, out, histograms)
                                  : fill(part.series, worker, out, histograms));
      return part.set_at_step ? KeepOwnSteps(part, out, histograms) : OkStatus();
    };
    SB_RETURN_IF_ERROR(MergeEqualKeys(execution, result));
    return result;
  }

 private:
  // A series of the input, at the steps where it has one set of info series.
  struct Part {
    uint32_t series;
    uint32_t set = 0;
    std::optional<Table<uint32_t>> set_at_step = std::nullopt;  // Without it, it has all steps.
    // A series with several parts is computed beforehand, and this is its row.
    std::optional<size_t> row = std::nullopt;
    Status error = OkStatus();  // It counts only if the series is present.
  };

  static Status KeepOwnSteps(const Part& part, Row out, HistogramRow& histograms) {
    const std::span<const uint32_t> sets = (*part.set_at_step)[0];
    for (size_t step = 0; step < out.size(); ++step) {
      if (sets[step] != part.set) {
        out[step] = kAbsent;
        histograms.Erase(step);
      } else if (!part.error.ok() && IsPresent(out, histograms, step)) {
        return part.error;
      }
    }
    return OkStatus();
  }

  // Returns a history for each group. Only the info series of these groups are read.
  StatusOr<std::vector<InfoHistory>> ReadHistories(const Groups& targets) {
    const Expression narrowed = NarrowedTo(targets.keys());
    SB_ASSIGN_OR_RETURN(Vector infos,
                        evaluator_.LookBack(narrowed, over_time::LastTime, over_mixed::Last));
    const Groups sources(infos.keys, IdentifyingLabels());
    absl::flat_hash_map<std::string_view, uint32_t> source_of;
    for (const std::string& key : sources.keys()) source_of.emplace(key, source_of.size());
    // A series with neither label is of no target.
    source_of.erase("");

    std::vector<std::span<const uint32_t>> members(targets.size());
    std::vector<uint32_t> picked;
    for (size_t target = 0; target < targets.size(); ++target) {
      const auto source = source_of.find(targets.keys()[target]);
      if (source != source_of.end()) members[target] = sources.MembersOf(source->second);
      picked.insert(picked.end(), members[target].begin(), members[target].end());
    }
    SB_ASSIGN_OR_RETURN(const Rows rows,
                        ComputeRows(evaluator_.execution(), infos, picked, evaluator_.steps()));
    info_keys_ = std::move(infos.keys);

    std::vector<InfoHistory> histories(targets.size());
    for (size_t target = 0, row = 0; target < targets.size(); ++target) {
      std::vector<ConstRow> times;
      for (const uint32_t member : members[target]) {
        if (!rows.HistogramsOf(row).empty()) {
          return EvaluationError("an info series must have floats, but {} has histograms",
                                 DescribeKey(info_keys_[member]));
        }
        times.emplace_back(rows[row++]);
      }
      if (times.empty()) continue;
      SB_ASSIGN_OR_RETURN(histories[target],
                          FindHistory(evaluator_, info_keys_, members[target], times));
    }
    return histories;
  }

  // Adds to the selector each identifying label that has one value in all of `keys`.
  Expression NarrowedTo(std::span<const std::string> keys) const {
    Expression narrowed = selector_;
    for (const storage::Label label : storage::LabelRange(keys[0])) {
      const auto has_it = [&](const std::string& key) {
        return LabelValue(key, label.name) == label.value;
      };
      if (narrowed.selector.size() < storage::kMaxMatchers && std::ranges::all_of(keys, has_it)) {
        narrowed.selector.push_back(
            storage::Matcher::Equal(std::string(label.name), std::string(label.value)));
      }
    }
    return narrowed;
  }

  Status AddParts(uint32_t series, const std::string& key, const InfoHistory& history,
                  std::vector<Part>& parts, std::vector<std::string>& keys) const {
    const auto add = [&](Part part, const std::string& its_key) {
      parts.push_back(std::move(part));
      keys.push_back(its_key);
      return evaluator_.execution().ReserveMemory(sizeof(Part) + 2 * sizeof(std::string) +
                                                  its_key.size());
    };
    // An info series is itself left as it is.
    if (storage::Matches(name_matchers_, key)) return add({series}, key);
    const bool needs_info = storage::HasNonEmptyMatcher(data_matchers_);
    if (history.sets.size() == 1) return needs_info ? OkStatus() : add({series}, key);

    for (uint32_t set = needs_info || !history.has_gaps ? 1 : 0; set < history.sets.size(); ++set) {
      const StatusOr<std::string> joined = WithDataLabels(key, history.sets[set]);
      SB_RETURN_IF_ERROR(add({series, set, history.set_at_step, std::nullopt, joined.status()},
                             joined.value_or(key)));
    }
    return OkStatus();
  }

  // A label of the series itself stays. If the selector names labels, only those are copied.
  StatusOr<std::string> WithDataLabels(const std::string& key, const InfoSet& set) const {
    SB_RETURN_IF_ERROR(set.ambiguity);
    std::map<std::string_view, std::string_view> copied;
    for (const uint32_t member : set.members) {
      for (const auto [name, value] : storage::LabelRange(info_keys_[member])) {
        const bool is_wanted =
            data_matchers_.empty() ||
            std::ranges::count(data_matchers_, name, &storage::Matcher::name) > 0;
        if (!is_wanted || name == storage::kNameLabel || !LabelValue(key, name).empty()) continue;
        if (copied.try_emplace(name, value).first->second != value) {
          return EvaluationError(
              "info found a conflicting label: the info series of {} differ in '{}'",
              DescribeKey(key), name);
        }
      }
    }
    std::vector<storage::Label> labels;
    for (const storage::Label label : storage::LabelRange(key)) labels.push_back(label);
    for (const auto& [name, value] : copied) labels.push_back({name, value});
    return storage::MakeKey(labels);
  }

  const Evaluator& evaluator_;
  const Expression& selector_;
  storage::Selector name_matchers_;
  storage::Selector data_matchers_;
  std::vector<std::string> info_keys_;
};

}  // namespace

Status CompleteInfoSelector(Expression& call) {
  call.operands.resize(2);
  Expression& infos = call.operands[1];
  infos.kind = Expression::Kind::kSelector;
  infos.type = Type::kInstantVector;
  infos.timing = SharedTiming(call.operands[0]).value_or(Timing());

  const auto asks_for_name = [](const storage::Matcher& matcher) {
    return IsNameMatcher(matcher) &&
           (matcher.op() == storage::MatchOp::kEqual || matcher.op() == storage::MatchOp::kRegex);
  };
  storage::Selector& selector = infos.selector;
  if (std::ranges::any_of(selector, asks_for_name)) return OkStatus();
  // Matchers that only rule out names choose among all the info metrics.
  const bool rules_out = std::ranges::any_of(selector, IsNameMatcher);
  SB_ASSIGN_OR_RETURN(
      storage::Matcher names,
      storage::Matcher::Make(std::string(storage::kNameLabel),
                             rules_out ? storage::MatchOp::kRegex : storage::MatchOp::kEqual,
                             rules_out ? ".+_info" : "target_info"));
  selector.push_back(std::move(names));
  return OkStatus();
}

StatusOr<Vector> Info(const Evaluator& evaluator, const Expression& call) {
  SB_ASSIGN_OR_RETURN(Vector base, evaluator.Evaluate(call.operands[0]));
  if (base.keys.empty()) return base;
  return InfoJoin(evaluator, call.operands[1]).Enrich(std::move(base));
}

}  // namespace silverback::query::promql
