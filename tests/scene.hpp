#pragma once

// A simulated stack, ready to be learned from.

#include "cpu/cpu_backends.hpp"
#include "fixtures.hpp"
#include "refine/probes.hpp"

namespace arcfpm::test {

struct SimulatedScene {
  explicit SimulatedScene(const std::string& name = "small",
                          const SimulationOptions& options = small_simulation())
      : truth(options), dataset(Dataset::open(simulated(name, options))) {}

  /// In units of the NA.
  [[nodiscard]] double miss(const Illumination& light) const {
    return distance(light, true_light) / microscope.na;
  }

  SimulationOptions truth;
  Dataset dataset;
  Microscope microscope{dataset.info(), 0};
  Illumination true_light{microscope, truth.pose};
  arcfpm::Run run;
  Stack stack = dataset.contents().load(0, 0, run);
  Survey survey = survey_stack(dataset.contents(), stack, microscope, run);
  std::unique_ptr<Backend> backend = make_simd_backend(2);
  Solvers solvers{*backend, 1e9, run};
  Scene scene = Scene{stack, survey, microscope, solvers, run};
};

}  // namespace arcfpm::test
