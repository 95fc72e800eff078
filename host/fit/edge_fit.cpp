// A pixel's intensity under LED j is gain_j (direct F(u) + scattered G(u)), with u = NA - |s|. F is the
// Fresnel edge. G is a far wider one: light that the specimen scatters enters the pupil gradually. The two
// amounts are fitted for each pixel, in turns with the board.

#include "fit/edge_fit.hpp"

#include <Eigen/LU>
#include <opencv2/imgproc.hpp>
#include <span>

#include "fit/uncertainty.hpp"
#include "model/thresholds.hpp"
#include "optics/edge_profile.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// Residuals beyond this many standard deviations count linearly.
constexpr double kOutlier = 2;
/// The side, in thumbnail pixels, of the blocks within which residuals may be correlated.
constexpr int kBlock = 12;
/// Thumbnails are binned further while this many pixels are left across a Fresnel width, and across the
/// field.
constexpr double kPixelsPerWidth = 6;
constexpr int kLeastPixelsAcross = 40;
/// The spread of the LEDs' brightness.
constexpr double kGainPrior = 0.2;

struct Pixel {
  Vec2 point;
  int index;
  int block;
  double direct = 0;
  double scattered = 0;
  /// The inverse of its residuals' variance.
  double weight = 1;
};

/// A pixel of one frame. Within a round the board moves so little that u and G follow it linearly.
struct Sample {
  /// The derivatives of u by the LED's x, y and depth and by the pupil curvature.
  Eigen::Vector4f gradient;
  float inside, observed, direct, scattered, scattered_slope, weight;
  int block;
};

/// One frame's samples, and the board that they were taken for.
struct FrameSamples {
  Eigen::Vector4d origin;
  std::vector<Sample> samples;
};

Eigen::Vector4d geometry_of(const BoardState& state, const Led& led) {
  return {led.xy.x(), led.xy.y(), led.depth, state.pose.pupil_curvature_per_mm};
}

/// Of a run of samples, with zeros past its end. Roots and products are far quicker for many at a time.
struct Terms {
  static constexpr int kCount = 128;
  using Column = Eigen::Array<float, kCount, 1>;

  Terms(std::span<const Sample> samples, const Eigen::Vector4f& moved, float gain,
        const EdgeProfile& profile) {
    for (int i = 0; i < std::min(kCount, length(samples)); ++i) {
      const Sample& sample = samples[i];
      const float change = sample.gradient.dot(moved);
      const EdgeProfile::Sample edge = profile.at(sample.inside + change);
      const float light = sample.direct * edge.value + sample.scattered + sample.scattered_slope * change;
      residual[i] = sample.observed - gain * light;
      weight[i] = sample.weight;
      slope[i] = gain * sample.direct * edge.slope;
      const Eigen::Vector4f by_geometry = sample.gradient * (slope[i] + gain * sample.scattered_slope);
      gradient.col(i).head<4>() = by_geometry;
      gradient(4, i) = gain * sample.direct * edge.by_log_blur;
      gradient(5, i) = light;
    }
    const Column squares = residual.square() * weight;
    const Column softened = (1 + squares / static_cast<float>(square(kOutlier))).sqrt();
    cost = (2 * squares / (1 + softened)).sum();
    weight /= softened;
  }

  /// `worth` scales all weights.
  void add_to(LedEquations& equations, double worth) const {
    equations.cost += worth * cost;
    for (int k = 0; k < kLocalCount; ++k) {
      const Column weighted = weight * gradient.row(k).transpose();
      equations.descent[k] += worth * (weighted * residual).sum();
      for (int m = 0; m <= k; ++m)
        equations.normal(m, k) = equations.normal(k, m) +=
            worth * (weighted * gradient.row(m).transpose()).sum();
    }
  }

  double cost = 0;
  /// The slope is the direct light's derivative by u.
  Column residual = Column::Zero(), weight = Column::Zero(), slope = Column::Zero();
  Eigen::Array<float, kLocalCount, kCount, Eigen::RowMajor> gradient = decltype(gradient)::Zero();
};

