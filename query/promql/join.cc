#include "silverback/query/promql/join.h"

#include <absl/container/flat_hash_map.h>

#include <algorithm>
#include <array>

#include "silverback/query/promql/arithmetic.h"
#include "silverback/query/promql/set_operators.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::query::promql {
namespace {

// The side of a match that may have only one series for a signature at a step. Which one that is
// can change over time, and with it the labels that are copied from it.
class OneSide {
 public:
  // Computes the series of the groups that `matches` names.
  static StatusOr<OneSide> Make(const Evaluator& evaluator, const Expression& binary, Vector vector,
                                Groups groups, std::span<const uint32_t> matches) {
    OneSide side(binary, std::move(vector.keys), std::move(groups));
    std::vector<uint32_t> picked;
    for (const uint32_t group : matches) {
      if (group == kNone || side.rows_of_[side.groups_.MembersOf(group)[0]] != kNone) continue;
      for (const uint32_t member : side.groups_.MembersOf(group)) {
        side.rows_of_[member] = picked.size();
        picked.push_back(member);
      }
    }
    SB_ASSIGN_OR_RETURN(side.rows_,
                        ComputeRows(evaluator.execution(), vector, picked, evaluator.steps()));
    for (size_t group = 0; group < side.groups_.size(); ++group) {
      SB_RETURN_IF_ERROR(side.FindOwners(evaluator, binary, group));
    }
    return side;
  }

  // Returns one member for each set of copied labels that the group has at some step.
  std::span<const uint32_t> VariantsOf(uint32_t group) const {
    const auto found = shared_.find(group);
    return found == shared_.end() ? groups_.MembersOf(group) : found->second.variants;
  }
  const std::string& KeyOf(uint32_t member) const { return keys_[member]; }

  // Applies an operator to a row of the "many" side and to a variant.
  Status Apply(const Arithmetic& apply, uint32_t variant, Worker& worker, Row out,
               HistogramRow& histograms) const {
    const auto found = shared_.find(groups_.GroupOf(variant));
    if (found == shared_.end()) {
      const uint32_t row = rows_of_[variant];
      return apply(rows_[row], rows_.HistogramsOf(row), worker, out, histograms);
    }
    std::vector<double> own(out.size(), kAbsent);
    ScratchRow own_histograms(worker);
    for (size_t step = 0; step < out.size(); ++step) {
      const Owner owner = found->second.owners[0][step];
      if (!IsPresent(out, histograms, step) || owner.member == kNone) continue;
      if (owner.duplicate != kNone) {
        return EvaluationError(
            "many-to-many matching not allowed: {} and {} on the {} side both match {}; aggregate "
            "that side, or match on more labels",
            storage::DescribeKey(keys_[owner.member]), storage::DescribeKey(keys_[owner.duplicate]),
            name_, storage::DescribeKey(groups_.keys()[found->first]));
      }
      if (owner.variant != variant) continue;
      const uint32_t row = rows_of_[owner.member];
      own[step] = rows_[row][step];
      if (const FloatHistogram* histogram = rows_.HistogramsOf(row).At(step))
        SB_RETURN_IF_ERROR(own_histograms.Copy(step, *histogram));
    }
    return apply(own, own_histograms, worker, out, histograms);
  }

 private:
  struct Owner {
    uint32_t member = kNone;
    uint32_t variant = kNone;
    uint32_t duplicate = kNone;
  };
  // A signature with several series.
  struct Shared {
    Table<Owner> owners;  // For each step.
    std::vector<uint32_t> variants;
  };

  OneSide(const Expression& binary, std::vector<std::string> keys, Groups groups)
      : name_(binary.many == ManySide::kRight ? "left" : "right"),
        keys_(std::move(keys)),
        groups_(std::move(groups)),
        rows_of_(keys_.size(), kNone) {}

  Status FindOwners(const Evaluator& evaluator, const Expression& binary, size_t group) {
    const std::span<const uint32_t> members = groups_.MembersOf(group);
    if (members.size() == 1 || rows_of_[members[0]] == kNone) return OkStatus();
    Shared& shared = shared_[group];
    SB_ASSIGN_OR_RETURN(shared.owners,
                        Table<Owner>::Make(evaluator.execution().budget(), 1, evaluator.steps()));
    const LabelFilter copied{binary.copied_labels};
    absl::flat_hash_map<std::string, uint32_t> variants;
    for (const uint32_t member : members) {
      uint32_t variant = kNone;
      const ConstRow row = rows_[rows_of_[member]];
      const HistogramRow& histograms = rows_.HistogramsOf(rows_of_[member]);
      for (size_t step = 0; Owner & owner : shared.owners[0]) {
        if (!IsPresent(row, histograms, step++)) continue;
        if (owner.member != kNone) {
          owner.duplicate = member;
          continue;
        }
        if (variant == kNone) {
          std::string labels;
          copied.Apply(keys_[member], labels);
          variant = variants.try_emplace(labels, member).first->second;
          if (variant == member) shared.variants.push_back(member);
        }
        owner = {member, variant};
      }
    }
    return OkStatus();
  }

