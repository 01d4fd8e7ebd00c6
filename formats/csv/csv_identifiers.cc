#include "silverback/formats/csv/csv_identifiers.h"

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>
#include <re2/re2.h>

#include <algorithm>
#include <bit>
#include <numeric>
#include <utility>

#include "silverback/formats/csv/csv_cells.h"

namespace silverback::formats {
namespace {

// Takes the place of the real sink while times are read on trial.
struct SilentSink final : SampleSink {
  StatusOr<uint32_t> Define(const Series& /*series*/) override { return 0; }
  Status Add(uint32_t /*series*/, SampleSpan /*samples*/) override { return OkStatus(); }
  void ReportProblem(const std::string& /*message*/) override {}
};

// Reads the labels and the time of rows, without storing anything.
class RowKeyReader {
 public:
  struct Key {
    uint32_t labels;
    int64_t time;
  };

  RowKeyReader(const CsvLayout& layout, const ReadOptions& options)
      : layout_(layout), times_(layout.time_format, options, sink_) {}

  std::optional<Key> Read(CsvRow& row) {
    row.cells.resize(layout_.width);
    layout_.JoinLabels(row, labels_);
    const StatusOr<int64_t> time = times_.Read(row.cells, layout_.time_column, labels_);
    if (!time.ok()) return std::nullopt;
    return Key{numbers_.try_emplace(labels_, numbers_.size()).first->second, *time};
  }

 private:
  const CsvLayout& layout_;
  SilentSink sink_;
  TimeColumnReader times_;
  std::string labels_;
  absl::flat_hash_map<std::string, uint32_t> numbers_;
};

class IdentifierFinder {
 public:
  IdentifierFinder(PreviewRows data, const ReadOptions& options, CsvLayout& layout)
      : layout_(layout) {
    RowKeyReader keys(layout, options);
    absl::flat_hash_map<std::pair<uint32_t, int64_t>, std::vector<const PreviewRow*>> groups;
    std::vector<int64_t> times;
    for (const PreviewRow& row : data) {
      CsvRow cells{row.line, {row.cells.begin(), row.cells.end()}};
      const std::optional<RowKeyReader::Key> key = keys.Read(cells);
      if (!key) continue;
      if (key->labels == 0) times.push_back(key->time);
      std::vector<const PreviewRow*>& group = groups[{key->labels, key->time}];
      // A row that is there twice loses nothing.
      if (std::ranges::any_of(group, [&](const auto* other) { return other->cells == row.cells; }))
        continue;
      if (!group.empty() && repeats_++ == 0) first_repeat_ = row.line;
      group.push_back(&row);
      largest_group_ = std::max(largest_group_, group.size());
      rows_.push_back({&row, group[0]->line});
    }
    layout.is_backwards = !times.empty() && times.back() < times.front();
  }

  uint64_t first_repeat() const { return first_repeat_; }

  // Returns the fewest columns that tell apart the rows of each time, or none.
  std::vector<CsvLayout::Suspect> FindInPreview() const {
    constexpr size_t kMaxCandidates = 6;
    if (repeats_ == 0) return {};
    std::vector<Profile> candidates = Profiles();
    std::erase_if(candidates, [&](const Profile& column) {
      return column.distinct < 2 || (column.distinct > 2 * largest_group_ &&
                                     column.suspect.name != IdentifierName::kCertain);
    });
    candidates.resize(std::min(candidates.size(), kMaxCandidates));
    std::vector<unsigned> subsets((1U << candidates.size()) - 1);
    std::iota(subsets.begin(), subsets.end(), 1);
    std::ranges::stable_sort(subsets, {}, [](unsigned subset) { return std::popcount(subset); });
    std::vector<CsvLayout::Suspect> doubtful;
    for (const unsigned subset : subsets) {
      std::vector<Profile> columns;
      std::vector<CsvLayout::Suspect> suspects;
      for (size_t i = 0; i < candidates.size(); ++i) {
        if ((subset >> i & 1) == 0) continue;
        columns.push_back(candidates[i]);
        suspects.push_back(candidates[i].suspect);
      }
      const Verdict verdict = IdentifySeries(columns);
      if (verdict == Verdict::kYes) return suspects;
      if (verdict == Verdict::kPerhaps && doubtful.empty()) doubtful = std::move(suspects);
    }
    // Whatever their headers say, the user must choose.
    for (CsvLayout::Suspect& suspect : doubtful) suspect.name = IdentifierName::kNone;
    return doubtful;
  }

