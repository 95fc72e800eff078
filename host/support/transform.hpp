#pragma once

#include <complex>
#include <opencv2/core.hpp>

namespace arcfpm {

/// In place and unnormalised, for any size. Rows that are all zero cost next to nothing.
void fourier_transform(cv::Mat_<std::complex<float>>& image, bool inverse);

/// As cv::dft, for floats: the output is complex unless DFT_REAL_OUTPUT is set. It is counted as work.
void transform_2d(cv::InputArray from, cv::OutputArray to, int flags = 0);

}  // namespace arcfpm
