#pragma once

#include <opencv2/core.hpp>

#include "support/numbers.hpp"
#include "support/work.hpp"

namespace arcfpm {

/// cv::dft of an image, counted as work.
inline void transform_2d(cv::InputArray from, cv::OutputArray to, int flags = 0) {
  count_work({{{round_to_int(std::sqrt(from.total())), 1}}});
  cv::dft(from, to, flags);
}

}  // namespace arcfpm