class EdgeModel {
 public:
  /// `rough` need only have about the right curvature.
  EdgeModel(const Arcs& arcs, const Pose& rough) : arcs_(arcs), na_(arcs.microscope.na) {
    const Survey& survey = arcs.survey;
    const double width =
        Illumination(arcs.microscope, rough).fresnel_width() /
        (std::abs(wavefront_curvature(rough)) * arcs.microscope.pixel_mm * survey.bin + 1e-30);
    const int across = std::min(survey.usable.cols, survey.usable.rows) / kLeastPixelsAcross;
    const int bin = std::max(1, floor_to_int(std::min<double>(width / kPixelsPerWidth, across)));
    size_ = survey.usable.size() / bin;
    const auto binned = [&](const cv::Mat& image) {
      cv::Mat small;
      cv::resize(image(cv::Rect({0, 0}, size_ * bin)), small, size_, 0, 0, cv::INTER_AREA);
      return small;
    };
    for (const LightingMap& map : arcs.maps)
      observed_.emplace_back(binned(survey.frames[map.led].thumbnail) / survey.white);
    const cv::Mat1b usable = binned(survey.usable) > UCHAR_MAX / 2;
    const int blocks_across = divide_up(survey.usable.cols, kBlock);
    blocks_ = blocks_across * divide_up(survey.usable.rows, kBlock);
    for (int i = 0; i < size_.area(); ++i) {
      const int row = i / size_.width * bin;
      const int col = i % size_.width * bin;
      if (usable(i) == 0) continue;
      pixels_.push_back({arcs.point(col + (bin - 1) / 2.0, row + (bin - 1) / 2.0), i,
                         row / kBlock * blocks_across + col / kBlock});
    }
  }

  /// Fits each pixel's amounts and variance for the board as it stands.
  void fit_specimen(const BoardState& state, const std::vector<Led>& placed) {
    fresnel_width_ = Illumination(arcs_.microscope, state.pose).fresnel_width();
    const EdgeProfile profile = profile_of(state);
    std::vector<float> variances(pixels_.size());
    insides_.create(length(placed), length(pixels_));
    constexpr int kPixelsPerTask = 256;
    parallel_for(divide_up(length(pixels_), kPixelsPerTask), [&](int task) {
      for (int i = task * kPixelsPerTask; i < std::min(length(pixels_), (task + 1) * kPixelsPerTask); ++i) {
        variances[i] = static_cast<float>(fit_pixel(i, profile, state, placed));
      }
    });
    cv::Mat1f local = cv::Mat1f::zeros(size_);
    cv::Mat1f count = local.clone();
    for (int i = 0; i < length(pixels_); ++i) {
      local(pixels_[i].index) = variances[i];
      count(pixels_[i].index) = 1;
    }
    cv::blur(local, local, {3, 3});
    cv::blur(count, count, {3, 3});
    const double floor = quantile(variances, 0.3) + 1e-8;
    for (Pixel& pixel : pixels_) pixel.weight = 1 / (local(pixel.index) / count(pixel.index) + floor);
    rescale(profile, state, placed);
  }

  [[nodiscard]] BoardEquations equations(const BoardState& state, const std::vector<Led>& placed) const {
    const EdgeProfile profile = profile_of(state);
    BoardEquations equations{std::vector<LedEquations>(placed.size())};
    parallel_for(length(placed), [&](int j) {
      LedEquations frame;
      const Eigen::Vector4f moved = (geometry_of(state, placed[j]) - frames_[j].origin).cast<float>();
      const std::span samples(frames_[j].samples);
      const auto gain = static_cast<float>(1 + state.own[j].z());
      for (int first = 0; first < length(samples); first += Terms::kCount)
        Terms(samples.subspan(first), moved, gain, profile).add_to(frame, independence_);
      equations.leds[j] = frame;
    });
    return equations;
  }

  [[nodiscard]] BoardFit board_fit() const {
    return {arcs_.microscope, arcs_.leds(), [this](const BoardState& trial, const std::vector<Led>& placed) {
              return equations(trial, placed);
            }};
  }

 private:
  /// Every pixel near the edge. The others tell only the LED's gain, which a few of them settle. At their
  /// full weight, what the wide edge gets wrong would drag LEDs out of place.
  void choose_samples(int j, const BoardState& state, const Led& led) {
    constexpr int kStride = 13;
    const double reach = 4 * std::hypot(fresnel_width_, std::exp(state.log_blur));
    const double curvature = state.pose.pupil_curvature_per_mm;
    frames_[j].origin = geometry_of(state, led);
    frames_[j].samples.clear();
    for (int i = 0; i < length(pixels_); ++i) {
      const Pixel& pixel = pixels_[i];
      const double inside = insides_(j, i);
      if (std::abs(inside) >= reach && i % kStride != 0) continue;
      LocalVector gradient;
      inside_edge(led, curvature, na_, pixel.point, gradient);
      const double wide = wide_edge(inside, na_);
      const double bell = 4 * wide * (1 - wide);
      const double wide_slope = bell * std::sqrt(bell) / (2 * kWideEdge * na_);
      frames_[j].samples.push_back({gradient.head<4>().cast<float>(), static_cast<float>(inside),
                                    static_cast<float>(observed(pixel, j)), static_cast<float>(pixel.direct),
                                    static_cast<float>(pixel.scattered * wide),
                                    static_cast<float>(pixel.scattered * wide_slope),
                                    static_cast<float>(pixel.weight), pixel.block});
    }
  }