  std::string_view name_;
  std::vector<std::string> keys_;
  Groups groups_;
  std::vector<uint32_t> rows_of_;
  Rows rows_;
  absl::flat_hash_map<uint32_t, Shared> shared_;
};

// How the two sides of a match become results.
struct Pairing {
  const Evaluator& evaluator;
  const Expression& binary;
  bool keeps_names;
  // A trial filters nothing, and labels a one-to-one result with just what was matched on.
  bool is_trial = false;

  Arithmetic ArithmeticOn(bool many_side) const {
    const Arithmetic apply(binary,
                           /*replaces_left=*/many_side != (binary.many == ManySide::kRight));
    return is_trial ? apply.WithoutFilter() : apply;
  }
};

std::string JoinedKey(const Pairing& pairing, const std::string& many, const std::string& one) {
  const Expression& binary = pairing.binary;
  std::string key;
  if (binary.many != ManySide::kNone) {
    key = many;
  } else if (pairing.is_trial) {
    binary.labels.Apply(many, key);
  } else {
    const std::vector<std::string>& listed = binary.labels.names;
    for (const storage::Label label : storage::LabelRange(many)) {
      const bool is_listed = std::ranges::find(listed, label.name) != listed.end();
      if (is_listed == binary.labels.keeps_listed) PutLabel(key, label);
    }
  }
  if (!pairing.keeps_names) DropName(key);
  for (const std::string& name : binary.copied_labels) {
    key = WithLabel(key, name, storage::LabelValue(one, name));
  }
  return key;
}

// Returns the results for the series that have a match. Their keys may repeat.
StatusOr<Vector> JoinMatched(const Pairing& pairing, Vector many, Vector one) {
  const Evaluator& evaluator = pairing.evaluator;
  const Expression& binary = pairing.binary;
  Execution& execution = evaluator.execution();
  Groups groups(one.keys, binary.labels);
  const std::vector<uint32_t> matches = Match(many.keys, binary.labels, groups);
  SB_ASSIGN_OR_RETURN(OneSide side,
                      OneSide::Make(evaluator, binary, std::move(one), std::move(groups), matches));

  Vector result{{}, {}, many.ordered};
  std::vector<std::pair<uint32_t, uint32_t>> pairs;
  bool repeats = false;
  for (uint32_t series = 0; series < matches.size(); ++series) {
    if (matches[series] == kNone) continue;
    repeats |= side.VariantsOf(matches[series]).size() > 1;
    for (const uint32_t variant : side.VariantsOf(matches[series])) {
      pairs.emplace_back(series, variant);
      result.keys.push_back(JoinedKey(pairing, many.keys[series], side.KeyOf(variant)));
      SB_RETURN_IF_ERROR(execution.ReserveKey(result.keys.back()));
    }
  }
  if (repeats) SB_RETURN_IF_ERROR(Materialize(execution, evaluator.steps(), many));
  result.fill = [apply = pairing.ArithmeticOn(/*many_side=*/true), pairs = std::move(pairs),
                 side = std::move(side), fill = std::move(many.fill)](
                    size_t pair, Worker& worker, Row out, HistogramRow& histograms) {
    SB_RETURN_IF_ERROR(fill(pairs[pair].first, worker, out, histograms));
    return side.Apply(apply, pairs[pair].second, worker, out, histograms);
  };
  return result;
}

// Returns the results for the points of one side that have no match in `other`. They are paired
// with `value`, whose labels are those that a match would have shared.
StatusOr<Vector> JoinUnmatched(const Pairing& pairing, bool many_side, Vector side,
                               const Vector& other, double value) {
  const Evaluator& evaluator = pairing.evaluator;
  const Expression& binary = pairing.binary;
  SB_RETURN_IF_ERROR(FilterByMatch(evaluator, binary.labels, other, /*keeps_matched=*/false, side));
  for (std::string& key : side.keys) {
    std::string shared;
    binary.labels.Apply(key, shared);
    key = JoinedKey(pairing, many_side ? key : shared, many_side ? shared : key);
    SB_RETURN_IF_ERROR(evaluator.execution().ReserveKey(key));
  }
  SB_ASSIGN_OR_RETURN(Rows constant,
                      Rows::Make(evaluator.execution().budget(), 1, evaluator.steps()));
  std::ranges::fill(constant[0], value);
  pairing.ArithmeticOn(many_side).ToVector(std::move(constant), side);
  return side;
}

// With a fill value, both sides must be materialized. As in Prometheus, fill_left stands in for the
// "many" side, even if group_right has put that on the right.
StatusOr<Vector> JoinAll(const Pairing& pairing, Vector many, Vector one) {
  const Expression& binary = pairing.binary;
  if (!binary.fill_left && !binary.fill_right)
    return JoinMatched(pairing, std::move(many), std::move(one));
  SB_ASSIGN_OR_RETURN(Vector result, JoinMatched(pairing, many, one));
  if (binary.fill_right) {
    SB_ASSIGN_OR_RETURN(Vector more,
                        JoinUnmatched(pairing, /*many_side=*/true, many, one, *binary.fill_right));
    Append(result, std::move(more));
  }
  if (binary.fill_left) {
    SB_ASSIGN_OR_RETURN(Vector more,
                        JoinUnmatched(pairing, /*many_side=*/false, one, many, *binary.fill_left));
    Append(result, std::move(more));
  }
  result.ordered = false;
  return result;
}

bool HasCopiedLabel(const Expression& binary, std::span<const std::string> keys) {
  return std::ranges::any_of(binary.copied_labels, [&](const std::string& name) {
    return std::ranges::any_of(
        keys, [&](const std::string& key) { return !storage::LabelValue(key, name).empty(); });
  });
}

// Returns whether two series of the "many" side might be ambiguous although they keep their names.
bool MayBeAmbiguous(const Expression& binary, std::span<const std::string> many) {
  return binary.many == ManySide::kNone ? Groups(many, binary.labels).size() < many.size()
                                        : HasCopiedLabel(binary, many);
}

}  // namespace

