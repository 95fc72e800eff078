#include "calibration/trial_tile.hpp"

#include "cpu/cpu_backends.hpp"
#include "support/numbers.hpp"

namespace arcfpm {

cv::Rect trial_area(const Survey& survey, const Microscope& microscope) {
  const cv::Rect field(0, 0, microscope.cols, microscope.rows);
  // Planned for the nominal pose, so that trials of different poses get the same tile.
  return survey.most_textured(
      field, plan_tiles({microscope, {.height_mm = microscope.height_mm}}, field, 0).size, 0.01);
}

TrialTile::TrialTile(const Stack& stack, const Survey& survey, const Illumination& light,
                     const Recipe& recipe, Run& run)
    : factory(stack, survey, light, recipe, stack.frames.area()),
      area(trial_area(survey, light.microscope())),
      pixels_per_na(light.microscope().pixels_per_na(area.width)),
      shape(factory.shape(area.width, 1)),
      backend(make_simd_backend(1)),
      solver(*backend, 0, shape, 1, [&run] { run.checkpoint(); }) {
  solver.load({factory.problem(area, factory.first_guess())});
}

double TrialTile::learn() {
  solver.search_focus(factory.recipe);
  return settle(factory.light.pose(), 0);
}

Vec2 TrialTile::within_spectrum(const Vec2& shift) const {
  const double limit = (shape.size.spectrum - shape.size.window - 1) / 2.0;
  return shift.cwiseMax(-limit).cwiseMin(limit);
}

double TrialTile::settle(const Pose& pose, int passes) {
  for (int j = 0; j < length(problem().frames); ++j) {
    const Vec2 moved = within_spectrum(shift(pose, problem().frames[j].led));
    problem().input.frames[j].shift_x = static_cast<float>(moved.x());
    problem().input.frames[j].shift_y = static_cast<float>(moved.y());
  }
  const TileOutcome outcome = solver.solve({.recipe = factory.recipe,
                                            .passes = passes,
                                            .pupil = PupilLearning::low_orders,
                                            .free_gains = true})[0];
  if (outcome.status != TileStatus::converged) return 1;
  problem().aberration = outcome.aberration;
  problem().frames = outcome.frames;
  return outcome.history.back();
}

std::vector<Vec2> TrialTile::shifts() const {
  std::vector<Vec2> all;
  for (const FrameInput& frame : solver.problems()[0].input.frames)
    all.emplace_back(frame.shift_x, frame.shift_y);
  return all;
}

std::vector<double> TrialTile::frame_misfits(const std::vector<Vec2>& shifts) {
  TilePass pass = TileIteration(problem(), {}, solver.pupil_model()).next_pass();
  pass.restart = false;
  for (int j = 0; j < length(shifts); ++j) {
    const Vec2 shift = within_spectrum(shifts[j]);
    FrameControl& frame = pass.frames[j];
    frame.shift_x = static_cast<float>(shift.x());
    frame.shift_y = static_cast<float>(shift.y());
    frame.step = j < inner_frames_ ? 0 : -1;
  }
  solver.batch().pass({&pass}, PupilUpdate::none);
  std::vector<double> misfits(shifts.size());
  std::ranges::transform(pass.sums, misfits.begin(), &FrameSums::misfit_at_best_gain);
  return misfits;
}

Vec2 TrialTile::shift(const Pose& pose, int frame) const {
  return tile_shift({factory.light.microscope(), pose}, frame, area);
}

Direction TrialTile::direction(int frame, const Vec2& shift) const {
  return {solver.problems()[0].frames[frame].led, centre_of(factory.light.microscope(), area),
          within_spectrum(shift) / pixels_per_na};
}

void TrialTile::share_frames_with(TrialTile& other) {
  std::vector<bool> left_out(problem().frames.size(), false);
  for (TrialTile* tile : {this, &other}) {
    for (int j = 0; j < length(left_out); ++j) {
      const FrameInput& input = tile->problem().input.frames[j];
      const TileSizes& size = tile->shape.size;
      const double inside = size.pupil_radius - std::hypot(input.shift_x, input.shift_y);
      const double half_sweep = std::abs(size.sweep) * static_cast<float>(size.grid) / 2;
      if (std::abs(inside) < (inside > 0 ? input.bright_band : input.dark_band) + half_sweep ||
          tile->problem().frames[j].use == FrameUse::skip) {
        left_out[tile->problem().frames[j].led] = true;
      }
    }
  }
  for (TrialTile* tile : {this, &other}) {
    for (FramePrior& frame : tile->problem().frames)
      frame.use = left_out[frame.led] ? FrameUse::skip : frame.use;
  }
}

void TrialTile::keep_inner_frames(int count) {
  inner_frames_ = count;
  for (int j = count; j < length(problem().frames); ++j) problem().frames[j].use = FrameUse::skip;
}

std::array<double, 2> compare_poses(const Stack& stack, const Survey& survey, const Microscope& microscope,
                                    const std::array<Pose, 2>& poses, Run& run) {
  std::array<TrialTile, 2> tiles{
      {{stack, survey, {microscope, poses[0]}, {}, run}, {stack, survey, {microscope, poses[1]}, {}, run}}};
  tiles[0].keep_inner_frames(kTrialFrames);
  tiles[0].share_frames_with(tiles[1]);
  std::array<double, 2> misfits{};
  parallel_for(2, [&](int i) { misfits.at(i) = tiles.at(i).learn(); });
  return misfits;
}

}  // namespace arcfpm
