#include "refine/prediction.hpp"

#include "model/thresholds.hpp"
#include "refine/refinement.hpp"
#include "refine/trial.hpp"
#include "scene.hpp"

namespace arcfpm::test {
namespace {

TEST(Prediction, IsGoodUnderTheRightInstrumentAndPoorUnderAMirroredBoard) {
  SimulatedScene small;
  Instrument instrument = refine_optics(small.scene, {small.truth.pose}).instrument;
  const Trial trial(small.scene, instrument);
  const auto error = [&] {
    return prediction_error(small.scene.factory(instrument), plan_probes(instrument.light, small.scene.area),
                            trial.field, small.solvers)
        .value_or(NAN);
  };
  EXPECT_LT(error(), kSoundPrediction);
  const double objective_m = 1e-3 * small.microscope.wavelength_mm / small.microscope.na;
  EXPECT_LT(half_set_resolution(small.scene.factory(instrument), trial.sites[0], trial.field, small.solvers),
            objective_m / 2);
  Pose mirrored = small.truth.pose;
  mirrored.mirrored = true;
  instrument.light = {small.microscope, mirrored};
  EXPECT_GT(error(), kPoorPrediction);
}

}  // namespace
}  // namespace arcfpm::test
