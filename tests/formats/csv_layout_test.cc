#include <fstream>
#include <random>

#include "silverback/formats/sample_file.h"
#include "silverback/formats/text/quantity_text.h"
#include "silverback/formats/text/value_text.h"
#include "tests/support/checks.h"
#include "tests/support/temp_folder.h"

namespace silverback::test {
namespace {

using testing::HasSubstr;
using testing::Not;
using CsvCase = std::pair<const char*, const char*>;

// Lists samples as "series time value", without the zeros that end a time.
struct CsvListing final : formats::SampleSink {
  StatusOr<uint32_t> Define(const formats::Series& series) override {
    names.push_back(series.ToString());
    std::erase(names.back(), '"');
    return names.size() - 1;
  }
  Status Add(uint32_t series, SampleSpan samples) override {
    text += (text.empty() ? "" : "; ") + names[series] + " ";
    formats::AppendIsoTime(text, samples.times[0]);
    for (const std::string_view zeros : {"Z", ":00", "T00:00"}) {
      if (text.ends_with(zeros)) text.erase(text.size() - zeros.size());
    }
    formats::AppendValue(text += ' ', samples.values[0]);
    return OkStatus();
  }
  void ReportProblem(const std::string& message) override { text += " ! " + message; }

  std::vector<std::string> names;
  std::string text;
};

std::string ListCsv(const std::string& content, const formats::ReadOptions& options = {}) {
  const TempFolder folder;
  const std::string path = folder.path() + "/data.csv";
  std::ofstream(path) << content;
  formats::LineReader lines = Must(formats::LineReader::Open(path));
  CsvListing listing;
  const Status status = ReadSampleFile(lines, options, listing);
  if (!status.ok()) listing.ReportProblem(std::string(status.message()));
  return listing.text;
}

TEST(CsvTimes, APeriodIsStoredAtItsStart) {
  const CsvCase cases[] = {{"2023-02", "2023-02-01"},    {"2023/2", "2023-02-01"},
                           {"Feb 2023", "2023-02-01"},   {"February 2023", "2023-02-01"},
                           {"2023 FEB", "2023-02-01"},   {"März 2023", "2023-03-01"},
                           {"2023M02", "2023-02-01"},    {"02/2023", "2023-02-01"},
                           {"02.2023", "2023-02-01"},    {"Feb-23", "2023-02-01"},
                           {"202302", "2023-02-01"},     {"2023年2月", "2023-02-01"},
                           {"2023-Q2", "2023-04-01"},    {"Q4 2023", "2023-10-01"},
                           {"3Q2023", "2023-07-01"},     {"2023-H2", "2023-07-01"},
                           {"1958", "1958-01-01"},       {"2020-W01", "2019-12-30"},
                           {"2020-W53-7", "2021-01-03"}, {"2024-060", "2024-02-29"},
                           {"19370114", "1937-01-14"},   {"2023011405", "2023-01-14T05:00"},
                           {"2023011424", "2023-01-15"}, {"2023-01-14T05", "2023-01-14T05:00"}};
  for (const auto& [cell, start] : cases) {
    for (const char mark : {',', ';', '\t'}) {
      EXPECT_EQ(ListCsv(fmt::format("Month{0}v\n{1}{0}7\n", mark, cell)),
                fmt::format("v {} 7", start));
    }
  }
}

TEST(CsvTimes, ReadsPeriodsAndSplitTimes) {
  const CsvCase cases[] = {
      {"when,v\nJan-23,1\nFeb-23,2\n", "v 2023-01-01 1; v 2023-02-01 2"},
      {"2023-01,1\n", "data 2023-01-01 1"},
      {"Year,people\n2020,331000000\n", "people 2020-01-01 331000000"},
      {"Updated,2024-05-01\nMonth,v\n2023-01,1\n2023-02,2\n", "v 2023-01-01 1; v 2023-02-01 2"},
      {"x;MESS_DATUM\n1.5;2023011400\n", "x 2023-01-14 1.5"},
      {"v,Second,Minute,Hour,Day,Month,Year\n7,6.5,5,4,3,2,2023\n", "v 2023-02-03T04:05:06.500 7"},
      {"year,month,v\n1949,January,1\n", "v 1949-01-01 1"},
      {"Jahr;Monat;Tag;v\n2023;Dez;24;1,5\n", "v 2023-12-24 1.5"},
      {"YEAR,DOY,HR,v\n2024,366,24,1\n", "v 2025-01-01 1"},
      {"Year,Quarter,v\n2023,Q3,1\n", "v 2023-07-01 1"},
      {"Year,Period,v\n2023,M03,1\n", "v 2023-03-01 1"},
      {"iso_year,iso_week,v\n2023,2,1\n", "v 2023-01-09 1"},
      {"obs_year,obs_month,v\n2023,2.0,1\n", "v 2023-02-01 1"},
      {"year,month,v\n2023.0,2.0e+00,1\n", "v 2023-02-01 1"},
      {"month,day,v\n2023-02,3,1\n", "v 2023-02-03 1"},
      {"year,month,day,time,v\n2023,2,3,04:05,1\n", "v 2023-02-03T04:05 1"},
      {"year,month,day,hour,min,max\n2023,2,3,4,5,6\n",
       "min 2023-02-03T04:00 5; max 2023-02-03T04:00 6"},
      {"#YY MM DD hh mm v\n#yr mo dy hr mn m/s\n2023 02 03 04 50 1\n2023 02 03 05 50 2\n",
       "v 2023-02-03T04:50 1; v 2023-02-03T05:50 2"},
      {"YY,MM,DD,v\n98,2,3,1\n", "v 1998-02-03 1"},
      {"Date,v,Hour\n2023-01-14,1,24\n", "v 2023-01-15 1"},
      {"Date,Hour Ending,v\n2023-01-14,24:00,1\n", "v 2023-01-15 1"},
      {"date,hhmm,v\n2023-01-14,930,1\n", "v 2023-01-14T09:30 1"},
      {"date,hr,v\n2023-01-14,0,1\n2023-01-14,1,2\n", "v 2023-01-14 1; v 2023-01-14T01:00 2"},
      // These only resemble periods or parts.
      {"date,hr\n2023-01-14,8\n2023-01-15,9\n", "hr 2023-01-14 8; hr 2023-01-15 9"},
      {"time,month,v\n2023-01-14,2023-01,1\n", "v{month=2023-01} 2023-01-14 1"},
      {"year,created\n1999,1700000040\n", "year 2023-11-14T22:14 1999"},
      {"time,v\n2023011400,1\n2023011460,2\n", "v 2034-02-08T11:36:40 1; v 2034-02-08T11:37:40 2"}};
  for (const auto& [content, expected] : cases) EXPECT_EQ(ListCsv(content), expected) << content;
  EXPECT_EQ(ListCsv("1,3,2,2023\n", {.time_column = "4,3,2"}), "data 2023-02-03 1");
  EXPECT_EQ(ListCsv("time,v\n2023011400,1\n", {.time_unit = formats::TimeUnit::kSeconds}),
            "v 2034-02-08T11:36:40 1");
}

TEST(CsvTimes, RefusesWhatIsNoPeriod) {
  const CsvCase cases[] = {
      {"when,v\nJan-23,1\nJan-24,2\n", "found no column"},
      {"date,v\n15-Jan,1\n15-Feb,2\n", "found no column"},
      {"date,v\n2023年2月5日10時,1\n", "found no column"},
      {"season,v\n2010-11,1\n2011-12,2\n", "found no column"},
      {"week,v\n202301,1\n202302,2\n", "found no column"},
      {"a,v\n2020,1\n2021,2\n", "found no column"},
      {"year,month,day,v\n2023,2,30,1\n", "no such date: column 3 has 30"},
      {"year,month,v\n2023,12,1\n2023,13,2\n", "'13' in column 2 is not a month"},
      {"Month,v\n2023-01,1\n2023-02,1\n2023,2\n", "'2023' is not a period like the others"},
      {"Year,Jan,Feb,Mar\n2023,1,2,3\n", "a column for each month"}};
  for (const auto& [content, words] : cases) EXPECT_THAT(ListCsv(content), HasSubstr(words));
}

TEST(CsvTimes, PartsInAnyOrderEqualTheWholeTime) {
  std::mt19937 random(1);
  for (int round = 0; round < 30; ++round) {
    const absl::CivilSecond time = absl::CivilSecond(1950) + random() % 4'000'000'000;
    std::vector<std::pair<std::string, int64_t>> columns = {{"year", time.year()},
                                                            {"month", time.month()},
                                                            {"day", time.day()},
                                                            {"hour", time.hour()},
                                                            {"minute", time.minute()},
                                                            {"second", time.second()},
                                                            {"v", 1}};
    std::ranges::shuffle(columns, random);
    std::string header;
    std::string row;
    for (const auto& [name, number] : columns) {
      header += name + ",";
      row += fmt::format("{},", number);
    }
    EXPECT_EQ(ListCsv(fmt::format("{}\n{}\n", header, row)),
              ListCsv(fmt::format("time,v\n{},1\n", absl::FormatCivilTime(time))));
  }
}

TEST(CsvTimes, TakesTheZoneFromTheHeader) {
  const CsvCase cases[] = {{"(PDH-CSV 4.0) (Pacific Daylight Time)(420)", "T19:00"},
                           {"(PDH-TSV 4.0) (Mitteleuropäische Zeit)(-60)", "T11:00"},
                           {"(PDH-CSV 4.0) (GMT Daylight Time)(-60)", "T11:00"},
                           {"(PDH-CSV 4.0) (UTC)(0)", "T12:00"},
                           {"(PDH-CSV 4.0) (", "--timezone"},
                           {"(PDH-CSV 4.0) (Mitteleurop", "--timezone"},
                           {"Time (UTC +2)", "T10:00"},
                           {"Time (+05:30)", "T06:30"},
                           {"Time (US/Eastern)", "T16:00"},
                           {"Time (GMT)", "T12:00"},
                           {"Zeit (Mitteleuropäische Sommerzeit)", "--timezone"},
                           {"Time (Eastern Time)", "--timezone"},
                           {"time_cet", "--timezone"},
                           {"Time (latest)", "T12:00"}};
  for (const auto& [header, words] : cases)
    EXPECT_THAT(ListCsv(fmt::format("{},v\n03/14/2024 12:00,1\n", header)), HasSubstr(words))
        << header;
  EXPECT_EQ(ListCsv("(PDH-CSV 4.0) (UTC)(0),v\n03/04/2024 12:00,1\n"), "v 2024-03-04T12:00 1");
  EXPECT_EQ(ListCsv("Date,Time (UTC+1),v\n2024-03-04,12:00,1\n"), "v 2024-03-04T11:00 1");
}

TEST(CsvRoles, TellsIdentifiersFromReadings) {
  const CsvCase cases[] = {
      {"time,sensor_id,v\n2024-01-01,17,1\n2024-01-01,42,2\n",
       "v{sensor_id=17} 2024-01-01 1; v{sensor_id=42} 2024-01-01 2"},
      {"time,v,core\n2024-01-01,5,0\n2024-01-01,6,1\n",
       "v{core=0} 2024-01-01 5; v{core=1} 2024-01-01 6"},
      {"time,rack,slot,v\n2024-01-01,1,1,5\n2024-01-01,1,2,5\n2024-01-01,2,1,5\n"
       "2024-01-02,1,1,5\n2024-01-02,1,2,5\n2024-01-02,2,1,5\n",
       "v{rack=1,slot=1} 2024-01-01 5; v{rack=1,slot=2} 2024-01-01 5; v{rack=2,slot=1} 2024-01-01 "
       "5; "
       "v{rack=1,slot=1} 2024-01-02 5; v{rack=1,slot=2} 2024-01-02 5; v{rack=2,slot=1} 2024-01-02 "
       "5"},
      {"time,station,v\n2024-01-01,10384,1\n2024-01-02,K2,2\n",
       "v{station=10384} 2024-01-01 1; v{station=K2} 2024-01-02 2"},
      {"#host,time,v\na,2024-01-01,1\n#host,time,v\n", "v{host=a} 2024-01-01 1"},
      {"time,v,eor\n2024-01-01,1,eor\n", "v{eor=eor} 2024-01-01 1"},
      {"# time v\n2024-01-01 1\n2024-01-02 2\n", "v 2024-01-01 1; v 2024-01-02 2"},
      {"# of riders,time\n1,2024-01-01\n", "# of riders 2024-01-01 1"},
      // These rows are true duplicates.
      {"time,cpu,v\n2024-01-01,10,1\n2024-01-01,30,2\n2024-01-02,20,3\n",
       "cpu 2024-01-01 10; v 2024-01-01 1; cpu 2024-01-01 30; v 2024-01-01 2; cpu 2024-01-02 20; v "
       "2024-01-02 3"},
      {"id,time,v\n1,2024-01-01,1\n2,2024-01-01,2\n3,2024-01-02,3\n",
       "id 2024-01-01 1; v 2024-01-01 1; id 2024-01-01 2; v 2024-01-01 2; id 2024-01-02 3; v "
       "2024-01-02 3"}};
  for (const auto& [content, expected] : cases) EXPECT_EQ(ListCsv(content), expected) << content;
}

TEST(CsvRoles, FindsAnIdentifierThatChangesAfterThePreview) {
  const auto table = [](const char* name, bool is_interleaved, int step) {
    std::string text = fmt::format("time,{},v\n", name);
    for (int i = 0; i < 1100; ++i) text += fmt::format("{},7,{}.5\n", 1'700'000'000 + i * step, i);
    const int time = 1'700'000'000 + (is_interleaved ? 1100 : -1) * step;
    return text + fmt::format("{0},8,1\n{1},{2},2\n", time, is_interleaved ? time : time + step,
                              is_interleaved ? 7 : 8);
  };
  for (const auto& [is_interleaved, step] : {std::pair(false, 60), {true, 60}, {false, -60}}) {
    const std::string named = ListCsv(table("station", is_interleaved, step));
    EXPECT_THAT(named, testing::StartsWith("v{station=7}"));
    EXPECT_THAT(named, testing::AllOf(HasSubstr("v{station=8}"), Not(HasSubstr("!"))));
    EXPECT_THAT(ListCsv(table("plot", is_interleaved, step)),
                HasSubstr("data.csv:1103: this row would replace an earlier one"));
  }
}

TEST(CsvRoles, ARepeatedHourMakesNoLabel) {
  std::mt19937 random(1);
  for (const int repeat_at : {20, 1200}) {
    std::string text = "id,time,cpu,errors,on\n";
    for (int i = 0; i < repeat_at + 30; ++i) {
      text += fmt::format("{},{},{},{},{}\n", i, 1'700'000'000 + (i < repeat_at ? i : i - 12) * 300,
                          random() % 100, i > repeat_at - 5 ? 1 : 0, random() % 2);
    }
    EXPECT_EQ(ListCsv(text).find_first_of("{!"), std::string::npos) << repeat_at;
  }
}

TEST(CsvRoles, ReadingsDoNotBecomeLabels) {
  std::string sparse = "time,rain,v\n";
  std::string attached = sparse;
  for (int i = 0; i < 60; ++i) {
    sparse += fmt::format("{},{},1\n", 1'700'000'000 + i, i % 6 == 0 ? std::to_string(i) : "M");
    attached += fmt::format("{},{}mm,1\n", 1'700'000'000 + i, i);
  }
  EXPECT_THAT(ListCsv(sparse), HasSubstr("'M' is not a number"));
  EXPECT_THAT(ListCsv(attached), HasSubstr("--value rain"));
}

TEST(CsvUnits, AColumnIsStoredInItsFirstUnit) {
  const auto read = [](const char* cells) {
    std::string text = "time;v\n2024-01-01;";
    for (const char c : std::string_view(cells))
      text += c == '|' ? "\n2024-01-01;" : std::string(1, c);
    std::string listing = ListCsv(text, {.value_columns = {"v"}});
    for (size_t at = 0; (at = listing.find("v 2024-01-01 ")) != std::string::npos;)
      listing.erase(at, 13);
    return listing;
  };
  const CsvCase cases[] = {{"12,5 °C|-3 °C|4", "12.5; -3; 4"},
                           {"12.5%|100%", "12.5; 100"},
                           {"250 ms|1.1 s|1.1 min|900 µs|0", "250; 1100; 66000; 0.9; 0"},
                           {"980 kB|1.02 MB", "980; 1020"},
                           {"512 MiB|1.5 GiB", "512; 1536"},
                           {"$1,200.50|-$3|$1.2K", "1200.5; -3; 1200"},
                           {"1.234,50 €|2 €", "1234.5; 2"},
                           {"1.5 Mil|2 Bil", "1500000; 2000000000"},
                           {"1.5K|250K", "1500; 250000"},
                           {"950|1.05 K|1.2 Mil", "950; 1050; 1200000"},
                           {"1.5M|900k", "1500000; 900000"},
                           {"1.5K req/s|900 req/s", "1500; 900"}};
  for (const auto& [cells, expected] : cases) EXPECT_EQ(read(cells), expected);
  for (const char* cells :
       {"20 °C|68 °F", "900 KB|1.2 MB", "5 ms|1.2 K", "$1|€1", "5 ms|7", "1 B|1 b"})
    EXPECT_THAT(read(cells),
                testing::AllOf(testing::StartsWith(" ! "), HasSubstr("cannot be converted")));
  EXPECT_THAT(read("293.5 K|294 K"), HasSubstr("kelvin or thousands"));
  EXPECT_EQ(ListCsv("time,Temp\n2024-01-01,4.2 K\n", {.value_columns = {"Temp"}}),
            "Temp 2024-01-01 4.2");
  EXPECT_THAT(read("1|2|3 ms"), HasSubstr("'3 ms' cannot be converted to a plain number"));
}

TEST(CsvUnits, APowerOfTenAddsNoError) {
  for (int ms = 0; ms < 20'000; ms += 7) {
    const formats::Quantity seconds{fmt::format("{}.{:03}", ms / 1000, ms % 1000), "s"};
    ASSERT_EQ(formats::ValueInUnit(seconds, "ms", '.'), ms);
  }
}

TEST(AnnotatedCsv, EachTableHasItsOwnColumns) {
  const std::string tables =
      "#datatype,string,long,dateTime:RFC3339,double,string,string,string\n"
      ",result,table,_time,_value,_field,_measurement,host\n"
      ",,0,2024-01-01T00:00:00Z,1.5,idle,cpu,a\n\n"
      "#datatype,string,long,string,long,dateTime:RFC3339,string,string,string\n"
      ",result,table,disk,_value,_time,_field,_measurement,host\n"
      ",,1,0,2,2024-01-02T00:00:00Z,used,disk,a\n\n"
      "#datatype,string,long,dateTime:RFC3339,string,string,string\n"
      ",result,table,_time,_value,_field,_measurement\n"
      ",,2,2024-01-03T00:00:00Z,fine,state,disk\n";
  EXPECT_EQ(ListCsv(tables),
            "cpu_idle{host=a} 2024-01-01 1.5; disk_used{disk=0,host=a} 2024-01-02 2");
  EXPECT_EQ(ListCsv(tables, {.skipped_columns = {"host"}}),
            "cpu_idle 2024-01-01 1.5; disk_used{disk=0} 2024-01-02 2");
  EXPECT_THAT(ListCsv(tables + ",result,table,_stop,_value,_field,_measurement\n"),
              HasSubstr(":12: a table without the column '_time'"));
}

}  // namespace
}  // namespace silverback::test
