#include "silverback/query/promql/operators.h"

#include <absl/container/flat_hash_map.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "silverback/query/promql/aggregations.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::query::promql {
namespace {

constexpr uint32_t kNone = UINT32_MAX;

// An arithmetic operator or a comparison, applied to rows.
struct Arithmetic {
  explicit Arithmetic(const Expression& binary)
      : op(binary.op),
        filters(IsComparison(op) && !binary.returns_bool),
        keeps_right(binary.operands[0].type == Type::kScalar) {}

  // `out` may be either input.
  void operator()(ConstRow left, ConstRow right, Row out) const {
    const auto compute = [&](const auto& of) {
      for (size_t i = 0; i < out.size(); ++i) {
        out[i] = IsAbsent(left[i]) || IsAbsent(right[i]) ? kAbsent : of(left[i], right[i]);
      }
    };
    const auto compare = [&](const auto& holds) {
      compute([&](double a, double b) {
        if (!filters) return holds(a, b) ? 1.0 : 0.0;
        return !holds(a, b) ? kAbsent : keeps_right ? b : a;
      });
    };
    switch (op) {
      case Operator::kAdd:
        return compute(std::plus());
      case Operator::kSubtract:
        return compute(std::minus());
      case Operator::kMultiply:
        return compute(std::multiplies());
      case Operator::kDivide:
        return compute(std::divides());
      case Operator::kModulo:
        return compute([](double a, double b) { return std::fmod(a, b); });
      case Operator::kPower:
        return compute([](double a, double b) { return std::pow(a, b); });
      case Operator::kAtan2:
        return compute([](double a, double b) { return std::atan2(a, b); });
      case Operator::kEqual:
        return compare(std::equal_to());
      case Operator::kNotEqual:
        return compare(std::not_equal_to());
      case Operator::kLess:
        return compare(std::less());
      case Operator::kLessOrEqual:
        return compare(std::less_equal());
      case Operator::kGreater:
        return compare(std::greater());
      default:
        return compare(std::greater_equal());
    }
  }

  Operator op;
  bool filters;      // A comparison without `bool` filters, and keeps metric names.
  bool keeps_right;  // A filter keeps the vector's value, and of two vectors the left one's.
};

StatusOr<Vector> WithScalar(const Evaluator& evaluator, const Expression& binary) {
  const Arithmetic apply(binary);
  const bool scalar_left = binary.operands[0].type == Type::kScalar;
  SB_ASSIGN_OR_RETURN(Rows scalar, evaluator.EvaluateScalar(binary.operands[scalar_left ? 0 : 1]));
  SB_ASSIGN_OR_RETURN(Vector vector, evaluator.Evaluate(binary.operands[scalar_left ? 1 : 0]));
  vector.fill = [=, fill = std::move(vector.fill)](size_t series, Worker& worker, Row out) {
    SB_RETURN_IF_ERROR(fill(series, worker, out));
    scalar_left ? apply(scalar[0], out, out) : apply(out, scalar[0], out);
    return worker.usage.AddWork(out.size());
  };
  if (!apply.filters) SB_RETURN_IF_ERROR(DropNames(evaluator.execution(), vector));
  return vector;
}

// Returns, for each of `keys`, the group that it matches, or kNone.
std::vector<uint32_t> Match(std::span<const std::string> keys, const LabelFilter& filter,
                            const Groups& groups) {
  absl::flat_hash_map<std::string_view, uint32_t> numbers;
  for (const std::string& key : groups.keys()) numbers.emplace(key, numbers.size());
  std::vector<uint32_t> matches;
  std::string signature;
  for (const std::string& key : keys) {
    signature.clear();
    filter.Apply(key, signature);
    const auto found = numbers.find(signature);
    matches.push_back(found == numbers.end() ? kNone : found->second);
  }
  return matches;
}

// Computes only the rows that `matches` names, and renumbers it to point at those.
StatusOr<Rows> ComputeMatched(const Evaluator& evaluator, const Vector& vector,
                              std::span<uint32_t> matches) {
  std::vector<uint32_t> rows(vector.keys.size(), kNone);
  std::vector<uint32_t> picked;
  for (uint32_t& match : matches) {
    if (match == kNone) continue;
    if (rows[match] == kNone) {
      rows[match] = picked.size();
      picked.push_back(match);
    }
    match = rows[match];
  }
  return ComputeRows(evaluator.execution(), vector, picked, evaluator.steps());
}

// Keeps the points of `kept` that have a match in `other`, or else those that have none.
Status FilterByMatch(const Evaluator& evaluator, const LabelFilter& filter, const Vector& other,
                     bool keeps_matched, Vector& kept) {
  Groups groups(other.keys, filter);
  std::vector<uint32_t> matches = Match(kept.keys, filter, groups);
  SB_ASSIGN_OR_RETURN(const Vector presence, Presence(evaluator, other.fill, std::move(groups)));
  SB_ASSIGN_OR_RETURN(const Rows rows, ComputeMatched(evaluator, presence, matches));
  kept.fill = [=, matches = std::move(matches), fill = std::move(kept.fill)](
                  size_t series, Worker& worker, Row out) {
    if (matches[series] == kNone) {
      if (!keeps_matched) return fill(series, worker, out);
      std::ranges::fill(out, kAbsent);
      return worker.usage.AddWork(out.size());
    }
    SB_RETURN_IF_ERROR(fill(series, worker, out));
    const ConstRow matched = rows[matches[series]];
    for (size_t step = 0; step < out.size(); ++step) {
      if (IsAbsent(matched[step]) == keeps_matched) out[step] = kAbsent;
    }
    return OkStatus();
  };
  return OkStatus();
}

StatusOr<Vector> Union(const Evaluator& evaluator, const LabelFilter& filter, Vector left,
                       Vector right) {
  if (left.keys.empty()) return right;
  if (right.keys.empty()) return left;
  SB_RETURN_IF_ERROR(Materialize(evaluator.execution(), evaluator.steps(), left));
  SB_RETURN_IF_ERROR(FilterByMatch(evaluator, filter, left, /*keeps_matched=*/false, right));
  left.fill = [split = left.keys.size(), first = std::move(left.fill),
               second = std::move(right.fill)](size_t series, Worker& worker, Row out) {
    return series < split ? first(series, worker, out) : second(series - split, worker, out);
  };
  std::ranges::move(right.keys, std::back_inserter(left.keys));
  SB_RETURN_IF_ERROR(MergeEqualKeys(evaluator.execution(), left));
  return left;
}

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

