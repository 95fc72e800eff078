#include "solver/layer_focus.hpp"

#include "fixtures.hpp"
#include "support/numbers.hpp"

namespace arcfpm::test {
namespace {

/// Five layers of faint noise, with a point in the first, and one shared by the last two.
class Points : public ::testing::Test {
 protected:
  Points() {
    cv::Mat noise(1, length(layers.values), CV_32FC2, layers.values.data());
    cv::RNG(1).fill(noise, cv::RNG::NORMAL, 0, 1e-5);
    add_point(0, near, 1e-4F);
    add_point(3, far, 3e-4F);
    add_point(4, far, 1e-4F);
  }

  void add_point(int layer, const cv::Point& cell, float height) {
    for (int fy = -layers.reach; fy <= layers.reach; ++fy) {
      for (int fx = -layers.reach; fx <= layers.reach; ++fx)
        layers.row(layer, fy)[fx] +=
            Complex(std::polar<double>(height, -2 * kPi * (fx * (cell.x + 0.5) + fy * (cell.y + 0.5)) / 16));
    }
  }

  TileShape shape = make_shape({.cutoff = 0.2, .max_shift = 0.3, .layers = 5}, 64, 2, 1, {});
  LayerSpectra layers = LayerSpectra{30, std::vector<Complex>(volume(5, 61, 61))};
  cv::Point near{4, 10}, far{11, 3};
};

TEST_F(Points, GetTheirDepthsAndGlassNone) {
  const cv::Mat1f depths = LayerFocus(shape, layers).depths();
  EXPECT_NEAR(depths(near), -2, 0.05);
  EXPECT_NEAR(depths(far), 1.25, 0.05);
  EXPECT_TRUE(std::isnan(depths(13, 13)));
}

TEST_F(Points, KeepOnlyTheLayersInWhichTheyAreSharpAndTheMiddleOne) {
  const LayerFocus focus(shape, layers);
  using ::testing::Gt;
  EXPECT_THAT(focus.shares(false), ::testing::Each(Gt(0)));
  EXPECT_THAT(focus.shares(true), ::testing::ElementsAre(Gt(0.1), 0, Gt(0), Gt(0.3), ::testing::_));
}

TEST_F(Points, AreDimmedOnlyWhereAnotherLayerIsSharper) {
  const LayerSpectra before = layers;
  LayerFocus(shape, layers).dim_blurred(layers);
  const auto kept = [&](int layer) {
    return std::abs(layers.row(layer, 20)[15] / before.row(layer, 20)[15]);
  };
  EXPECT_GT(kept(0), 0.8);
  EXPECT_GT(kept(3), 0.9);
  EXPECT_LT(kept(4), 0.3);
}

}  // namespace
}  // namespace arcfpm::test