  // Returns the columns that may turn out to be identifiers after the preview.
  std::vector<CsvLayout::Suspect> FindSuspects() const {
    constexpr size_t kMaxSuspects = 4;
    constexpr size_t kMinRunLength = 100;
    std::vector<CsvLayout::Suspect> suspects;
    if (layout_.values.size() < 2) return suspects;
    for (const Profile& column : Profiles()) {
      const IdentifierName name = column.suspect.name;
      const bool is_steady = name == IdentifierName::kCertain ? column.distinct * 2 <= rows_.size()
                             : name == IdentifierName::kLikely
                                 ? column.changes * kMinRunLength <= rows_.size()
                                 : column.distinct == 1;
      if (is_steady && column.is_value && column.is_whole && suspects.size() < kMaxSuspects)
        suspects.push_back(column.suspect);
    }
    return suspects;
  }

 private:
  enum class Verdict : uint8_t { kNo, kPerhaps, kYes };
  struct Row {
    const PreviewRow* cells;
    uint64_t group;  // The first line with the same labels and time.
  };
  struct Profile {
    CsvLayout::Suspect suspect{};
    bool is_value = false;  // Otherwise it is left out.
    bool is_whole = true;
    int64_t largest = 0;
    size_t distinct = 0;
    size_t changes = 0;
  };

  Profile ProfileOf(const CsvLayout::Column& column, bool is_value) const {
    Profile profile{{column.index, KindOfName(layout_.HeaderOf(column.index)), column.is_declared},
                    is_value};
    absl::flat_hash_set<std::string_view> cells;
    for (size_t i = 0; i < rows_.size(); ++i) {
      const std::string& cell = (*rows_[i].cells)[column.index];
      const std::optional<int64_t> number = ParseWholeNumber(cell);
      profile.is_whole &= number.has_value();
      profile.largest = std::max(profile.largest, number.value_or(0));
      profile.changes += i > 0 && cell != (*rows_[i - 1].cells)[column.index] ? 1 : 0;
      cells.insert(cell);
    }
    profile.distinct = cells.size();
    if (!profile.is_whole && profile.suspect.name == IdentifierName::kLikely)
      profile.suspect.name = IdentifierName::kNone;
    return profile;
  }

  // The columns that are not labels, the likeliest identifiers first.
  std::vector<Profile> Profiles() const {
    std::vector<Profile> profiles;
    profiles.reserve(layout_.values.size() + layout_.left_out.size());
    for (const CsvLayout::Column& column : layout_.values)
      profiles.push_back(ProfileOf(column, true));
    for (const CsvLayout::Column& column : layout_.left_out)
      profiles.push_back(ProfileOf(column, false));
    std::ranges::stable_sort(profiles, std::greater(),
                             [](const Profile& profile) { return profile.suspect.name; });
    return profiles;
  }

