#include "io/exports/result_writer.hpp"

#include "fixtures.hpp"
#include "io/exports/result_file.hpp"
#include "support/numbers.hpp"

namespace arcfpm::test {
namespace {

using ResultWriter = InFolder;

TEST_F(ResultWriter, APlateauThatFillsABlockKeepsItsTurnsInEveryLevel) {
  // The second block sees only the plateau, which it takes for glass.
  cv::Mat1f truth(300, 3500);
  for (int i = 0; i < truth.size().area(); ++i) {
    const int col = i % truth.cols;
    truth(i) = static_cast<float>(4 * kPi * std::clamp(std::min(col - 800, 2300 - col) / 100.0, 0.0, 1.0));
  }
  const auto pixels = [&](int /*channel*/, const cv::Rect& area) {
    cv::Mat_<std::complex<float>> image(area.size());
    for (int i = 0; i < area.area(); ++i)
      image(i) = std::polar(0.5F, truth(area.y + i / area.width, area.x + i % area.width));
    return image;
  };
  {
    arcfpm::Run run;
    const h5::Node file = h5::Node::create(folder / "result.h5");
    write_result_image(
        file, {truth.rows, truth.cols, 1e-6, {{.wavelength_m = 5e-7}}, PoseEstimate{{.height_mm = 70}}},
        {pixels, 70}, run);
  }
  const ResultFile result(folder / "result.h5");
  EXPECT_LT(cv::norm(result.read(Quantity::amplitude, 0, result.area()) - 0.5, cv::NORM_INF), 1e-6);
  EXPECT_LT(cv::norm(result.read(Quantity::unwrapped_phase, 0, result.area()), truth, cv::NORM_INF), 1e-5);
  ASSERT_TRUE(result.file.has("pyramid/unwrapped_phase_4"));
  EXPECT_LT(cv::norm(result.reduced(Quantity::unwrapped_phase, 0, 2, result.area_at(2)),
                     shrunk(truth, 4, Quantity::amplitude), cv::NORM_INF),
            1e-5);
}

}  // namespace
}  // namespace arcfpm::test
