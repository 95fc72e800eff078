#include "tiles/first_stage.hpp"

#include <opencv2/core.hpp>

#include "support/numbers.hpp"
#include "tiles/block_factory.hpp"
#include "tiles/block_image.hpp"
#include "tiles/drift.hpp"
#include "tiles/prediction.hpp"
#include "tiles/relief.hpp"
#include "tiles/weak_object.hpp"

namespace arcfpm {
namespace {

/// From the probes that converged; empty if none did.
std::optional<PupilField> pooled_pupil(const TileFactory& factory, const std::vector<cv::Rect>& probes,
                                       const std::vector<TileOutcome>& outcomes) {
  std::vector<PupilSample> samples;
  for (int i = 0; i < length(probes); ++i) {
    if (outcomes[i].status == TileStatus::converged)
      samples.push_back({factory.position(probes[i]), outcomes[i].aberration, square(outcomes[i].evidence)});
  }
  if (samples.empty()) return std::nullopt;
  return PupilField(samples);
}

void pool_levels(const std::vector<TileOutcome>& outcomes, SharedModel& shared) {
  std::vector<Vec2> log_gains(shared.gains.size(), Vec2::Zero());
  std::vector<std::vector<float>> stray(shared.gains.size());
  for (const TileOutcome& outcome : outcomes) {
    for (const FramePrior& frame : outcome.frames) {
      if (outcome.status != TileStatus::converged || frame.use == FrameUse::skip) continue;
      // On the boundary a gain also stands for the tile's place on the edge, which other tiles do not share.
      const double weight = (frame.lighting == Lighting::boundary ? 1e-3 : 1) * (outcome.evidence + 1e-9);
      log_gains[frame.led] += weight * Vec2(std::log(frame.gain), 1);
      if (frame.lighting == Lighting::darkfield) stray[frame.led].push_back(frame.stray);
    }
  }
  for (int led = 0; led < length(log_gains); ++led) {
    if (log_gains[led][1] > 0)
      shared.gains[led] = static_cast<float>(std::exp(log_gains[led][0] / log_gains[led][1]));
    if (!stray[led].empty()) shared.stray[led] = static_cast<float>(quantile(stray[led], 0.25));
  }
}

class FirstStage {
 public:
  FirstStage(const TileFactory& factory, const TileGrid& grid, const Backend& backend, double budget_bytes,
             Run& run)
      : factory_(factory),
        area_(grid.area),
        backend_(backend),
        budget_bytes_(budget_bytes / 2),
        run_(run),
        probes_(factory.textured_tiles(grid, grid.count() >= 256  ? 4
                                             : grid.count() >= 49 ? 3
                                                                  : 2)),
        shape_(factory.shape(grid.size, natural_upsampling(factory.light))),
        pool_(backend, shape_, std::max(2, length(probes_)), budget_bytes_, run),
        shared_(factory.first_guess()),
        starts_(probes_.size()) {}

  void learn(bool with_blocks) {
    with_blocks_ = with_blocks;
    learn_pupil_and_levels();
    // The pupil has taken up part of a drift, and gives it back when it is learned again.
    constexpr int kMostDriftSearches = 3;
    for (int search = 0; search < kMostDriftSearches; ++search) {
      const Vec2 drift = shared_.drift + find_drift();
      if (drift == shared_.drift) break;
      shared_ = factory_.first_guess();
      shared_.drift = drift;
      quality_.doubts.clear();
      learn_pupil_and_levels();
    }
    look_for_relief();
  }

  Learned tested() {
    run_.stage("test", length(probes_) + 2);
    test_prediction();
    test_resolution();
    return {shared_, quality_, with_blocks_, with_relief_};
  }

 private:
  /// First each probe finds its own focus and low orders; then all start again from what they found together.
  void learn_pupil_and_levels() {
    run_.stage("learn", 2LL * length(probes_));
    const std::vector<Aberration> focus = search_focus();
    if (with_blocks_) {
      adopt_pupil(solve_blocks(focus));
    } else {
      if (factory_.patterns) start_from_weak_object(focus);
      adopt(solve_tiles(PupilLearning::low_orders, focus));
    }
    const std::vector<TileOutcome> outcomes =
        solve_tiles(factory_.patterns ? PupilLearning::low_orders : PupilLearning::pixels);
    adopt(outcomes);
    std::vector<float> misfits;
    for (const TileOutcome& outcome : outcomes) {
      if (outcome.status == TileStatus::converged) misfits.push_back(outcome.history.back());
    }
    quality_.probe_misfit = median(misfits);
  }

  void start_from_weak_object(const std::vector<Aberration>& pupils) {
    parallel_for(length(probes_), [&](int i) {
      starts_[i] = WeakObject(factory_, probes_[i], pupils[i].zernike, kStartDamping).image(probes_[i]);
    });
  }

