#pragma once

#include <fmt/format.h>
#include <gmock/gmock.h>

#include <complex>
#include <opencv2/core.hpp>

#include "arcfpm/arcfpm.hpp"
#include "solver/exercise.hpp"
#include "support/files.hpp"

namespace arcfpm::test {

/// What float rounding can do in one pass. Later passes amplify it where the field is nearly zero.
inline double rounding(const Exercise& exercise) { return exercise.passes == 1 ? 5e-5 : 3e-4; }

using Image = cv::Mat_<std::complex<float>>;

class InFolder : public ::testing::Test {
 protected:
  InFolder();
  ~InFolder() override;

  fs::path folder;
};

/// 88x72 pixels and 25 LEDs: for tests of the machinery.
SimulationOptions tiny_simulation();
fs::path tiny_dataset();
/// 200x168 pixels and 81 LEDs on a misplaced board, with arcs and aberrations: for tests of the image.
SimulationOptions small_simulation();
fs::path small_dataset();
/// A telecentric patch of that, too small for arcs.
SimulationOptions patch_simulation();
/// Simulated once per run of CTest.
fs::path simulated(const std::string& name, const SimulationOptions& options);

bool has_real_data();
Dataset real_dataset(const std::string& name);
fs::path source_folder();
/// The weakest contrast between bars and gaps in the finest element of group 8.
double zuo_group8_contrast(const fs::path& result);

Image read_result(const fs::path& result, int channel = 0);
/// The largest difference between two results over their mean amplitude.
double difference(const fs::path& a, const fs::path& b);

/// With a byte-order mark.
std::string utf16(std::string_view ascii, bool little_endian);

/// All frames, for Dataset::from_memory.
std::vector<float> frames_of(const Dataset& dataset);

/// Every kind of pupil update, and tiles that are odd, resampled, upsampled, cropped or of each grid size.
std::vector<Exercise> varied_exercises();
std::string describe(const Exercise& exercise);

}  // namespace arcfpm::test
