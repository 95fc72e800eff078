#pragma once

#include "stitch/shading.hpp"

namespace arcfpm {

/// The whole slide: every field of every channel in its place, with one phase per channel.
class Mosaic {
 public:
  Mosaic(const TileStore& store, const Layout& layout, Run& run);

  [[nodiscard]] cv::Size size() const { return size_; }
  [[nodiscard]] ComplexImage render(int channel, const cv::Rect& area, std::optional<int> plane = {}) const;
  /// Where each field's first pixel lies, by position and then channel.
  [[nodiscard]] const std::vector<Vec2>& origins() const { return origins_; }
  /// Why fields may not lie where they belong.
  [[nodiscard]] const std::vector<std::string>& doubts() const { return doubts_; }

 private:
  [[nodiscard]] int index(int position, int channel) const {
    return position * layout_->channels() + channel;
  }
  [[nodiscard]] Vec2 field_centre() const;
  [[nodiscard]] cv::Rect footprint(int position) const;
  [[nodiscard]] ComplexImage moved(int position, int channel, const cv::Rect& area,
                                   std::optional<int> plane = {}) const;
  [[nodiscard]] SharedView shared_view(int overlap, int channel) const;
  void scale_by_glass();
  void scale_by_overlaps(int channel, Run& run);
  void place(Run& run);
  void find_scale(int channel, Run& run);
  void align(int channel, Run& run);
  void find_shading(int channel, Run& run);
  void join_phases(int channel, Run& run);

  const Layout* layout_;
  std::vector<FieldImage> fields_;
  std::vector<Vec2> origins_;
  std::vector<PhasePlane> phases_;
  /// What takes each field's amplitude to the whole slide's scale. 0 for a field that is left out.
  std::vector<double> gains_;
  /// By channel: what its fields are enlarged by, about their centres, to match the first one's.
  std::vector<double> scales_;
  std::vector<Shading> shadings_;
  std::vector<std::pair<int, int>> neighbours_;
  /// How far fields fade into each other, in pixels.
  int fade_ = 0;
  cv::Size size_;
  std::vector<std::string> doubts_;
};

}  // namespace arcfpm