  /// The mean of what the two best-textured probes find, if they agree.
  Vec2 find_drift() {
    if (!factory_.recipe.drift) return Vec2::Zero();
    std::vector<int> best =
        sorted_indices(length(probes_), [&](int i) { return -factory_.survey.texture(probes_[i]); });
    best.resize(std::min(2, length(best)));
    std::vector<Vec2> drifts(best.size());
    for_each_on_workers(std::min(backend_.workers(), length(best)), length(best), [&](int worker, int i) {
      BatchSolver solver(backend_, worker, shape_, 1, [this] { run_.checkpoint(); });
      solver.load({probe_problem(best[i])});
      const TileOutcome outcome = solver.solve(test_plan())[0];
      TileProblem& problem = solver.problems()[0];
      problem.frames = outcome.frames;
      problem.aberration = outcome.aberration;
      const Vec2 seen = follow_drift(solver, shape_, factory_.recipe);
      auto images = solver.images();
      drifts[i] =
          with_hidden_drift(seen, problem, shape_, {shape_.size.image, shape_.size.image, images[0].data()});
    });
    const Vec2 mean = (drifts.front() + drifts.back()) / 2;
    return (drifts.front() - drifts.back()).norm() < mean.norm() ? mean : Vec2::Zero();
  }

  void look_for_relief() {
    // Parts of a tile must lie within the frames, and far out of focus they would be all border.
    if (!factory_.recipe.relief || tile_learning(factory_.recipe) == PupilLearning::none ||
        (probes_[0] & area_) != probes_[0] || factory_.is_blurred(shared_.pupil.at(Vec2::Zero())))
      return;
    const auto start = [&](int i, const cv::Rect& part) {
      const int scale = starts_[i].rows / probes_[i].height;
      return scale == 0 ? ComplexImage()
                        : starts_[i](cv::Rect((part.tl() - probes_[i].tl()) * scale, part.size() * scale));
    };
    TileParts parts(factory_, probes_, start, backend_, budget_bytes_, run_);
    with_relief_ = 4 * std::ranges::count_if(parts.reliefs(shared_), &Relief::is_uneven) >= length(probes_);
    if (with_relief_) shared_.pupil = parts.pupil(shared_);
  }

  [[nodiscard]] TileProblem probe_problem(int i) const {
    TileProblem made = factory_.problem(probes_[i], shared_);
    TileFactory::start_from(made, shape_, starts_[i]);
    return made;
  }

  std::vector<Aberration> search_focus() {
    std::vector<Aberration> found(probes_.size());
    if (!factory_.recipe.focus_search) return found;
    pool_.for_each_batch(
        length(probes_), [&](int i) { return factory_.problem(probes_[i], shared_); },
        [&](BatchSolver& solver, int first) {
          solver.search_focus(factory_.recipe);
          std::ranges::transform(solver.problems(), found.begin() + first, &TileProblem::aberration);
        });
    return found;
  }

  /// A small block on each probe. A tile lacks the slow phase, and would bend its pupil to make up for it.
  std::vector<TileOutcome> solve_blocks(const std::vector<Aberration>& pupils) {
    const BlockFactory blocks(factory_, area_, kMinBlockGrid);
    std::vector<TileOutcome> outcomes(probes_.size());
    const auto problem = [&](int i) {
      TileProblem made = blocks.problem(blocks.around(probes_[i]), shared_);
      made.aberration = pupils[i];
      return made;
    };
    const SolvePlan plan{
        .recipe = factory_.recipe, .pupil = PupilLearning::low_orders, .free_gains = true, .fit_edge = true};
    SolverPool(backend_, blocks.shape(), length(probes_), budget_bytes_, run_)
        .for_each_batch(length(probes_), problem, [&](BatchSolver& solver, int first) {
          std::ranges::move(solver.solve(plan), outcomes.begin() + first);
          auto images = solver.images();
          for (int i = first; i < first + length(images); ++i) {
            if (outcomes[i].status != TileStatus::converged) continue;
            const cv::Rect block = blocks.around(probes_[i]);
            starts_[i] = blend_blocks(
                {block & area_, block.width, {block.x}, {block.y}}, blocks.upsampling(), probes_[i],
                [&](int, const cv::Rect& part) { return blocks.measured_part(images[i - first])(part); });
          }
          run_.advance(length(images));
        });
    return outcomes;
  }