  // Readings, too, differ between two rows of one time. But identifiers are few, and each of them
  // shares most of its times with the others.
  Verdict IdentifySeries(const std::vector<Profile>& columns) const {
    if (std::ranges::count(columns, true, &Profile::is_value) == std::ssize(layout_.values))
      return Verdict::kNo;
    absl::flat_hash_map<std::string, size_t> counts;
    absl::flat_hash_set<std::pair<uint64_t, std::string>> samples;
    size_t commonest = 0;
    for (const Row& row : rows_) {
      std::string identifier;
      for (const Profile& column : columns)
        (identifier += (*row.cells)[column.suspect.index]) += '\xff';
      commonest = std::max(commonest, ++counts[identifier]);
      samples.emplace(row.group, std::move(identifier));
    }
    if ((rows_.size() - samples.size()) * 10 > repeats_) return Verdict::kNo;
    const auto all = [&](auto predicate) { return std::ranges::all_of(columns, predicate); };
    const bool recur = counts.size() * 2 <= rows_.size();
    const bool are_certain =
        all([](const Profile& column) { return column.suspect.name == IdentifierName::kCertain; });
    if (are_certain && recur) return Verdict::kYes;
    if (counts.size() > 2 * largest_group_ || repeats_ * 3 < (rows_.size() - commonest) * 2)
      return Verdict::kNo;
    // The preview may hold too few times for an identifier to recur.
    constexpr size_t kManyRows = 16;
    const auto is_plain = [&](const Profile& column) {
      const bool counts_up = column.suspect.name == IdentifierName::kLikely &&
                             std::cmp_less_equal(column.largest, column.distinct);
      return column.is_whole &&
             (counts_up || largest_group_ >= kManyRows ||
              (largest_group_ > 2 && column.suspect.name != IdentifierName::kNone));
    };
    if (recur || are_certain || all(is_plain)) return Verdict::kYes;
    const auto is_possible = [&](const Profile& column) {
      return column.is_whole &&
             (column.suspect.name != IdentifierName::kNone || largest_group_ == rows_.size());
    };
    return all(is_possible) ? Verdict::kPerhaps : Verdict::kNo;
  }