  // Returns a variant's row at the steps where `many` is present. The row may be in `scratch`.
  StatusOr<ConstRow> RowOf(uint32_t variant, ConstRow many, std::vector<double>& scratch) const {
    const auto found = shared_.find(groups_.GroupOf(variant));
    if (found == shared_.end()) return rows_[rows_of_[variant]];
    scratch.assign(many.size(), kAbsent);
    for (size_t step = 0; step < many.size(); ++step) {
      const Owner owner = found->second.owners[0][step];
      if (IsAbsent(many[step]) || owner.member == kNone) continue;
      if (owner.duplicate != kNone) {
        return EvaluationError(
            "many-to-many matching not allowed: {} and {} on the {} side both match {}; aggregate "
            "that side, or match on more labels",
            storage::DescribeKey(keys_[owner.member]), storage::DescribeKey(keys_[owner.duplicate]),
            name_, storage::DescribeKey(groups_.keys()[found->first]));
      }
      if (owner.variant == variant) scratch[step] = rows_[rows_of_[owner.member]][step];
    }
    return scratch;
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
      for (size_t step = 0; Owner & owner : shared.owners[0]) {
        if (IsAbsent(rows_[rows_of_[member]][step++])) continue;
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

std::string JoinedKey(const Expression& binary, bool keeps_name, const std::string& many,
                      const std::string& one) {
  std::string key;
  if (binary.many != ManySide::kNone) {
    key = many;
    if (!keeps_name) DropName(key);
  } else {
    const std::vector<std::string>& listed = binary.labels.names;
    for (const storage::Label label : storage::LabelRange(many)) {
      const bool is_listed = std::ranges::find(listed, label.name) != listed.end();
      if (is_listed == binary.labels.keeps_listed &&
          (keeps_name || label.name != storage::kNameLabel))
        PutLabel(key, label);
    }
  }
  for (const std::string& name : binary.copied_labels) {
    key = WithLabel(key, name, storage::LabelValue(one, name));
  }
  return key;
}

// Without group_left or group_right, the left side too may have one series for a signature.
// MergeEqualKeys finds most violations, but not those between series whose metric names differ and
// are kept.
Status CheckOneToOne(const Evaluator& evaluator, const LabelFilter& filter, Vector& result,
                     std::string_view advice) {
  Vector signatures{{}, {}};
  for (const std::string& key : result.keys) filter.Apply(key, signatures.keys.emplace_back());
  if (Groups(result.keys, filter).size() == result.keys.size()) return OkStatus();
  SB_RETURN_IF_ERROR(Materialize(evaluator.execution(), evaluator.steps(), result));
  signatures.fill = result.fill;
  SB_RETURN_IF_ERROR(MergeEqualKeys(evaluator.execution(), signatures, advice));
  return ComputeRows(evaluator.execution(), signatures, evaluator.steps()).status();
}

// If `are_distinct`, the results are known to be different series, even where their keys are equal.
StatusOr<Vector> Join(const Evaluator& evaluator, const Expression& binary, Vector many, Vector one,
                      bool are_distinct = false) {
  Execution& execution = evaluator.execution();
  const Arithmetic apply(binary);
  const bool swapped = binary.many == ManySide::kRight;
  if (swapped) std::swap(many, one);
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
      result.keys.push_back(
          JoinedKey(binary, apply.filters, many.keys[series], side.KeyOf(variant)));
      SB_RETURN_IF_ERROR(execution.ReserveKey(result.keys.back()));
    }
  }
  if (repeats) SB_RETURN_IF_ERROR(Materialize(execution, evaluator.steps(), many));
  result.fill = [apply, swapped, pairs = std::move(pairs), side = std::move(side),
                 fill = std::move(many.fill)](size_t pair, Worker& worker, Row out) {
    SB_RETURN_IF_ERROR(fill(pairs[pair].first, worker, out));
    std::vector<double> scratch;
    SB_ASSIGN_OR_RETURN(const ConstRow other, side.RowOf(pairs[pair].second, out, scratch));
    swapped ? apply(other, out, out) : apply(out, other, out);
    return worker.usage.AddWork(out.size());
  };

  if (are_distinct) return result;
  constexpr std::string_view kAdvice = "; many-to-one matching needs group_left or group_right";
  if (binary.many == ManySide::kNone && apply.filters) {
    SB_RETURN_IF_ERROR(CheckOneToOne(evaluator, binary.labels, result, kAdvice));
  }
  SB_RETURN_IF_ERROR(
      MergeEqualKeys(execution, result, binary.many == ManySide::kNone ? kAdvice : ""));
  return result;
}

}  // namespace