  std::vector<TileOutcome> solve_tiles(PupilLearning learning, const std::vector<Aberration>& pupils = {}) {
    std::vector<TileOutcome> outcomes(probes_.size());
    const auto problem = [&](int i) {
      TileProblem made = probe_problem(i);
      if (!pupils.empty()) made.aberration = pupils[i];
      return made;
    };
    pool_.for_each_batch(length(probes_), problem, [&](BatchSolver& solver, int first) {
      std::ranges::move(solver.solve({.recipe = factory_.recipe, .pupil = learning, .free_gains = true}),
                        outcomes.begin() + first);
      run_.advance(length(solver.problems()));
    });
    return outcomes;
  }

  [[nodiscard]] SolvePlan test_plan() const {
    constexpr int kTestPasses = 14;
    return {.recipe = factory_.recipe,
            .passes = kTestPasses * (factory_.patterns ? kMultiplexedEffort : 1),
            .pupil = tile_learning(factory_.recipe)};
  }

  void test_prediction() {
    std::vector<Prediction> predictions(probes_.size());
    const auto problem = [&](int i) {
      TileProblem made = probe_problem(i);
      hold_out_frames(made, shape_.size.camera, i);
      return made;
    };
    pool_.for_each_batch(length(probes_), problem, [&](BatchSolver& solver, int first) {
      std::ranges::copy(predict(solver, shape_, test_plan()), predictions.begin() + first);
      run_.advance(length(solver.problems()));
    });
    Prediction all;
    for (const Prediction& prediction : predictions) all += prediction;
    // Less than this, in frames of pure contrast, can come from noise alone.
    constexpr double kLeastContrast = 0.3;
    if (all.frames > kLeastContrast) quality_.prediction_error = all.error();
  }

  /// The best-textured probe is solved twice, from half of the frames each.
  void test_resolution() {
    const cv::Rect probe =
        std::ranges::max(probes_, {}, [&](const cv::Rect& tile) { return factory_.survey.texture(tile); });
    std::array<ComplexImage, 2> images;
    const auto problem = [&](int half) {
      TileProblem made = factory_.problem(probe, shared_);
      keep_half_of_the_frames(made, half);
      return made;
    };
    pool_.for_each_batch(2, problem, [&](BatchSolver& solver, int first) {
      solver.solve(test_plan());
      for (std::vector<Complex>& image : solver.images())
        images.at(first++) = ComplexImage(shape_.size.image, shape_.size.image, image.data()).clone();
      run_.advance(length(solver.problems()));
    });
    const Illumination& light = factory_.light;
    const double bandwidth = std::min(common_bandwidth(images[0], images[1], shape_.size.pupil_radius),
                                      light.synthetic_na() * light.microscope().pixels_per_na(probe.width));
    quality_.resolution_m = 1e-3 * light.microscope().pixel_mm * probe.width / bandwidth;
  }

  void adopt_pupil(const std::vector<TileOutcome>& outcomes) {
    if (const auto pupil = pooled_pupil(factory_, probes_, outcomes)) {
      shared_.pupil = *pupil;
    } else {
      quality_.doubts.emplace_back(
          "every probe tile diverged in a round of learning the pupil, so the image may be blurred; check "
          "the "
          "pose, the LEDs' order and the focus");
    }
  }

  void adopt(const std::vector<TileOutcome>& outcomes) {
    adopt_pupil(outcomes);
    pool_levels(outcomes, shared_);
  }

  const TileFactory& factory_;
  cv::Rect area_;
  const Backend& backend_;
  double budget_bytes_;
  Run& run_;
  std::vector<cv::Rect> probes_;
  TileShape shape_;
  SolverPool pool_;
  SharedModel shared_;
  StackQuality quality_;
  bool with_blocks_ = false;
  bool with_relief_ = false;
  /// By probe, from its block.
  std::vector<ComplexImage> starts_;
};

}  // namespace

Learned learn_shared(const TileFactory& factory, const TileGrid& grid, const Backend& backend,
                     double budget_bytes, Run& run) {
  const auto learned = [&](bool with_blocks) {
    FirstStage stage(factory, factory.patterns ? plan_probes(factory.light, grid.area) : grid, backend,
                     budget_bytes, run);
    if (!factory.recipe.sequential_pupil) stage.learn(with_blocks);
    return stage.tested();
  };
  Learned usual = learned(factory.recipe.slow_phase);
  // On a patch of one tile, most of an arc is made by light from outside, under an entrance pupil that could
  // not be measured. There the blocks must earn their place.
  if (!usual.with_blocks || grid.count() > 1 || !usual.quality.prediction_error) return usual;
  // They have seen some of the frames that are held out, which is worth about this much.
  constexpr double kBlocksLead = 1.1;
  Learned plain = learned(false);
  return plain.quality.prediction_error.value_or(1) < kBlocksLead * *usual.quality.prediction_error ? plain
                                                                                                    : usual;
}

}  // namespace arcfpm
