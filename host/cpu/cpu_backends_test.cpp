#include <hwy/targets.h>

#include "cpu/cpu_backends.hpp"
#include "fixtures.hpp"
#include "solver/pupil_model.hpp"
#include "support/numbers.hpp"

namespace arcfpm::test {
namespace {

TEST(Simd, EveryTargetOfThisMachineAgreesWithTheReference) {
  std::set<std::string> tested;
  for (std::int64_t left = hwy::SupportedTargets(); left != 0; left &= left - 1) {
    hwy::SetSupportedTargetsForTest(left);
    hwy::GetChosenTarget().Update(hwy::SupportedTargets());
    const auto backend = make_simd_backend(1);
    if (!tested.insert(backend->name()).second) continue;
    for (const Exercise& exercise : varied_exercises()) {
      EXPECT_LT(disagreement(*backend, 0, *make_reference_backend(1), exercise), rounding(exercise))
          << backend->name() << ": " << describe(exercise);
    }
  }
  hwy::SetSupportedTargetsForTest(0);
  hwy::GetChosenTarget().Update(hwy::SupportedTargets());
  std::cout << "tested: " << ::testing::PrintToString(tested) << "\n";
  EXPECT_GE(tested.size(), 2U);
}

/// An object of a few plane waves is imaged by summing those that the tilted light sends through the pupil.
double misfit_against_direct_sum(const Backend& backend, double pupil_sign, int modes) {
  constexpr int kSide = 64;
  constexpr double kRadius = 15.5;  // no wave comes near the rim, where the model is soft
  constexpr double kDefocus = 0.3;
  std::vector<std::pair<std::complex<double>, float>> sources{{{7.3, -4.4}, 1}, {{-4.4, 7.3}, 0.6F}};
  sources.resize(modes);
  const std::map<int, std::complex<double>> waves{
      {-13, {0.2, 0.1}}, {-6, {-0.1, 0.3}}, {0, 1}, {2, {0, 0.25}}, {11, 0.4}};
  TileShape shape = make_shape({kRadius / kSide, 0.3, 0, 0, modes}, kSide, 1, 1, {.pixel_response = false});
  std::ranges::fill(shape.start, 0);
  for (const auto& [frequency, amplitude] : waves)
    shape.start[shape.size.spectrum / 2 + frequency] = amplitude;

  const auto intensity = [&](const std::complex<double>& tilt, int x, int y) {
    std::complex<double> field = 0;
    for (const auto& [fy, down] : waves) {
      for (const auto& [fx, across] : waves) {
        const std::complex<double> k = std::complex<double>(fx, fy) + tilt;
        if (std::abs(k) > kRadius) continue;
        const double aberration =
            pupil_sign * kDefocus * std::sqrt(3) * (2 * std::norm(k) / square(kRadius) - 1);
        field +=
            down * across * std::polar(1.0, aberration + 2 * kPi * (k.real() * x + k.imag() * y) / kSide);
      }
    }
    return static_cast<float>(std::norm(field));
  };
  const TileInput input{{FrameInput{}}, [&](int /*frame*/, float* pixels) {
                          for (int i = 0; i < square(kSide); ++i) {
                            pixels[i] = 0;
                            for (const auto& [tilt, weight] : sources)
                              pixels[i] += square(weight) * intensity(tilt, i % kSide, i / kSide);
                          }
                        }};
  TilePass pass;
  pass.frames = {{.step = 0}};
  for (const auto& [tilt, weight] : sources)
    pass.modes.push_back({static_cast<float>(tilt.real()), static_cast<float>(tilt.imag()), weight});
  pass.pupil = PupilModel(shape.size).sample(kDefocus * ZernikeVector::Unit(kDefocusTerm));
  const auto batch = backend.make_batch(0, shape, 1);
  batch->load({&input}, {length(input.frames)});
  batch->pass({&pass}, PupilUpdate::none);
  return pass.sums[0].misfit / pass.sums[0].power;
}

TEST(ForwardModel, EqualsADirectSumWithAFractionalShiftAndAnAberration) {
  for (const auto& backend : {make_reference_backend(1), make_simd_backend(1)}) {
    for (const int modes : {1, 2}) {
      EXPECT_LT(misfit_against_direct_sum(*backend, 1, modes), 1e-6) << backend->name();
      EXPECT_GT(misfit_against_direct_sum(*backend, -1, modes), 1e-3) << "the pupil's sign must matter";
    }
  }
}

/// Each layer is one grating, whose order is summed with the phase of its way there and on.
double layers_misfit_against_direct_sum(const Backend& backend, double depth_sign) {
  constexpr int kSide = 64;
  constexpr double kSinePerPixel = 0.03;
  constexpr double kSpacingInWavelengths = 2.7;
  const std::complex<double> tilt(7.3, -4.4);
  const std::vector<cv::Point> gratings{{-13, 2}, {3, 9}, {0, 0}, {-4, -5}, {-9, 11}};
  const auto amplitude = [](int layer) { return layer == 2 ? 1 : std::polar(0.3, 1.0 * layer); };
  const auto cosine = [&](std::complex<double> k) { return std::sqrt(1 - std::norm(k * kSinePerPixel)); };
  const auto read = [&](int /*frame*/, float* pixels) {
    for (int i = 0; i < square(kSide); ++i) {
      std::complex<double> field = 0;
      for (int layer = 0; layer < length(gratings); ++layer) {
        const std::complex<double> k = tilt + std::complex<double>(gratings[layer].x, gratings[layer].y);
        const double across = cv::Point2d(k.real(), k.imag()).dot(cv::Point(i % kSide, i / kSide)) / kSide;
        const double along = depth_sign * (layer - 2) * kSpacingInWavelengths * (cosine(tilt) - cosine(k));
        field += amplitude(layer) * std::polar(1.0, 2 * kPi * (across + along));
      }
      pixels[i] = static_cast<float>(std::norm(field));
    }
  };
  const TileShape shape = make_shape({.cutoff = 15.5 / kSide,
                                      .max_shift = 0.3,
                                      .layers = 5,
                                      .layer_turn = 2 * kPi * kSpacingInWavelengths,
                                      .sine_per_cycle = kSinePerPixel * kSide},
                                     kSide, 1, 1, {.pixel_response = false});
  const TileInput input{{FrameInput{}}, read};
  const auto batch = backend.make_batch(0, shape, 1);
  batch->load({&input}, {1});
  TilePass pass;
  pass.frames = {{.step = 0}};
  pass.modes = {{static_cast<float>(tilt.real()), static_cast<float>(tilt.imag())}};
  pass.pupil = PupilModel(shape.size).sample(ZernikeVector::Zero());
  pass.layer_shares.assign(5, 0.2F);
  pass.layers_reach = 14;
  batch->pass({&pass}, PupilUpdate::none);
  for (int layer = 0; layer < length(gratings); ++layer)
    pass.layers.row(layer, gratings[layer].y)[gratings[layer].x] = Complex(amplitude(layer));
  pass.restart = false;
  pass.layers_changed = true;
  batch->pass({&pass}, PupilUpdate::none);
  return pass.sums[0].misfit / pass.sums[0].power;
}

TEST(ForwardModel, OfLayersEqualsADirectSum) {
  for (const auto& backend : {make_reference_backend(1), make_simd_backend(1)}) {
    EXPECT_LT(layers_misfit_against_direct_sum(*backend, 1), 1e-8) << backend->name();
    EXPECT_GT(layers_misfit_against_direct_sum(*backend, -1), 1e-2) << "the depth's sign must matter";
  }
}

/// With A the forward transform and r the correction of the field, an update adds step A'r to the spectrum.
/// If A' is A's adjoint, <x, A'r> = <Ax, r>, which the pass reports as `cross`; and a small step lowers the
/// misfit by 2 step |A'r|^2.
TEST(ForwardModel, TheBackwardTransformIsItsAdjoint) {
  constexpr int kSide = 64;
  constexpr float kStep = 0.01F;
  for (const auto& backend : {make_reference_backend(1), make_simd_backend(1)}) {
    TileShape shape = make_shape({0.21, 0.2, 0}, kSide, 2, 1, {});
    cv::RNG random(4);
    for (Complex& value : shape.start) value = Complex(std::polar(0.2, random.uniform(-kPi, kPi)));
    cv::Mat1f frame(kSide, kSide);
    random.fill(frame, cv::RNG::UNIFORM, 0.5, 2);
    const TileInput input{
        {FrameInput{}}, [&](int /*frame*/, float* pixels) { std::copy_n(frame[0], frame.total(), pixels); }};
    const auto batch = backend->make_batch(0, shape, 1);
    batch->load({&input}, {length(input.frames)});
    TilePass pass;
    pass.pupil = PupilModel(shape.size).sample(0.3 * ZernikeVector::Unit(kDefocusTerm + 1));
    // The image is the spectrum in another orthogonal basis.
    const auto image_after = [&](float step) {
      pass.frames = {{.step = step}};
      pass.modes = {{5.3F, -2.6F}};
      batch->pass({&pass}, PupilUpdate::none);
      return cv::Mat(cv::Mat(batch->images()[0]) * (1.0 * kSide / shape.size.image));
    };
    const cv::Mat start = image_after(0);
    const cv::Mat change = image_after(kStep) - start;
    const FrameSums before = pass.sums[0];
    EXPECT_NEAR(start.dot(change) / kStep / before.cross, 1, 1e-3) << backend->name();
    pass.restart = false;
    image_after(0);
    EXPECT_NEAR((before.misfit - pass.sums[0].misfit) * kStep / (2 * change.dot(change)), 1, 0.02)
        << backend->name();
  }
}

}  // namespace
}  // namespace arcfpm::test