StatusOr<Vector> Negate(const Evaluator& evaluator, const Expression& negation) {
  SB_ASSIGN_OR_RETURN(Vector vector, evaluator.Evaluate(negation.operands[0]));
  Transform(vector, [](double value, size_t) { return -value; });
  SB_RETURN_IF_ERROR(DropNames(evaluator.execution(), vector));
  return vector;
}

bool CanProjectJoin(const Expression& expression) {
  if (IsTrim(expression.op) || expression.fill_left || expression.fill_right) return false;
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
  const auto has_copied_label = [&](const std::string& key) {
    return std::ranges::any_of(binary.copied_labels, [&](const std::string& name) {
      return !storage::LabelValue(key, name).empty();
    });
  };

  std::array<Vector, 2> sides;
  bool are_distinct = true;
  for (size_t i = 0; i < sides.size(); ++i) {
    const Execution::Savepoint savepoint = evaluator.execution().MakeSavepoint();
    SB_ASSIGN_OR_RETURN(sides[i], evaluator.EvaluateProjected(binary.operands[i], labels));
    const std::vector<std::string>& keys = sides[i].keys;
    const bool is_many = (i == 0) == (binary.many == ManySide::kLeft);
    if (is_many ? std::ranges::none_of(keys, has_copied_label)
                : Groups(keys, binary.labels).size() == keys.size())
      continue;

    are_distinct &= !is_many;
    sides[i] = {};
    evaluator.execution().ReleaseMemory(savepoint);
    SB_ASSIGN_OR_RETURN(sides[i], evaluator.Evaluate(binary.operands[i]));
  }
  return Join(evaluator, binary, std::move(sides[0]), std::move(sides[1]), are_distinct);
}

StatusOr<Vector> ApplyOperator(const Evaluator& evaluator, const Expression& binary) {
  if (IsTrim(binary.op) || binary.fill_left || binary.fill_right) {
    return Invalid("trim operators and fill values are not supported");
  }
  if (std::ranges::count(binary.operands, Type::kScalar, &Expression::type) > 0) {
    return WithScalar(evaluator, binary);
  }
  SB_ASSIGN_OR_RETURN(Vector left, evaluator.Evaluate(binary.operands[0]));
  SB_ASSIGN_OR_RETURN(Vector right, evaluator.Evaluate(binary.operands[1]));
  if (!IsSetOperator(binary.op)) return Join(evaluator, binary, std::move(left), std::move(right));
  if (binary.op == Operator::kOr) {
    return Union(evaluator, binary.labels, std::move(left), std::move(right));
  }
  SB_RETURN_IF_ERROR(
      FilterByMatch(evaluator, binary.labels, right, binary.op == Operator::kAnd, left));
  return left;
}

}  // namespace silverback::query::promql
