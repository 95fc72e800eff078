#include "stitch/placement.hpp"

#include <opencv2/imgproc.hpp>
#include <set>

#include "fixtures.hpp"

namespace arcfpm::test {
namespace {

constexpr int kSide = 200;
constexpr int kStep = 150;
constexpr int kReach = 100;

/// Three by three fields of a drawn specimen, at known places. Each has its own slow phase.
class Placing : public ::testing::Test {
 protected:
  void scatter_cells(const cv::Rect& area, int count) {
    for (int i = 0; i < count; ++i) {
      const cv::Point centre(random.uniform(area.x, area.br().x), random.uniform(area.y, area.br().y));
      cv::circle(thickness, centre, random.uniform(3, 9), random.uniform(0.4, 1.0), cv::FILLED);
    }
  }

  void scan(double stain, double stage_error) {
    cv::GaussianBlur(thickness, thickness, {}, 1);
    for (int i = 0; i < 9; ++i) {
      const cv::Point place(10 + kStep * (i % 3) + random.uniform(-4, 5),
                            10 + kStep * (i / 3) + random.uniform(-4, 5));
      ComplexImage image(kSide, kSide);
      const double phase = random.uniform(-kPi, kPi);
      for (int k = 0; k < kSide * kSide; ++k) {
        const double here = thickness(place + cv::Point(k % kSide, k / kSide));
        const double bowl = 1e-4 * (square(k % kSide - kSide / 2) + square(k / kSide - kSide / 2));
        image(k) = Complex(std::polar(1 - stain * here + random.gaussian(0.005), phase + 0.7 * here - bowl));
      }
      fields.push_back({image.size(), [this, image](const cv::Rect& area) {
                          ++renders;
                          return ComplexImage(image(area).clone());
                        }});
      places.push_back(vector_of(place));
      readings.emplace_back(places.back() +
                            stage_error * Vec2(random.uniform(-1.0, 1.0), random.uniform(-1.0, 1.0)));
    }
  }

  Placement placed() {
    arcfpm::Run run;
    return place_fields(fields, readings, kReach, 2, run);
  }

  [[nodiscard]] double worst_miss(const Placement& placement) const {
    double worst = 0;
    for (int i = 0; i < length(places); ++i)
      worst = std::max(worst, (placement.origins[i] - placement.origins[0] - places[i] + places[0]).norm());
    return worst;
  }

  void expect_trusted(double most_miss) {
    const Placement placement = placed();
    EXPECT_LT(worst_miss(placement), most_miss);
    EXPECT_THAT(placement.uncertain, ::testing::IsEmpty());
    EXPECT_THAT(placement.mismatched, ::testing::IsEmpty());
  }

  cv::RNG random{5};
  cv::Mat1f thickness = cv::Mat1f::zeros(520, 520);
  const cv::Rect everywhere{0, 0, 520, 520};
  std::vector<FieldView> fields;
  std::vector<Vec2> places, readings;
  std::atomic<int> renders = 0;
};

TEST_F(Placing, UnstainedCellsAreRegisteredByTheirPhase) {
  scatter_cells(everywhere, 400);
  scan(0, 30);
  expect_trusted(0.3);
}

TEST_F(Placing, EachOrientationOfTheStageIsFoundAndNamed) {
  scatter_cells(everywhere, 400);
  scan(0.35, 10);
  const std::vector<Vec2> plain = readings;
  std::set<std::string> names;
  for (int orientation = 0; orientation < 8; ++orientation) {
    std::ranges::transform(plain, readings.begin(), [&](const Vec2& at) {
      return Vec2((orientation & 1) != 0 ? -at[orientation / 4] : at[orientation / 4],
                  (orientation & 2) != 0 ? -at[1 - orientation / 4] : at[1 - orientation / 4]);
    });
    const Placement placement = placed();
    EXPECT_LT(worst_miss(placement), 0.3) << orientation;
    EXPECT_EQ(placement.axes.empty(), orientation == 0);
    names.insert(placement.axes);
  }
  EXPECT_EQ(names.size(), 8);
}

TEST_F(Placing, APeriodicSpecimenStaysWhereTheStagePutsIt) {
  for (int i = 0; i < 13 * 13; ++i)
    cv::circle(thickness, {40 * (i % 13), 40 * (i / 13)}, 10, 0.8, cv::FILLED);
  scan(0.35, 0);
  EXPECT_LT(worst_miss(placed()), 1);
}

TEST_F(Placing, LookAlikeCellsAreNotMatchedAcrossABareOverlap) {
  scatter_cells({0, 0, 520, 300}, 250);
  for (const int x : {100, 130, 250, 280, 400, 430}) cv::circle(thickness, {x, 430}, 7, 0.8, cv::FILLED);
  scan(0.35, 0);
  EXPECT_LT(worst_miss(placed()), 1);
}

TEST_F(Placing, AFieldFromElsewhereIsNamed) {
  scatter_cells(everywhere, 400);
  scan(0.35, 1);
  fields[4].render = [other = fields[4].render](const cv::Rect& area) {
    ComplexImage turned;
    cv::flip(other({0, 0, kSide, kSide}), turned, -1);
    return ComplexImage(turned(area).clone());
  };
  const Placement placement = placed();
  using Pairs = std::vector<std::pair<int, int>>;
  EXPECT_EQ(placement.mismatched, (Pairs{{1, 4}, {3, 4}, {4, 5}, {4, 7}}));
  EXPECT_LT(worst_miss(placement), 3);
}

TEST_F(Placing, WhatEveryFieldShowsAtOnePlaceDoesNotPullThemOnEachOther) {
  scatter_cells({70, 70, 80, 80}, 12);
  scan(0.35, 0);
  fields.assign(9, FieldView(fields[0]));
  for (Vec2& place : places) place /= 2;
  readings = places;
  EXPECT_LT(worst_miss(placed()), 5);
}

TEST_F(Placing, FieldsOnTopOfEachOtherCostInProportionToTheirNumber) {
  scatter_cells(everywhere, 400);
  scan(0.35, 0);
  const auto renders_each = [&](int count) {
    fields.assign(count, FieldView(fields[0]));
    readings.clear();
    for (int i = 0; i < count; ++i)
      readings.emplace_back(Eigen::Vector2i(i % 4, i / 4).cast<double>() * 0.15);
    renders = 0;
    placed();
    return 1.0 * renders / count;
  };
  EXPECT_LT(renders_each(64), 1.3 * renders_each(16));
}

}  // namespace
}  // namespace arcfpm::test
