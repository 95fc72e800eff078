#include "io/containers/json_file.hpp"

#include "fixtures.hpp"

namespace arcfpm::test {
namespace {

using ::testing::HasSubstr;
using ::testing::ThrowsMessage;

constexpr const char* kBarePose =
    R"({"dx_mm": 1, "dy_mm": 2, "theta_x_deg": 3, "theta_y_deg": 4, "theta_z_deg": 5, "height_mm": 70, "pupil_curvature_per_mm": 0.05})";

using PoseFile = InFolder;

TEST_F(PoseFile, SevenNumbersAreEnoughAndAWrittenOneRoundTrips) {
  write_file(folder / "bare.json", utf16(kBarePose, true), false);
  PoseEstimate estimate = read_pose(folder / "bare.json");
  EXPECT_EQ(estimate.pose.theta_y_deg, 4);
  estimate.pose.mirrored = true;
  estimate.sigma.dx_mm = 1.0 / 3;
  estimate.warnings = {"a \"warning\""};
  write_pose(folder / "full.json", estimate);
  EXPECT_EQ(pose_to_json(read_pose(folder / "full.json")), pose_to_json(estimate));
}

TEST_F(PoseFile, MistakesAreNamed) {
  for (const auto& [from, to, text] :
       std::vector<std::array<std::string, 3>>{{"\"dy_mm\"", "\"dy_m\"", "did you mean 'dy_mm'"},
                                               {"\"dy_mm\": 2, ", "", "'dy_mm' is missing"},
                                               {"70", "0.07", "height_mm must be"},
                                               {"70", "null", "must be a number"},
                                               {"\"dy_mm\"", "\"DX_mm\"", "stands twice"},
                                               {"}", ", \"mirrored\": \"no\"}", "'mirrored' is"},
                                               {"}", "", "not valid JSON"}}) {
    std::string pose = kBarePose;
    write_file(folder / "pose.json", pose.replace(pose.find(from), from.size(), to), true);
    EXPECT_THAT([&] { read_pose(folder / "pose.json"); }, ThrowsMessage<InputError>(HasSubstr(text)));
  }
}

}  // namespace
}  // namespace arcfpm::test