StatusOr<Vector> Join(const Evaluator& evaluator, const Expression& binary, Vector left,
                      Vector right, bool are_distinct) {
  Execution& execution = evaluator.execution();
  Vector& many = binary.many == ManySide::kRight ? right : left;
  Vector& one = binary.many == ManySide::kRight ? left : right;
  const std::string_view advice = binary.many == ManySide::kNone
                                      ? "; many-to-one matching needs group_left or group_right"
                                      : "";
  const bool keeps_names = Arithmetic(binary, /*replaces_left=*/true).keeps_names();
  const bool needs_check = keeps_names && !are_distinct && MayBeAmbiguous(binary, many.keys);
  if (needs_check || binary.fill_left || binary.fill_right) {
    SB_RETURN_IF_ERROR(Materialize(execution, evaluator.steps(), many));
    SB_RETURN_IF_ERROR(Materialize(execution, evaluator.steps(), one));
  }
  // An ambiguous match is an error even if its results are filtered out, or differ in names that
  // are not matched on. A trial without the filter and those names finds it.
  if (needs_check) {
    const Pairing trial{evaluator, binary, keeps_names, /*is_trial=*/true};
    SB_ASSIGN_OR_RETURN(Vector matches, JoinAll(trial, many, one));
    SB_RETURN_IF_ERROR(MergeEqualKeys(execution, matches, advice));
    SB_RETURN_IF_ERROR(VisitRows(execution, matches, AllPositions(matches.keys.size()),
                                 evaluator.steps(), [](uint32_t, ConstRow) { return OkStatus(); }));
  }
  SB_ASSIGN_OR_RETURN(Vector result,
                      JoinAll({evaluator, binary, keeps_names}, std::move(many), std::move(one)));
  if (!are_distinct) SB_RETURN_IF_ERROR(MergeEqualKeys(execution, result, advice));
  return result;
}

bool CanProjectJoin(const Expression& expression) {
  if (expression.fill_left || expression.fill_right) return false;
  return expression.kind == Expression::Kind::kBinary && expression.many != ManySide::kNone &&
         expression.labels.keeps_listed && std::ranges::all_of(expression.operands, IsOfOneMetric);
}

// Two results can collide only if the "many" side has a label that is copied over it, and the "one"
// side can be ambiguous only if two of its series match alike. Such a side is selected again with
// whole keys, which decide that, and which the error names.
StatusOr<Vector> ProjectedJoin(const Evaluator& evaluator, const Expression& binary,
                               std::vector<std::string> labels) {
  labels.insert(labels.end(), binary.labels.names.begin(), binary.labels.names.end());
  labels.insert(labels.end(), binary.copied_labels.begin(), binary.copied_labels.end());

  std::array<Vector, 2> sides;
  bool are_distinct = true;
  for (size_t i = 0; i < sides.size(); ++i) {
    const Execution::Savepoint savepoint = evaluator.execution().MakeSavepoint();
    SB_ASSIGN_OR_RETURN(sides[i], evaluator.EvaluateProjected(binary.operands[i], labels));
    const std::vector<std::string>& keys = sides[i].keys;
    const bool is_many = (i == 0) == (binary.many == ManySide::kLeft);
    if (is_many ? !HasCopiedLabel(binary, keys) : Groups(keys, binary.labels).size() == keys.size())
      continue;

    are_distinct &= !is_many;
    sides[i] = {};
    evaluator.execution().ReleaseMemory(savepoint);
    SB_ASSIGN_OR_RETURN(sides[i], evaluator.Evaluate(binary.operands[i]));
  }
  return Join(evaluator, binary, std::move(sides[0]), std::move(sides[1]), are_distinct);
}

}  // namespace silverback::query::promql
