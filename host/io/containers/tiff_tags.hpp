#pragma once

#include <tiffio.h>

#include "io/containers/samples.hpp"

namespace arcfpm {

/// A tag of one value.
template <class T>
T tiff_field(TIFF* file, ttag_t tag, T fallback = 0) {
  TIFFGetFieldDefaulted(file, tag, &fallback);
  return fallback;
}

inline SampleType::Kind tiff_kind(int sample_format) {
  return sample_format == SAMPLEFORMAT_IEEEFP ? SampleType::floating
         : sample_format == SAMPLEFORMAT_INT  ? SampleType::signed_integer
                                              : SampleType::unsigned_integer;
}

}  // namespace arcfpm
