#include "silverback/server/auxiliary/auxiliary_store.h"
#include "tests/fuzz/targets.h"
#include "tests/support/test_database.h"

namespace silverback::fuzz {
namespace {

// Whatever a page of exemplars gives must pass through the ring and another page unchanged.
void RunExemplarPage(ByteView page) {
  server::ExemplarList list;
  if (!ReadExemplarPage(page, list).ok()) return;
  server::ExemplarRing ring(SIZE_MAX, SIZE_MAX);
  ring.Restore(list);
  Bytes again;
  server::ExemplarCursor cursor;
  PutExemplarPage(ring.All(), cursor, SIZE_MAX, again);
  server::ExemplarList copy;
  Require(ReadExemplarPage(again, copy).ok());
  SortAndMerge(list);
  SortAndMerge(copy);
  Require(list == copy);
}

// The input is tried as a page of each kind, as nodes send them, and as each of the files.
void RunAuxiliary(ByteView input) {
  RunExemplarPage(input);
  const test::FakeClock clock;
  server::MetadataCache(/*max_bytes=*/2000, clock).Merge(input).IgnoreError();
  test::FakeFileSystem fs;
  for (const char* path : {"db/METADATA", "db/EXEMPLARS"}) test::Must(fs.WriteSynced(path, input));
  server::CheckAuxiliaryFiles(fs, "db").IgnoreError();
}

}  // namespace

Target Auxiliary() {
  test::FakeFileSystem fs;
  const test::FakeClock clock;
  server::AuxiliaryStore store(storage::Options(), /*max_exemplars=*/10, fs, clock);
  server::MetadataList metadata = {{"m", {"gauge", "Help.", "bytes"}}};
  store.metadata().Update(metadata);
  server::ExemplarBatch batch;
  storage::Label labels[] = {{"span_id", "1"}, {"trace_id", "2"}};
  for (const int64_t time : {1, 2}) batch.Add(labels, time, 0.5);
  const std::string key = test::Key("m");
  batch.EndRun(key);
  store.WriteExemplars(batch);
  test::Must(store.Close());

  Bytes metadata_page;
  uint64_t version = 0;
  store.metadata().PutChanges(version, SIZE_MAX, metadata_page);
  Bytes exemplar_page;
  server::ExemplarCursor cursor;
  PutExemplarPage(store.exemplars().All(), cursor, SIZE_MAX, exemplar_page);
  Target target{RunAuxiliary,
                {std::string(AsText(metadata_page)), std::string(AsText(exemplar_page))}};
  for (const auto& [path, bytes] : fs.Contents()) target.seeds.emplace_back(AsText(bytes));
  return target;
}

}  // namespace silverback::fuzz
