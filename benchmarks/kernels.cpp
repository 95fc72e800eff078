// One update on one thread beside FFTW's two transforms and the core's peak rate, all in one run.

#include <benchmark/benchmark.h>
#include <fftw3.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "cpu/cpu_backends.hpp"
#include "solver/exercise.hpp"

HWY_BEFORE_NAMESPACE();
namespace arcfpm::HWY_NAMESPACE {

/// Independent multiply-adds in registers: the most that the core can do. Returns their operations.
double multiply_add(int rounds) {
  namespace hn = hwy::HWY_NAMESPACE;
  const hn::CappedTag<float, 16> tag;
  constexpr int kChains = 12;
  hn::Vec<decltype(tag)> sums[kChains];
  for (int i = 0; i < kChains; ++i) sums[i] = hn::Set(tag, static_cast<float>(i));
  for (int round = 0; round < rounds; ++round) {
#pragma GCC unroll 12
    for (auto& sum : sums) sum = hn::MulAdd(sum, hn::Set(tag, 0.5F), hn::Set(tag, 0.3F));
  }
#pragma GCC unroll 12
  for (const auto& sum : sums) benchmark::DoNotOptimize(hn::GetLane(sum));
  return 2.0 * kChains * rounds * static_cast<double>(hn::Lanes(tag));
}

}  // namespace arcfpm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace arcfpm {

HWY_EXPORT(multiply_add);

namespace {

void peak(benchmark::State& state) {
  double operations = 0;
  for ([[maybe_unused]] auto turn : state) operations += HWY_DYNAMIC_DISPATCH(multiply_add)(100000);
  state.counters["flops"] = {operations, benchmark::Counter::kIsRate};
}

/// The zeros keep the unnormalised transforms finite, and change no timing.
void fftw_pair(benchmark::State& state, bool in_place) {
  constexpr int kSide = 128;
  constexpr std::size_t kPoints = std::size_t{kSide} * kSide;
  const std::shared_ptr<void> memory(fftwf_alloc_complex(2 * kPoints), fftwf_free);
  auto* a = static_cast<fftwf_complex*>(memory.get());
  fftwf_complex* b = in_place ? a : a + kPoints;
  const std::shared_ptr<fftwf_plan_s> forward(
      fftwf_plan_dft_2d(kSide, kSide, a, b, FFTW_FORWARD, FFTW_PATIENT), fftwf_destroy_plan);
  const std::shared_ptr<fftwf_plan_s> inverse(
      fftwf_plan_dft_2d(kSide, kSide, b, a, FFTW_BACKWARD, FFTW_PATIENT), fftwf_destroy_plan);
  std::fill_n(&a[0][0], 4 * kPoints, 0.0F);
  for ([[maybe_unused]] auto turn : state) {
    fftwf_execute(forward.get());
    fftwf_execute(inverse.get());
  }
}

void update(benchmark::State& state, const Exercise& exercise) {
  const auto backend = make_simd_backend(1);
  for ([[maybe_unused]] auto turn : state)
    state.SetIterationTime(1 / update_rate(*backend, 0, exercise, 0.5));
  state.SetLabel(backend->name());
}

}  // namespace
}  // namespace arcfpm

int main(int argc, char** argv) {
  using namespace arcfpm;
  benchmark::RegisterBenchmark("peak", peak);
  benchmark::RegisterBenchmark("fftw/in_place", fftw_pair, true)->Unit(benchmark::kMicrosecond);
  benchmark::RegisterBenchmark("fftw/out_of_place", fftw_pair, false)->Unit(benchmark::kMicrosecond);
  for (const auto& [name, exercise] :
       {std::pair{"update/slide", Exercise{0.3125, 128, 4, 169, 1, 1, PupilUpdate::none}},
        {"update/paper", {0.1277, 240, 2, 441, 1, 1, PupilUpdate::none}},
        {"update/slide_learning_the_pupil", {0.3125, 128, 4, 169, 1, 1, PupilUpdate::pooled}}}) {
    benchmark::RegisterBenchmark(name, update, exercise)
        ->UseManualTime()
        ->Iterations(1)
        ->Unit(benchmark::kMicrosecond);
  }
  benchmark::Initialize(&argc, argv);
  benchmark::RunSpecifiedBenchmarks();
  return 0;
}
#endif
