#include "silverback/server/config/settings_file.h"

#include "tests/support/checks.h"

namespace silverback::test {
namespace {

TEST(SettingsFile, AStrayCommaIsAnError) {
  for (const char* text : {",", "{}\n,"}) EXPECT_FALSE(server::ParseSettingsFile("f", text).ok());
}

TEST(SettingsFile, TakesEveryPart) {
  const storage::Policies policies = Must(server::ParseSettingsFile("f",
                                                                    "\xef\xbb\xbf"
                                                                    R"(policies:
  - match: '{job="node"}'
    keep: 26h  # raw samples
    codec: alp
    rollups:
      - {step: 5m, keep: 30d}
      - {step: 1h, keep: forever, aggregates: [count, max, increase]}
  - match: sensor
    lossy: {after: 7d, codec: pmc, max_error: 1%}
)"))
                                         .policies;
  ASSERT_EQ(policies.size(), 2);
  EXPECT_EQ(policies[0].keep_ms, 26 * 3'600'000);
  EXPECT_EQ(policies[0].codec->name(), "alp");
  EXPECT_EQ(policies[0].tiers.at(1).aggregates, storage::kMax | storage::kIncrease);
  EXPECT_EQ(policies[1].keep_ms, storage::kForever);
  EXPECT_EQ(policies[1].lossy->bound.share(), 0.01);
  for (const char* empty : {"", "# none\n", "policies:\n", "policies: []"}) {
    EXPECT_TRUE(Must(server::ParseSettingsFile("f", empty)).policies.empty());
  }
}

TEST(SettingsFile, OtherNodesGetThePoliciesWithoutMergeKeys) {
  const std::string text = Must(server::ParseSettingsFile(
                                    "f", "policies: [&a {match: a, keep: 1s}, {<<: *a, match: b}]"))
                               .policies_text.value_or("");
  EXPECT_EQ(text.find("<<"), std::string::npos);
  EXPECT_EQ(Must(server::ParseSettingsFile("f", text)).policies.at(1).keep_ms, 1000);
}

TEST(SettingsFile, RefusesWithTheLine) {
  const std::pair<const char*, const char*> cases[] = {
      {"    kep: 1d", "f:3: unknown key 'kep'"},
      {"    keep: 1d\n    keep: 2d", "f:4: 'keep' is given twice"},
      {"    keep: 30", "f:3: 'keep' must be a duration"},
      {"    keep: 0", "f:3: 'keep' must be a duration"},
      {"    keep:", "f:3: 'keep' has no value"},
      {"    keep: [1d", "this is not YAML"},
      {"    codec: pmc", "f:3: 'pmc' changes values"},
      {"    rollups: {step: 5m}", "f:3: 'rollups' must be a list"},
      {"    rollups: [{keep: 1d}]", "f:3: a rollup needs 'step'"},
      {"    rollups: [{step: 1500ms}]", "f:3: a step must be whole seconds"},
      {"    rollups:\n    - step: 7m\n    - step: 1h",
       "f:5: the step 7m does not divide the next, 1h"},
      {"    rollups:\n    - step: 1h\n    - step: 5m", "f:5: the step 5m comes after 1h"},
      {"    rollups:\n    - step: 5m\n    - {step: 1h, keep: 1y}",
       "f:5: the 1h tier is kept for 1y, less than the finer"},
      {"    keep: 2d\n    rollups: [{step: 5m, keep: 1d}]",
       "f:4: the 5m tier is kept for 1d, less than the raw"},
      {"    rollups: [{step: 5m, aggregates: [max]}, {step: 1h}]",
       "f:3: the 1h tier keeps aggregates"},
      {"    rollups: [{step: 5m, aggregates: [median]}]", "f:3: unknown aggregate 'median'"},
      {"    lossy: {after: 1d, max_error: lots}", "f:3: "},
      {"    lossy: {after: 1d, max_error: 1, codec: alp}", "f:3: 'alp' is no lossy codec"},
      {"    keep: 1d\n    lossy: {after: 1d, max_error: 1}", "f:4: raw samples are gone by then"},
      {"  - match: {job=\"x\"}", "f:3: put the selector in quotes"},
      {"  - match: 'up{'", "f:3: invalid selector"},
      {"  - keep: 1d", "f:3: a policy needs 'match'"},
      {"polices: []", "f:3: unknown key 'polices'"},
      {"sync: sometimes", "f:3: --sync: sometimes not in"},
      {"sync: [always, interval]", "f:3: 'sync' takes one value"},
      {"sync: {always: true}", "f:3: 'sync' must have a plain value"},
      {"data_dir: a\ndata-dir: b", "f:4: 'data_dir' is given twice"},
      {"token_file:", "f:3: 'token_file' has no value"},
      {"token_file: ''", "f:3: the value is empty"},
      {"allow_anonymous: nope", "f:3: it must be true or false"},
      {"memory_limit: 1MiB", "at least 128MiB"},
      {"config: other.yaml", "f:3: unknown key 'config'"},
      {"---\npolicies: []", "f:4: the file must be one YAML document"},
  };
  for (const auto& [lines, words] : cases) {
    const std::string text = fmt::format("policies:\n  - match: up\n{}\n", lines);
    EXPECT_TRUE(Fails(server::ParseSettingsFile("f", text), StatusCode::kInvalidArgument, words))
        << lines;
  }
}

}  // namespace
}  // namespace silverback::test
