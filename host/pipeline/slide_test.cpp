#include "fixtures.hpp"
#include "support/numbers.hpp"

namespace arcfpm::test {
namespace {

using CameraLoop = InFolder;

TEST_F(CameraLoop, GivesTheResultOfAPlainRunInAnyOrderAndRefusesPartsOfFields) {
  const Dataset field = Dataset::open(tiny_dataset());
  const std::vector<float> frames = frames_of(field);
  DatasetInfo info = field.info();
  info.stage_positions_m = {{0, 0}, {1e-3, 0}};
  std::vector<float> both = frames;
  std::ranges::copy(frames, std::back_inserter(both));
  reconstruct(Dataset::from_memory(info, both), folder / "plain.h5");

  Slide slide(info, folder / "loop.h5");
  EXPECT_THROW(slide.add(0, std::span(frames).first(100)), InputError);
  std::vector<FieldReport> reports = slide.add(1, frames);
  EXPECT_THAT(slide.missing(), ::testing::ElementsAre(0));
  EXPECT_THROW(slide.finish(), Error);
  std::ranges::copy(slide.add(0, frames), std::back_inserter(reports));
  EXPECT_EQ(reports.size(), 2);
  slide.finish();
  EXPECT_EQ(difference(folder / "plain.h5", folder / "loop.h5"), 0);
}

}  // namespace
}  // namespace arcfpm::test
