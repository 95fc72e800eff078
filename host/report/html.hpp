#pragma once

// Pieces of a page without scripts or outside files. Parameters named `text` are escaped; `html` ones are
// not.

#include <opencv2/core/mat.hpp>
#include <string>
#include <vector>

#include "optics/geometry.hpp"

namespace arcfpm::html {

std::string page(const std::string& title_text, const std::string& body_html);
std::string section(const std::string& title_text, const std::string& body_html);
std::string figure(const std::string& body_html, const std::string& caption_text, bool small = false);
/// The first row is the header.
std::string table(const std::vector<std::vector<std::string>>& rows_text);
std::string warnings(const std::vector<std::string>& items_text);

/// A picture with `overlay_html` drawn in its pixel coordinates, and a scale bar if `pixel_um` is positive.
std::string picture(const cv::Mat& image, double pixel_um, const std::string& overlay_html = "");
std::string polyline(const std::vector<Vec2>& points, const char* colour, double width = 1.5);

/// Axes with ticks around lines and dots.
class Plot {
 public:
  /// y runs down the page if `high.y()` is below `low.y()`.
  Plot(Vec2 low, Vec2 high, const std::string& x_text, const std::string& y_text);

  void line(std::vector<Vec2> points, const char* colour, double width = 1.5);
  void dot(const Vec2& point, const char* colour);
  [[nodiscard]] std::string svg() const;

 private:
  [[nodiscard]] Vec2 on_page(const Vec2& point) const;

  Vec2 low_, high_;
  std::string body_;
};

}  // namespace arcfpm::html
