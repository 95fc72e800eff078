#pragma once

#include "io/containers/hdf5.hpp"
#include "stitch/mosaic.hpp"
#include "stitch/stack_verdict.hpp"

namespace arcfpm {

/// Grids that cover a result evenly. Each cell has the worst grade of the places that it touches.
class VerdictMaps {
 public:
  /// The references must outlive it.
  VerdictMaps(const Layout& layout, const Mosaic& mosaic);

  void mark(int position, int channel, const std::vector<JudgedPlace>& places);
  void write(const h5::Node& file) const;

 private:
  const Layout* layout_;
  const Mosaic* mosaic_;
  cv::Size size_;
  /// The channels lie one below the other.
  cv::Mat1b amplitude_, both_;
};

}  // namespace arcfpm
