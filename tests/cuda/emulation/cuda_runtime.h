#pragma once

// Stands in for the toolkit's header of this name when the sources in cuda/ are compiled for the host, in
// tests only. The declarations are the toolkit's own; runtime.cpp and cufft.cpp define them.

#include <cuda_runtime_api.h>

#include <algorithm>
#include <cstring>

#include "emulator.hpp"

// NOLINTBEGIN(bugprone-reserved-identifier, readability-identifier-naming): these are CUDA's names
#undef __launch_bounds__
#define __launch_bounds__(...)

inline thread_local uint3 threadIdx;
inline thread_local uint3 blockIdx;
inline thread_local dim3 blockDim;

inline int atomicMax(int* address, int value) { return std::exchange(*address, std::max(*address, value)); }
inline int __float_as_int(float value) { return __builtin_bit_cast(int, value); }
inline float __int_as_float(int value) { return __builtin_bit_cast(float, value); }

template <class Body>
cudaError_t cudaLaunchKernelEx(const cudaLaunchConfig_t* config, void (*kernel)(Body, int), Body body,
                               int elements) {
  std::vector<void*> words;
#if __has_builtin(__builtin_clear_padding)
  __builtin_clear_padding(&body);
  words.resize(sizeof body / sizeof(void*));
  std::memcpy(words.data(), &body, words.size() * sizeof(void*));
#endif
  return emulation::launch(*config, sizeof body + sizeof elements, words,
                           [=, block = config->blockDim](uint3 block_index, uint3 thread_index) {
                             blockDim = block;
                             blockIdx = block_index;
                             threadIdx = thread_index;
                             kernel(body, elements);
                           });
}
// NOLINTEND(bugprone-reserved-identifier, readability-identifier-naming)
