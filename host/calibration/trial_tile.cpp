#include "calibration/trial_tile.hpp"

#include "cpu/cpu_backends.hpp"
#include "support/numbers.hpp"
#include "tiles/drift.hpp"

namespace arcfpm {

cv::Rect trial_area(const Survey& survey, const Microscope& microscope) {
  const cv::Rect field(0, 0, microscope.cols, microscope.rows);
  // Planned for the nominal pose, so that trials of different poses get the same tile.
  return survey.most_textured(
      field, plan_probes({microscope, {.height_mm = microscope.height_mm}}, field).size, 0.01);
}

TrialTile::TrialTile(const Stack& stack, const Survey& survey, const Illumination& light, Run& run,
                     const cv::Rect& tile, std::optional<double> edge_blur)
    : factory(stack, survey, light, {}, stack.frames.area(), {}, edge_blur),
      area(!tile.empty() ? tile : trial_area(survey, light.microscope())),
      pixels_per_na(light.microscope().pixels_per_na(area.width)),
      shape(factory.shape(area.width, 1)),
      backend(make_simd_backend(1)),
      solver(*backend, 0, shape, 1, [&run] { run.checkpoint(); }) {
  solver.load({factory.problem(area, factory.first_guess())});
}

double TrialTile::learn(int passes) {
  solver.search_focus(factory.recipe);
  adopt(problem().aberration);
  const double misfit = settle(factory.light.pose(), passes);
  if (misfit == 1 || !factory.recipe.drift || follow_drift(solver, shape, factory.recipe).isZero())
    return misfit;
  return settle(factory.light.pose(), passes);
}

void TrialTile::adopt(const Aberration& aberration) {
  problem().aberration = aberration;
  SharedModel focused = factory.first_guess();
  focused.pupil = PupilField({{Vec2::Zero(), aberration, 1}});
  problem().input = factory.problem(area, focused).input;
  solver.load(solver.problems());
}

Vec2 TrialTile::within_spectrum(const Vec2& shift) const {
  const double limit = (shape.size.spectrum - shape.size.window - 1) / 2.0;
  return shift.cwiseMax(-limit).cwiseMin(limit);
}

void TrialTile::move(Mode& mode, const Vec2& shift) const {
  mode.shift_x = static_cast<float>(within_spectrum(shift).x());
  mode.shift_y = static_cast<float>(within_spectrum(shift).y());
}

double TrialTile::settle(const Pose& pose, int passes) {
  for (int m = 0; m < length(problem().modes); ++m) {
    if (problem().mode_leds[m] >= 0) move(problem().modes[m], shift(pose, problem().mode_leds[m]));
  }
  const TileOutcome outcome = solver.solve({.recipe = factory.recipe,
                                            .passes = passes * effort(problem()),
                                            .pupil = PupilLearning::low_orders,
                                            .free_gains = true})[0];
  log_misfits_.clear();
  if (outcome.status != TileStatus::converged) return 1;
  problem().aberration = outcome.aberration;
  problem().frames = outcome.frames;
  for (int j = 0; j < length(outcome.sums); ++j) {
    const FrameSums& sums = outcome.sums[j];
    if (outcome.frames[j].use == FrameUse::solve)
      log_misfits_.push_back(std::log((sums.misfit + 1e-20) / (sums.data_power() + 1e-20)));
  }
  return outcome.history.back();
}

std::vector<Vec2> TrialTile::shifts() const {
  std::vector<Vec2> all;
  for (const Mode& mode : solver.problems()[0].modes) all.emplace_back(mode.shift_x, mode.shift_y);
  return all;
}

std::vector<double> TrialTile::frame_misfits(const std::vector<Vec2>& shifts) {
  TilePass pass = measuring_pass(problem(), solver.pupil_model());
  for (int m = 0; m < length(shifts); ++m) move(pass.modes[m], shifts[m]);
  for (int j = 0; j < length(pass.frames); ++j) pass.frames[j].step = j < inner_frames_ ? 0 : -1;
  solver.batch().pass({&pass}, PupilUpdate::none);
  std::vector<double> misfits(pass.sums.size());
  std::ranges::transform(pass.sums, misfits.begin(), &FrameSums::misfit_at_best_gain);
  return misfits;
}

/// From a parabola through the misfit and that a pixel to each side.
void TrialTile::add_best_directions(int place, const std::vector<double>& middle,
                                    std::vector<Direction>& directions) {
  const std::vector<Vec2> shifts = this->shifts();
  const std::vector<int>& leds = problem().mode_leds;
  const int modes = shape.size.modes;
  const auto misfits_at = [&](double x, double y) {
    std::vector<Vec2> moved = shifts;
    for (int m = 0; m < length(moved); ++m) {
      if (leds[m] == leds[m - m % modes + place]) moved[m] += Vec2(x, y);
    }
    return frame_misfits(moved);
  };
  const std::array below{misfits_at(-1, 0), misfits_at(0, -1)};
  const std::array above{misfits_at(1, 0), misfits_at(0, 1)};
  for (int j = 0; j < length(middle); ++j) {
    const int m = j * modes + place;
    const Vec2 low(below[0][j], below[1][j]);
    const Vec2 high(above[0][j], above[1][j]);
    const Vec2 slope = (high - low) / 2;
    // Far from its minimum a misfit is a straight slope, which is followed for two pixels.
    const double bend = std::max((low + high).mean() - 2 * middle[j], slope.norm() / 2);
    if (leds[m] < 0 || problem().modes[m].rim || problem().frames[j].use != FrameUse::solve ||
        !(middle[j] > 0 && bend > 0))
      continue;
    directions.push_back(direction(m, shifts[m] - slope / bend));
    directions.back().weight = bend / (bend + middle[j]);
  }
}

std::vector<Direction> TrialTile::best_directions() {
  const std::vector<double> middle = frame_misfits(shifts());
  std::vector<Direction> directions;
  for (int place = 0; place < shape.size.modes; ++place) add_best_directions(place, middle, directions);
  double heaviest = 0;
  for (const Direction& found : directions) heaviest = std::max(heaviest, found.weight);
  for (Direction& found : directions) found.weight /= heaviest;
  return directions;
}

Vec2 TrialTile::shift(const Pose& pose, int led) const {
  return tile_shift({factory.light.microscope(), pose}, led, area);
}

Direction TrialTile::direction(int mode, const Vec2& shift) const {
  return {solver.problems()[0].mode_leds[mode], centre_of(factory.light.microscope(), area),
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

std::array<double, 2> compare_poses(const Stack& stack, const Survey& survey,
                                    const std::array<Illumination, 2>& lights, Run& run) {
  const cv::Rect area = trial_area(survey, lights[lights[0].na() > lights[1].na() ? 0 : 1].microscope());
  std::array<TrialTile, 2> tiles{
      {{stack, survey, lights[0], run, area}, {stack, survey, lights[1], run, area}}};
  tiles[0].keep_inner_frames(kTrialFrames);
  if (!lights[0].is_multiplexed()) tiles[0].share_frames_with(tiles[1]);
  std::array<double, 2> misfits{};
  parallel_for(2, [&](int i) { misfits.at(i) = tiles.at(i).learn(); });
  return misfits;
}

}  // namespace arcfpm