  [[nodiscard]] EdgeProfile profile_of(const BoardState& state) const {
    return {fresnel_width_, std::clamp(std::exp(state.log_blur), 1e-4 * na_, 0.5 * na_)};
  }
  [[nodiscard]] double observed(const Pixel& pixel, int j) const { return observed_[j](pixel.index); }

  /// Returns the variance of the pixel's residuals in the frames that light it.
  double fit_pixel(int i, const EdgeProfile& profile, const BoardState& state,
                   const std::vector<Led>& placed) {
    Pixel& pixel = pixels_[i];
    Eigen::Matrix2d normal = Vec2(1e-6, 1e-3).asDiagonal();
    Vec2 right_side = Vec2::Zero();
    double squares = 0;
    for (int j = 0; j < length(placed); ++j) {
      const double inside = na_ - incidence(placed[j], state.pose.pupil_curvature_per_mm, pixel.point).norm();
      insides_(j, i) = static_cast<float>(inside);
      const Vec2 basis = (1 + state.own[j].z()) * Vec2(profile.at(inside).value, wide_edge(inside, na_));
      normal += basis * basis.transpose();
      right_side += basis * observed(pixel, j);
      squares += square(observed(pixel, j));
    }
    const Vec2 amounts = normal.inverse() * right_side;
    pixel.direct = amounts[0];
    pixel.scattered = amounts[1];
    return std::max(0.0, squares - amounts.dot(right_side)) / std::max(1.0, normal(0, 0));
  }

  /// Neighbouring residuals are alike, and those on the edge are larger. What sums over blocks actually
  /// scatter by, against what independent pixels would, says how much a pixel is worth.
  void rescale(const EdgeProfile& profile, const BoardState& state, const std::vector<Led>& placed) {
    std::vector<Vec2> sums(placed.size(), Vec2::Zero());
    frames_.resize(placed.size());
    parallel_for(length(placed), [&](int j) {
      std::vector<double> scores(blocks_, 0);
      double information = 0;
      choose_samples(j, state, placed[j]);
      const std::span samples(frames_[j].samples);
      const auto gain = static_cast<float>(1 + state.own[j].z());
      for (int first = 0; first < length(samples); first += Terms::kCount) {
        const Terms terms(samples.subspan(first), Eigen::Vector4f::Zero(), gain, profile);
        for (int i = 0; i < std::min(Terms::kCount, length(samples) - first); ++i)
          scores[samples[first + i].block] += terms.weight[i] * terms.slope[i] * terms.residual[i];
        information += (terms.weight * terms.slope.square()).sum();
      }
      sums[j] = {std::inner_product(scores.begin(), scores.end(), scores.begin(), 0.0), information};
    });
    const Vec2 total = std::accumulate(sums.begin(), sums.end(), Vec2(1e-30, 1e-30));
    independence_ = std::min(1.0, total[1] / total[0]);
  }

  const Arcs& arcs_;
  double na_;
  double fresnel_width_ = 0;
  double independence_ = 1;
  int blocks_ = 0;
  cv::Size size_;
  std::vector<Pixel> pixels_;
  /// By frame, over the level of clear glass.
  std::vector<cv::Mat1f> observed_;
  /// u, by frame and pixel.
  cv::Mat1f insides_;
  std::vector<FrameSamples> frames_;
};

BoardState starting_state(const Arcs& arcs, const Pose& pose, double blur) {
  BoardState state{pose, std::log(blur)};
  for (const LightingMap& map : arcs.maps) state.own.emplace_back(0, 0, map.level - 1);
  return state;
}

}  // namespace

