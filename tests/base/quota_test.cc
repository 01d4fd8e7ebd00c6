#include "silverback/base/quota.h"

#include <gtest/gtest.h>

#include <future>
#include <vector>

namespace silverback {
namespace {

TEST(Quota, OfRequestsThatDoNotFitTogetherOneFinishes) {
  constexpr uint64_t kRequests = 4;
  Quota quota(kRequests);
  ASSERT_TRUE(quota.Take(kRequests));
  // Each request holds one unit, and needs all the others.
  const auto request = [&] {
    const bool has_all = quota.TakeOrWait(kRequests - 1, std::chrono::minutes(1));
    quota.Return(has_all ? kRequests : 1);
    return has_all;
  };
  std::vector<std::future<bool>> requests(kRequests);
  for (auto& running : requests) running = std::async(std::launch::async, request);
  int finished = 0;
  for (auto& running : requests) finished += running.get() ? 1 : 0;
  EXPECT_EQ(finished, 1);

  ASSERT_TRUE(quota.Take(kRequests));
  EXPECT_FALSE(quota.TakeOrWait(1, std::chrono::milliseconds(2)));
}

}  // namespace
}  // namespace silverback
