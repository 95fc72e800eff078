#pragma once

#include "refine/refinement.hpp"
#include "refine/trial.hpp"

namespace arcfpm {

struct TriedInstrument {
  Instrument instrument;
  Trial trial;
};

/// An instrument's trial on a field. Several checks may ask what it comes to once the pupil and the drift
/// have been followed, and that is solved only once.
class FieldTrial : public TriedInstrument {
 public:
  FieldTrial(const Scene& scene, const Instrument& tried)
      : TriedInstrument{tried, Trial(scene, tried)}, scene_(&scene) {}

  const TriedInstrument& followed() {
    if (!followed_) {
      const Refined found = refine_pupil(*scene_, instrument);
      followed_ = {found.instrument, Trial(*scene_, found.instrument, found.drift, found.sites)};
    }
    return *followed_;
  }

 private:
  const Scene* scene_;
  std::optional<TriedInstrument> followed_;
};

}  // namespace arcfpm
