// random_poses FOLDER [FIRST COUNT]: calibrates seeded random rigs. Their frames are kept in FOLDER.

#include <fmt/format.h>

#include "arcfpm/arcfpm.hpp"
#include "random_rigs.hpp"

int main(int argc, char** argv) try {
  using namespace arcfpm;
  if (argc != 2 && argc != 4) throw InputError("usage: random_poses FOLDER [FIRST COUNT]");
  const std::filesystem::path folder = argv[1];
  const int first = argc == 4 ? std::stoi(argv[2]) : 0;
  const int count = argc == 4 ? std::stoi(argv[3]) : 100;
  std::filesystem::create_directories(folder);
  int recovered = 0;
  int silent = 0;
  int covered = 0;
  for (int seed = first; seed < first + count; ++seed) {
    const SimulationOptions truth = random_rig(seed);
    const auto path = folder / fmt::format("rig{}.h5", seed);
    if (!std::filesystem::exists(path)) simulate(truth, path);
    try {
      const PoseEstimate estimate = calibrate(Dataset::open(path));
      const Verdict verdict = judge(truth, estimate);
      recovered += verdict.recovered() ? 1 : 0;
      silent += verdict.recovered() || verdict.warned ? 0 : 1;
      covered += verdict.sigmas <= 4 ? 1 : 0;
      fmt::print("{:3} {:9} error {:.4f} NA, {:4.1f} sigma{}{}\n", seed, estimate.method, verdict.error,
                 verdict.sigmas, verdict.warned ? ", warned" : "", verdict.recovered() ? "" : ", WRONG");
    } catch (const CalibrationError& error) {
      fmt::print("{:3} refused: {}\n", seed, error.what());
    }
    std::fflush(stdout);
  }
  fmt::print("{} of {} recovered; {} wrong without a warning; {} with every parameter within 4 sigma\n",
             recovered, count, silent, covered);
  return 0;
} catch (const std::exception& error) {
  std::fputs(error.what(), stderr);
  return 1;
}
