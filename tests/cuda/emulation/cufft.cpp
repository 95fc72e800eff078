// cuFFT's plans on FFTW: its advanced layout, no normalisation, a stream and a work area per plan.

#include <cufft.h>
#include <fftw3.h>

#include <cstring>
#include <map>
#include <mutex>

#include "emulator.hpp"

namespace {

struct Layout {
  std::vector<int> embedding;
  int stride = 1;
  int distance = 0;
};

struct Plan {
  std::vector<int> sides;
  Layout in, out;
  int count = 0;
  bool allocates = true;
  std::size_t work_bytes = 0;
  void* work = nullptr;
  cudaStream_t stream = nullptr;
  /// By direction, and whether in place.
  std::map<std::pair<int, bool>, std::shared_ptr<fftwf_plan_s>> transforms;

  [[nodiscard]] std::size_t bytes(const Layout& layout) const {
    std::size_t last = 0;
    for (std::size_t i = 0; i < sides.size(); ++i) last = last * layout.embedding[i] + sides[i] - 1;
    return (last * layout.stride + static_cast<std::size_t>(count - 1) * layout.distance + 1) *
           sizeof(cufftComplex);
  }
};

std::mutex mutex;
std::map<cufftHandle, std::shared_ptr<Plan>> plans;
cufftHandle last_handle = 0;

std::shared_ptr<Plan> find(cufftHandle handle) {
  const std::lock_guard lock(mutex);
  return plans.at(handle);
}

cufftResult refuse(const char* what) {
  emulation::violation(what);
  return CUFFT_INVALID_VALUE;
}

/// FFTW's planner is not thread-safe.
std::mutex planner;

void execute(Plan& plan, fftwf_complex* from, fftwf_complex* to, int direction) {
  const std::lock_guard lock(planner);
  auto& transform = plan.transforms[{direction, from == to}];
  if (!transform) {
    transform.reset(fftwf_plan_many_dft(static_cast<int>(plan.sides.size()), plan.sides.data(), plan.count,
                                        from, plan.in.embedding.data(), plan.in.stride, plan.in.distance, to,
                                        plan.out.embedding.data(), plan.out.stride, plan.out.distance,
                                        direction, FFTW_ESTIMATE | FFTW_UNALIGNED),
                    fftwf_destroy_plan);
  }
  if (plan.work != nullptr) std::memset(plan.work, 0xFF, plan.work_bytes);
  fftwf_execute_dft(transform.get(), from, to);
  for (std::size_t i = 0;
       emulation::setup().faulty_arithmetic && i < plan.bytes(plan.out) / sizeof(cufftComplex); ++i)
    to[i][0] *= 1.01F;
}

}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name, readability-non-const-parameter)
cufftResult cufftCreate(cufftHandle* handle) {
  emulation::count_handles(1);
  const std::lock_guard lock(mutex);
  *handle = ++last_handle;
  plans[*handle] = std::make_shared<Plan>();
  return CUFFT_SUCCESS;
}

cufftResult cufftDestroy(cufftHandle handle) {
  emulation::count_handles(-1);
  const std::scoped_lock lock(mutex, planner);
  plans.erase(handle);
  return CUFFT_SUCCESS;
}

cufftResult cufftSetAutoAllocation(cufftHandle handle, int allocates) {
  if (find(handle)->count > 0) return refuse("auto-allocation was set after planning");
  find(handle)->allocates = allocates != 0;
  return CUFFT_SUCCESS;
}

cufftResult cufftMakePlanMany64(cufftHandle handle, int rank, long long* sides, long long* in_embedding,
                                long long in_stride, long long in_distance, long long* out_embedding,
                                long long out_stride, long long out_distance, cufftType type, long long count,
                                std::size_t* work_bytes) {
  const auto plan = find(handle);
  if (emulation::capturing()) return refuse("planning during a capture");
  if (type != CUFFT_C2C || plan->count > 0 || rank < 1 || rank > 3 || count < 1)
    return refuse("an invalid plan, or a second one on a handle");
  plan->sides.assign(sides, sides + rank);
  plan->count = static_cast<int>(count);
  int points = 1;
  for (const int side : plan->sides) points *= side;
  // Without both embeddings, cuFFT ignores the strides and distances.
  plan->in = plan->out = {plan->sides, 1, points};
  if (in_embedding != nullptr && out_embedding != nullptr) {
    plan->in = {
        {in_embedding, in_embedding + rank}, static_cast<int>(in_stride), static_cast<int>(in_distance)};
    plan->out = {
        {out_embedding, out_embedding + rank}, static_cast<int>(out_stride), static_cast<int>(out_distance)};
  }
  *work_bytes = plan->work_bytes = sizeof(cufftComplex) * points * count;
  return CUFFT_SUCCESS;
}

cufftResult cufftSetWorkArea(cufftHandle handle, void* work) {
  find(handle)->work = work;
  return CUFFT_SUCCESS;
}

cufftResult cufftSetStream(cufftHandle handle, cudaStream_t stream) {
  find(handle)->stream = stream;
  return CUFFT_SUCCESS;
}

cufftResult cufftExecC2C(cufftHandle handle, cufftComplex* from, cufftComplex* to, int direction) {
  const auto plan = find(handle);
  if (plan->count == 0) return refuse("a transform without a plan");
  if (!plan->allocates && !emulation::on_current_device(plan->work, plan->work_bytes))
    return refuse("a transform without its work area");
  if (!emulation::on_current_device(from, plan->bytes(plan->in)) ||
      !emulation::on_current_device(to, plan->bytes(plan->out))) {
    return refuse("a transform reaches outside its device array");
  }
  static_assert(CUFFT_FORWARD == FFTW_FORWARD && CUFFT_INVERSE == FFTW_BACKWARD);
  const cudaError_t status = emulation::enqueue(plan->stream, [=] {
    execute(*find(handle), reinterpret_cast<fftwf_complex*>(from), reinterpret_cast<fftwf_complex*>(to),
            direction);
  });
  return status == cudaSuccess ? CUFFT_SUCCESS : CUFFT_EXEC_FAILED;
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name, readability-non-const-parameter)