  const CsvLayout& layout_;
  std::vector<Row> rows_;
  size_t repeats_ = 0;
  size_t largest_group_ = 0;
  uint64_t first_repeat_ = 0;
};

// Calls `visit` with each row of data, until it returns true. Returns whether it did.
template <typename Visit>
StatusOr<bool> AnyRow(LineReader& lines, const CsvLayout& layout, Visit visit) {
  SB_RETURN_IF_ERROR(lines.Rewind());
  CsvRowReader reader(lines, layout.separator);
  // An error in a later row is reported when the rows before it have been stored.
  for (CsvRow row; reader.Next(row).value_or(false);) {
    if (row.line >= layout.first_data_line && row.cells.size() >= layout.width && visit(row))
      return true;
  }
  return false;
}

// Reads the whole file for a suspect with an identifier's name, so that it is a label from the
// first row on.
StatusOr<std::vector<size_t>> FindAfterPreview(LineReader& lines, const PreviewRow& first,
                                               const ReadOptions& options, CsvLayout& layout) {
  std::vector<size_t> named;
  for (const CsvLayout::Suspect& suspect : layout.suspects) {
    if (suspect.name != IdentifierName::kNone && !suspect.is_declared)
      named.push_back(suspect.index);
  }
  if (named.empty()) return named;
  // Most such columns never change, which is quicker to see.
  SB_ASSIGN_OR_RETURN(const bool changes, AnyRow(lines, layout, [&](const CsvRow& row) {
                        return std::ranges::any_of(named, [&](size_t i) {
                          return WithoutBlanks(row.cells[i]) != first[i];
                        });
                      }));
  if (!changes) {
    std::erase_if(layout.suspects, [&](const CsvLayout::Suspect& suspect) {
      return std::ranges::count(named, suspect.index) > 0;
    });
    return std::vector<size_t>();
  }
  RowKeyReader keys(layout, options);
  SuspectWatcher watcher(layout);
  const CsvLayout::Suspect* found = nullptr;
  uint64_t line = 0;
  const auto repeats = [&](CsvRow& row) {
    const std::optional<RowKeyReader::Key> key = keys.Read(row);
    if (key) found = watcher.Check(key->labels, key->time, row);
    line = row.line;
    return found != nullptr || watcher.empty();
  };
  SB_RETURN_IF_ERROR(AnyRow(lines, layout, repeats).status());
  layout.suspects.clear();
  if (found == nullptr) return std::vector<size_t>();
  if (found->name == IdentifierName::kNone)
    return RepeatedRowsError(lines.name(), line, layout, {found->index});
  return std::vector{found->index};
}

}  // namespace

IdentifierName KindOfName(std::string_view header) {
  static const RE2 kCertain(
      R"((?i:(.*[ _.-])?id|id[ _.-].*|(sensor|station|device|site|node|meter|user|host)id|)"
      R"((.*[ _.-])?station([ _.-]?(no|nr|number|code))?|stn|fips|zip([ _]?code)?)|.*[a-z]I[dD])");
  static const RE2 kLikely(
      R"((?i)(.*[ _.-])?(no|nr|num|number|code|index)\.?|(cpu|core|gpu|socket|disk|sensor|device|)"
      R"(node|host|server|site|store|meter|channel|port|unit|machine|turbine|probe|zone|room|floor|)"
      R"(rack|slot|lane|line|route|stage|shard|partition|worker|thread|pid|serial|region) ?#?)");
  const std::string name(header);
  return RE2::FullMatch(name, kCertain)  ? IdentifierName::kCertain
         : RE2::FullMatch(name, kLikely) ? IdentifierName::kLikely
                                         : IdentifierName::kNone;
}

StatusOr<std::vector<size_t>> FindIdentifiers(LineReader& lines, PreviewRows data, bool is_whole,
                                              const ReadOptions& options, CsvLayout& layout) {
  std::vector<size_t> columns;
  if (data.empty() || layout.is_flux || layout.values.size() + layout.left_out.size() < 2)
    return columns;
  const IdentifierFinder finder(data, options, layout);
  const std::vector<CsvLayout::Suspect> found = finder.FindInPreview();
  if (found.empty() && !is_whole) {
    layout.suspects = finder.FindSuspects();
    return FindAfterPreview(lines, data[0], options, layout);
  }
  if (std::ranges::any_of(found, &CsvLayout::Suspect::is_declared)) return columns;
  columns.reserve(found.size());
  for (const CsvLayout::Suspect& suspect : found) columns.push_back(suspect.index);
  if (std::ranges::count(found, IdentifierName::kNone, &CsvLayout::Suspect::name) > 0)
    return RepeatedRowsError(lines.name(), finder.first_repeat(), layout, columns);
  return columns;
}

Status RepeatedRowsError(const std::string& file_name, uint64_t line, const CsvLayout& layout,
                         const std::vector<size_t>& columns) {
  const bool is_value =
      std::ranges::count(layout.values, columns[0], &CsvLayout::Column::index) > 0;
  return Invalid(
      "{}:{}: this row would replace an earlier one of the same time, though column {} tells them "
      "apart; give {}, or {} to keep only the last of such rows",
      file_name, line, columns[0] + 1, layout.Flags("--label", columns),
      layout.Flags(is_value ? "--value" : "--skip", {columns[0]}));
}

SuspectWatcher::SuspectWatcher(const CsvLayout& layout) : is_backwards_(layout.is_backwards) {
  for (const CsvLayout::Suspect& suspect : layout.suspects) watched_.push_back({suspect, {}});
}

const CsvLayout::Suspect* SuspectWatcher::Check(uint32_t labels, int64_t time, const CsvRow& row) {
  // A column that changes more often than this while the times go on holds readings.
  constexpr int kMaxChanges = 2;
  const int64_t before = repeats_.duplicates();
  repeats_.Add(labels, time);
  const bool is_repeat = repeats_.duplicates() > before;
  if (labels == last_times_.size()) {
    last_times_.push_back(time);
    for (Watched& watched : watched_)
      watched.courses.push_back({std::string(row.cells[watched.suspect.index])});
  }
  const int64_t last = std::exchange(last_times_[labels], time);
  for (auto watched = watched_.begin(); watched != watched_.end();) {
    Course& course = watched->courses[labels];
    if (const std::string_view cell = row.cells[watched->suspect.index]; cell != course.cell) {
      course.cell = cell;
      course.has_restarted = watched->suspect.name == IdentifierName::kCertain || is_repeat ||
                             (is_backwards_ ? time > last : time < last);
      watched->changes += course.has_restarted ? 0 : 1;
    }
    if (is_repeat && course.has_restarted) {
      if (!watched->suspect.is_declared) return &watched->suspect;
      // The user has chosen to keep only the last of such rows.
      watched_.clear();
      return nullptr;
    }
    watched = watched->changes > kMaxChanges ? watched_.erase(watched) : watched + 1;
  }
  return nullptr;
}

}  // namespace silverback::formats
