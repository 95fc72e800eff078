#include "stitch/depth_maps.hpp"

#include "io/exports/result_format.hpp"
#include "solver/layer_focus.hpp"
#include "store/tile_record.hpp"

namespace arcfpm {
namespace {

/// Puts a stack's depths into some `rows` of a map whose cells are `cell` pixels of the result.
void draw_depths(const TileStore& store, const Layout& layout, const Mosaic& mosaic,
                 const Microscope& microscope, int stack, const Vec2& cell, const cv::Rect& rows,
                 cv::Mat1f& band) {
  const auto in_result = [&](const cv::Point& at) -> Vec2 {
    return mosaic.origins()[stack] + layout.upsampling * vector_of(at - layout.grid.area.tl());
  };
  for (int tile = 0; tile < layout.grid.count(); ++tile) {
    const cv::Rect own = layout.grid.own_part(tile);
    const cv::Rect cells = rows & cv::Rect(rounded(in_result(own.tl()).cwiseQuotient(cell)),
                                           rounded(in_result(own.br()).cwiseQuotient(cell)));
    if (cells.empty()) continue;
    const TileRecord record = read_tile(store, stack * layout.grid.count() + tile, false);
    const std::vector<float>& depths = record.depths;
    const double middle_um = 1e6 * layout.layering.index * focus_of(record, microscope).value_or(0);
    const Vec2 corner = in_result(layout.grid.tile(tile).tl());
    const auto within = [&](int index, int axis) {
      const double share =
          ((index + 0.5) * cell[axis] - corner[axis]) / (layout.grid.size * layout.upsampling);
      return std::clamp(floor_to_int(share * kDepthCellsPerSide), 0, kDepthCellsPerSide - 1);
    };
    for (int y = cells.y; y < cells.br().y && !depths.empty(); ++y) {
      for (int x = cells.x; x < cells.br().x; ++x) {
        if (const float depth = depths[within(y, 1) * kDepthCellsPerSide + within(x, 0)]; !std::isnan(depth))
          band(y - rows.y, x) = static_cast<float>(middle_um + 1e3 * layout.layering.spacing_mm * depth);
      }
    }
  }
}

}  // namespace

void write_focus_map(const h5::Node& file, const TileStore& store, const Layout& layout,
                     const Mosaic& mosaic) {
  const int cell =
      std::max(layout.grid.size / 4, divide_up(std::max(mosaic.size().width, mosaic.size().height), 2048));
  const cv::Size size(divide_up(mosaic.size().width, cell), divide_up(mosaic.size().height, cell));
  const Vec2 scale = vector_of(size).cwiseQuotient(vector_of(mosaic.size()));
  cv::Mat1f maps(layout.channels() * size.height, size.width, NAN);
  for (int stack = 0; stack < layout.positions() * layout.channels(); ++stack) {
    const int channel = stack % layout.channels();
    const Microscope microscope = illumination_of(layout.info, channel, layout.pose).microscope();
    for (int tile = 0; tile < layout.grid.count(); ++tile) {
      const auto focus_m = focus_of(read_tile(store, stack * layout.grid.count() + tile, false), microscope);
      const cv::Rect own = layout.grid.tile(tile) - layout.grid.area.tl();
      const auto corner = [&](const cv::Point& at) {
        return rounded((mosaic.origins()[stack] + Vec2(at.x, at.y)).cwiseProduct(scale));
      };
      if (focus_m)
        maps((cv::Rect(corner(own.tl()), corner(own.br())) & cv::Rect({0, 0}, size)) +
             cv::Point(0, channel * size.height)) = static_cast<float>(1e6 * *focus_m);
    }
  }
  file.put("focus_map_um", h5::shape_of(layout.channels(), size.height, size.width), maps[0]);
}

double middle_plane_m(const TileStore& store, const Layout& layout) {
  std::vector<double> foci;
  const Microscope microscope = illumination_of(layout.info, 0, layout.pose).microscope();
  for (int position = 0; position < layout.positions(); ++position) {
    for (int tile = 0; tile < layout.grid.count(); ++tile) {
      if (const auto focus_m =
              focus_of(read_tile(store, layout.first_key(position, 0) + tile, false), microscope))
        foci.push_back(*focus_m);
    }
  }
  return layout.layering.index * median(foci);
}

void write_depth_map(const h5::Node& file, const TileStore& store, const Layout& layout,
                     const Mosaic& mosaic) {
  const int side = divide_up(layout.grid.size * layout.upsampling, kDepthCellsPerSide);
  const cv::Size size(divide_up(mosaic.size().width, side), divide_up(mosaic.size().height, side));
  const Vec2 cell = vector_of(mosaic.size()).cwiseQuotient(vector_of(size));
  const h5::Node map =
      file.make_array(kDepthMap, h5::Type::f32, h5::shape_of(layout.channels(), size.height, size.width));
  map.set("medium_index", layout.layering.index);
  for (int channel = 0; channel < layout.channels(); ++channel) {
    const Microscope microscope = illumination_of(layout.info, channel, layout.pose).microscope();
    for (int top = 0; top < size.height; top += kChunk) {
      const cv::Rect rows(0, top, size.width, std::min(kChunk, size.height - top));
      cv::Mat1f band(rows.size(), NAN);
      for (int position = 0; position < layout.positions(); ++position)
        draw_depths(store, layout, mosaic, microscope, position * layout.channels() + channel, cell, rows,
                    band);
      map.write(h5::shape_of(channel, top, 0), h5::shape_of(1, rows.height, rows.width), h5::Type::f32,
                band.data);
    }
  }
}

}  // namespace arcfpm
