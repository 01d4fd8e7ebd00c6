#include "silverback/cli/rules/temporary_store.h"

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <filesystem>
#include <system_error>

#include "silverback/query/promql/parser.h"
#include "silverback/query/promql/printer.h"
#include "silverback/server/ingest/parsed_request.h"

namespace silverback::cli {
namespace {

using query::promql::Expression;

bool LacksSubqueryStep(const Expression& expression) {
  return (expression.kind == Expression::Kind::kSubquery && expression.timing.step_ms == 0) ||
         std::ranges::any_of(expression.operands, LacksSubqueryStep);
}

void SetSubquerySteps(Expression& written, int64_t step_ms) {
  if (written.kind == Expression::Kind::kSubquery && written.timing.written_step == nullptr) {
    written.timing.step_ms = step_ms;
    written.timing.written_step = std::make_shared<query::promql::Duration>(
        query::promql::Duration{.literal = {static_cast<double>(step_ms) / 1000, true}});
  }
  for (Expression& operand : written.operands) SetSubquerySteps(operand, step_ms);
}

}  // namespace

StatusOr<std::unique_ptr<TemporaryStore>> TemporaryStore::Create(int64_t subquery_step_ms) {
  const char* const parent = std::getenv("TMPDIR");
  storage::Options options;
  options.data_dir = fmt::format("{}/silverback-XXXXXX", parent == nullptr ? "/tmp" : parent);
  if (::mkdtemp(options.data_dir.data()) == nullptr) {
    return Error(StatusCode::kInternal, "cannot make the folder {}: {}", options.data_dir,
                 std::generic_category().message(errno));
  }
  options.shard_count = 1;
  options.max_future_ms = kMaxTime;
  std::unique_ptr<TemporaryStore> store(new TemporaryStore(options, subquery_step_ms));
  SB_ASSIGN_OR_RETURN(store->database_,
                      storage::Database::Open(options, storage::PosixFileSystem(), store->clock_,
                                              store->maintenance_));
  return store;
}

TemporaryStore::~TemporaryStore() {
  database_.reset();
  std::error_code ignored;
  std::filesystem::remove_all(folder_, ignored);
}

StatusOr<query::promql::Result> TemporaryStore::Evaluate(const query::promql::InstantQuery& query,
                                                         int64_t time) {
  if (subquery_step_ms_ == query::promql::kDefaultSubqueryStepMs ||
      !LacksSubqueryStep(query.expression())) {
    query::Execution execution({*database_}, NeverInterrupt);
    return query.Evaluate(execution, time);
  }
  SB_ASSIGN_OR_RETURN(Expression written, query::promql::ParseAsWritten(query.text()));
  SetSubquerySteps(written, subquery_step_ms_);
  SB_ASSIGN_OR_RETURN(std::string text, query::promql::Print(written));
  return query::promql::Execute({*database_}, {std::move(text), {time, time}, std::nullopt});
}

Status TemporaryStore::Write(storage::WriteBatch& batch) {
  SB_RETURN_IF_ERROR(database_->Write(batch).status());
  return batch.refusals.total() == 0 ? OkStatus()
                                     : Invalid("{}", server::DescribeRefusals(batch.refusals));
}

}  // namespace silverback::cli