Instrument with_arcs_in_place(const Survey& survey, Instrument instrument, Run& run) {
  // Of the NA: how far an LED is expected from where its arc was found roughly.
  constexpr double kLoose = 0.025;
  constexpr int kRounds = 2;
  const Illumination& light = instrument.light;
  Microscope moved = light.microscope();
  const Arcs arcs(survey, moved);
  if (arcs.arc_count() == 0) return instrument;
  moved.offsets.resize(moved.led_count(), Vec2::Zero());
  const auto inwards = [&](int led) { return light.incidence(led).normalized(); };
  // An arc may lie a fringe away, where no fit would find it.
  const ArcShapes found = arcs.shapes(light.pose());
  for (const auto& [led, deeper] : found.deeper)
    moved.offsets[led] += deeper * light.led_of(led).depth * inwards(led);
  if (!arcs.agree_with(light.pose(), kLeastAgreement)) return instrument;

  BoardState state = starting_state(arcs, light.pose(), found.blur);
  BoardPrior prior{
      .centre = state.pose, .placement_mm = kLoose * light.na() * state.pose.height_mm, .gain = kGainPrior};
  prior.sigma[kLogBlur] = BoardPrior::around_nominal(moved).sigma[kLogBlur];
  EdgeModel model(arcs, state.pose);
  const BoardFit fit = model.board_fit();
  for (int round = 0; round < kRounds; ++round) {
    run.checkpoint();
    model.fit_specimen(state, fit.place(state));
    fit.improve(state, prior, 3);
  }
  for (int j = 0; j < length(arcs.maps); ++j) {
    const int led = arcs.maps[j].led;
    moved.offsets[led] += state.own[j].head<2>().dot(inwards(led)) * inwards(led);
  }
  instrument.source_blur = std::exp(state.log_blur);
  instrument.light = {moved, state.pose};
  return instrument;
}

BoardEstimate fit_edges(const Arcs& arcs, const Pose& start, const std::map<std::string, double>& fixed,
                        Run& run) {
  const Microscope& microscope = arcs.microscope;
  Pose held = start;
  BoardPrior prior = BoardPrior::around_nominal(microscope);
  prior.hold(fixed, held);
  prior.gain = kGainPrior;
  BoardState state = starting_state(arcs, held, arcs.shapes(held).blur);

  EdgeModel model(arcs, state.pose);
  const BoardFit fit = model.board_fit();
  // More would not help: the LEDs' scatter and the pixels' amounts would feed on each other.
  constexpr int kMaxRounds = 5;
  for (int round = 0; round < kMaxRounds; ++round) {
    run.checkpoint();
    const std::vector<Led> before = fit.place(state);
    model.fit_specimen(state, before);
    if (round > 0) prior.allow_scatter(fit.placement_scatter(state, prior), microscope);
    fit.improve(state, prior, round == 0 ? 5 : 3);
    const std::vector<Led> after = fit.place(state);
    double moved = 0;
    for (int j = 0; j < length(after); ++j) moved = std::max(moved, (after[j].xy - before[j].xy).norm());
    if (round >= 2 && moved < 0.3 * prior.placement_mm) break;
  }

  const double blur = std::exp(state.log_blur);
  // The profile is that of a straight edge and a Gaussian LED. It misplaces edges by a little of their width,
  // alike in neighbouring frames, so that their scatter does not show it.
  const double model_error =
      0.02 * std::hypot(Illumination(microscope, state.pose).fresnel_width(), 3 * blur);
  // A stretch within that is no evidence of an oval board, and leaving it free doubles the tilt's error.
  if (state.stretch.norm() * microscope.na < model_error) {
    state.stretch.setZero();
    prior.sigma.tail<2>().setZero();
    fit.improve(state, prior, 3);
  }
  BoardPrior doubtful = prior;
  // Tilting a dome hardly turns its LEDs' light, so what the arcs seem to say of its tilt is the model's
  // error, which does not average out over more than a few of them.
  constexpr double kIndependentArcs = 3;
  const bool is_plane = std::ranges::all_of(microscope.board, [&](const Vec3& led) {
    return std::abs(led.z() - microscope.board[0].z()) < 1e-4 * microscope.height_mm;
  });
  const double alike = is_plane ? 1 : std::sqrt(std::max(1.0, arcs.arc_count() / kIndependentArcs));
  doubtful.allow_scatter(alike * std::hypot(prior.placement_mm, 2 * model_error * state.pose.height_mm),
                         microscope);
  BoardEstimate estimate = fit.estimate(state, doubtful);
  widen_for_radius(estimate.sigma, state.pose, microscope, model_error / microscope.na);
  estimate.source_blur = blur;
  estimate.scatter_mm = prior.placement_mm;
  estimate.method = "arcs";
  estimate.quality = {
      {"arc_frames", arcs.arc_count()}, {"edge_blur_na", blur}, {"led_scatter_mm", prior.placement_mm}};
  return estimate;
}

}  // namespace arcfpm
