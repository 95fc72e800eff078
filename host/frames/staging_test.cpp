#include "frames/staging.hpp"

#include <opencv2/core.hpp>

#include "fixtures.hpp"
#include "support/work.hpp"

namespace arcfpm::test {
namespace {

class Staging : public InFolder {
 protected:
  Staging() {
    cv::RNG random(1);
    for (int i = 0; i < kCount; ++i) {
      random.fill(frames.emplace_back(48, 64, CV_16U), cv::RNG::UNIFORM, 0, 60000);
      by_use.push_back(kCount - 1 - i);
    }
    source = memory_frames(frames);
  }

  /// Stages the stack in room for so many frames, and compares it. Returns how many frames' worth of the
  /// input were read, when each of `wanted` is asked for three times.
  double frames_read(double room, const std::vector<int>& wanted) {
    const long long before = work_so_far().pixels_read;
    arcfpm::Run run;
    const FrameSource stack = staged(source, by_use, room * source.frame_bytes(), folder, run);
    for (int round = 0; round < 3; ++round) {
      for (const int frame : wanted) EXPECT_EQ(cv::norm(stack.read(frame, stack.area()), frames[frame]), 0);
    }
    return static_cast<double>(work_so_far().pixels_read - before) / source.size.area();
  }

  static constexpr int kCount = 20;
  std::vector<cv::Mat> frames;
  std::vector<int> by_use;
  FrameSource source;
};

TEST_F(Staging, AStackThatFitsIsReadOnce) { EXPECT_EQ(frames_read(kCount, by_use), kCount); }

TEST_F(Staging, OfOneThatNearlyFitsTheMostUsedFramesAreReadOnce) {
  EXPECT_EQ(frames_read(5.5, {19, 18, 17}), 3);
  EXPECT_EQ(frames_read(5.5, {16}), 3 + 3);
}

TEST_F(Staging, OneThatIsFarTooLargeTakesNoRoom) { EXPECT_EQ(frames_read(3, {}), 0); }

TEST_F(Staging, NorDoesOneThatIsOnlyCalibrated) {
  const long long before = work_so_far().pixels_read;
  arcfpm::Run run;
  staged(source, by_use, 0.9 * kCount * source.frame_bytes(), std::nullopt, run);
  EXPECT_EQ(work_so_far().pixels_read, before);
}

TEST_F(Staging, FramesThatOnlyDecodeWholeAreDecodedOnce) {
  source.whole_frames = true;
  EXPECT_EQ(frames_read(5.5, by_use), kCount);
}

}  // namespace
}  // namespace arcfpm::test
