// What a camera or its software did to the numbers is undone or named, and sound frames get no such word.

#include <opencv2/imgproc.hpp>

#include "frames/survey.hpp"
#include "picture.hpp"

namespace arcfpm::test {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;

class CameraFaults : public ::testing::Test {
 protected:
  CameraFaults() {
    for (int led = 0; led < sound.count; ++led)
      sound.read(led, sound.area()).convertTo(frames.emplace_back(), CV_32F);
  }

  std::vector<std::string> findings() {
    stack.frames = memory_frames(frames);
    survey = survey_stack(contents, stack, Microscope(contents.info, 0), run);
    std::vector<std::string> texts(survey.findings.size());
    std::ranges::transform(survey.findings, texts.begin(), &Finding::text);
    return texts;
  }

  cv::Mat1f sound_frame(int led) const { return sound.read(led, sound.area()); }

  DatasetContents contents = Dataset::open(small_dataset()).contents();
  FrameSource sound = contents.stacks[0].frames;
  std::vector<cv::Mat> frames;
  Stack stack;
  Survey survey;
  arcfpm::Run run;
};

TEST_F(CameraFaults, SoundFramesHaveNoneEvenWithHotPixelsOrWithoutTheirOffset) {
  EXPECT_THAT(findings(), IsEmpty());
  for (cv::Mat& frame : frames) frame.at<float>(0, 7) = frame.at<float>(1, 30) = 60000;
  EXPECT_THAT(findings(), IsEmpty());
  contents.info.dark_level.reset();
  for (cv::Mat& frame : frames) frame -= 100;
  EXPECT_THAT(findings(), IsEmpty());
}

TEST_F(CameraFaults, NeitherABarNorShiningDustAtTheEdgeIsAStamp) {
  cv::Mat1f dust(sound.size, 0);
  dust({40, 2, 9, 3}) = 30000;
  // A sixth of a point's light lies in its rings.
  cv::Mat1f rings;
  cv::GaussianBlur(dust, rings, {}, 2);
  cv::GaussianBlur(dust, dust, {}, 0.6);
  dust += (rings - dust) / 6;
  for (cv::Mat& frame : frames) {
    frame({0, 0, 30, 6}) = 100;
    frame += dust;
  }
  EXPECT_THAT(findings(), IsEmpty());
}

TEST_F(CameraFaults, DecimalDigitsBelowTheOffsetAreAStamp) {
  for (int led = 0; led < sound.count; ++led)
    cv::Mat(cv::Mat1f({0, 0, static_cast<float>(led % 10), 32, 38, 18, 41, 16}))
        .reshape(1, 1)
        .copyTo(frames[led]({0, 0, 8, 1}));
  EXPECT_THAT(findings(), ElementsAre(HasSubstr("of the first row")));
}

TEST_F(CameraFaults, AStampGivesWayToTheNextRow) {
  const auto [width, height] = sound.size;
  for (const cv::Rect stamp :
       {cv::Rect(0, 0, 8, 1), cv::Rect(width - 14, height - 2, 14, 2), cv::Rect(0, 0, width, 4)}) {
    cv::RNG random(1);
    for (int led = 0; led < sound.count; ++led) {
      frames[led] = sound_frame(led).clone();
      random.fill(frames[led](stamp), cv::RNG::UNIFORM, 0, 65535);
    }
    EXPECT_THAT(findings(), ElementsAre(HasSubstr("stamp"))) << stamp;
    cv::Mat1f miss = cv::abs(cv::Mat1f(stack.frames.read(0, sound.area())) - sound_frame(0));
    EXPECT_LT(cv::norm(miss, cv::NORM_INF), cv::norm(sound_frame(0), cv::NORM_INF)) << stamp;
    miss(stamp) = 0;
    EXPECT_EQ(cv::countNonZero(miss), 0) << stamp;
  }
}

TEST_F(CameraFaults, CountsThatWrappedAroundAreRestored) {
  for (cv::Mat& frame : frames) {
    frame *= 2;
    cv::subtract(frame, 65536, frame, frame > 32767);
  }
  EXPECT_THAT(findings(), ElementsAre(HasSubstr("signed")));
  EXPECT_EQ(cv::norm(stack.frames.read(40, sound.area()), cv::Mat(2 * sound_frame(40))), 0);
}

TEST_F(CameraFaults, TheBytesOfWiderPixelsAreRefusedAndTrueBytesAreNot) {
  for (int led = 0; led < sound.count; ++led) sound_frame(led).convertTo(frames[led], CV_8U, 0.01);
  contents.info.dark_level = 1;
  EXPECT_THAT(findings(), IsEmpty());
  // Two bytes for each pixel, and twelve bits with the low halves of two pixels in a third byte.
  for (const int period : {2, 3}) {
    for (int led = 0; led < sound.count; ++led) {
      const cv::Mat1w counts = sound_frame(led) / 8;
      std::vector<std::uint8_t> bytes;
      for (int i = 0; i < counts.size().area(); i += period - 1) {
        const auto group = period == 2 ? std::vector{counts(i) & 255, counts(i) >> 8}
                                       : std::vector{counts(i) >> 4, counts(i + 1) >> 4,
                                                     (counts(i) & 15) | (counts(i + 1) & 15) << 4};
        bytes.insert(bytes.end(), group.begin(), group.end());
      }
      frames[led] = cv::Mat(bytes, true).reshape(1, counts.rows);
    }
    EXPECT_THAT([&] { findings(); },
                ::testing::ThrowsMessage<InputError>(HasSubstr("bytes of wider pixels")));
  }
}

TEST_F(CameraFaults, ADarkLevelOrFrameAboveTheDarkestFramesIsCorrected) {
  contents.info.dark_level.reset();
  findings();
  const double unstated = survey.offset;
  contents.info.dark_level = 160;
  EXPECT_THAT(findings(), ElementsAre(HasSubstr("dark level of 160")));
  EXPECT_EQ(survey.offset, unstated);
  stack.dark = cv::Mat1f(sound.size, 160);
  EXPECT_THAT(findings(), ElementsAre(HasSubstr("dark frame is brighter")));
  EXPECT_NEAR(survey.offset, unstated - 160, 0.01);
}

TEST_F(CameraFaults, AFlatFrameMayBeNormalisedButNotClipped) {
  cv::Mat1f shading(sound.size);
  for (int col = 0; col < shading.cols; ++col) shading.col(col) = 1 - 0.4 * col / shading.cols;
  stack.flat = 100 + 40000 * shading;
  EXPECT_THAT(findings(), IsEmpty());
  const cv::Mat1f from_counts = survey.flattening;
  stack.flat = shading.clone();
  EXPECT_THAT(findings(), IsEmpty());
  EXPECT_LT(cv::norm(survey.flattening, from_counts, cv::NORM_INF), 1e-3);
  stack.flat = cv::min(100 + 90000 * shading, 65535);
  EXPECT_THAT(findings(), ElementsAre(HasSubstr("flat frame is clipped")));
}

}  // namespace
}  // namespace arcfpm::test
