// A program of someone else's that uses the installed library.

#include <arcfpm/arcfpm.hpp>
#include <iostream>
#include <numeric>

int main(int argc, char** argv) try {
  if (argc != 3) throw arcfpm::InputError("usage: downstream DATA.h5 RESULT.h5");
  arcfpm::reconstruct(arcfpm::Dataset::open(argv[1]), argv[2]);
  const auto result = arcfpm::Result::open(argv[2]);
  const std::vector<float> amplitude = result.amplitude(result.whole());
  const double mean =
      std::accumulate(amplitude.begin(), amplitude.end(), 0.0) / static_cast<double>(amplitude.size());
  std::cout << "mean amplitude " << mean << "\n";
  return mean > 0.5 && mean < 1.1 ? 0 : 1;
} catch (const std::exception& error) {
  std::cerr << error.what() << "\n";
  return 1;
}
