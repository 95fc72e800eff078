#include <fmt/format.h>

#include <opencv2/imgproc.hpp>

#include "arcfpm/report.hpp"
#include "optics/zernike.hpp"
#include "report/html.hpp"
#include "report/pictures.hpp"
#include "report/pose_sections.hpp"
#include "report/tile_maps.hpp"
#include "solver/formulas.hpp"
#include "solver/tile_iteration.hpp"
#include "store/layout.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/option_table.hpp"

namespace arcfpm {
namespace {

/// No picture is larger, whatever the result's size.
constexpr int kPictureSide = 720;

class ResultReport {
 public:
  explicit ResultReport(const fs::path& path)
      : result_(path),
        maps_(result_),
        layout_(maps_.layout),
        tiles_(result_.file.child("tiles")),
        preview_(read_preview(result_.file)),
        pixel_um_(result_.info.pixel_size_m * 1e6) {}

  std::string page(Run& run) const {
    const Json provenance = result_.json("provenance");
    std::string body = verdict() + html::section("Raw frame against result", detail());
    std::string for_engineers = html::section("Warnings", html::warnings(provenance.at("warnings")));
    run.stage("report", layout_.channels());
    for (int channel = 0; channel < layout_.channels(); ++channel) {
      const Channel& named = result_.info.channels.at(channel);
      const std::string title =
          fmt::format("{}{:.0f} nm", named.name.empty() ? "" : named.name + ", ", named.wavelength_m * 1e9);
      // The first channels stand for the rest, which keeps the page small.
      if (channel < 3) {
        body += html::section("Whole field: " + title, overview(channel));
        for_engineers += html::section("Tiles: " + title, tile_maps(channel));
      }
      run.advance();
    }
    body += for_engineers +
            pose_sections(light(layout_.options.value("channel", 0)).microscope(), layout_.pose, preview_) +
            html::section("Run", run_tables(provenance));
    return html::page(result_.file.path().filename().string(), body);
  }

 private:
  [[nodiscard]] Illumination light(int channel) const {
    return illumination_of(layout_.info, channel, layout_.pose);
  }

  [[nodiscard]] std::string verdict() const {
    const Quality& quality = result_.info.quality;
    if (quality.verdict == Grade::unknown) return html::section("Picture", opening_picture());
    const std::string figures = html::table(
        {{"of", "judged"},
         {"amplitude", name_of(quality.amplitude_verdict)},
         {"phase", name_of(quality.phase_verdict)},
         {"finest period resolved",
          quality.resolution_m > 0 ? fmt::format("{:.2f} um", quality.resolution_m * 1e6) : "not measured"}});
    return html::section("Verdict: " + name_of(quality.verdict),
                         opening_picture() + html::figure(figures, "") +
                             (quality.reasons.empty() ? "" : html::warnings(quality.reasons)));
  }

  /// Followed by the same with the verdict's marks, if there are any.
  [[nodiscard]] std::string opening_picture() const {
    const int factor = shrink_factor(result_.info, kPictureSide);
    const auto amplitude = [&](int channel) {
      return result_.overview(Quantity::amplitude, channel, factor);
    };
    const bool in_colour = layout_.channels() == 3;
    const auto grey = [](const cv::Mat1f& values) {
      return cv::Mat(grey_picture(values, display_range(values, Quantity::amplitude)));
    };
    const cv::Mat picture = in_colour ? ColourPicture(result_).compose(amplitude) : grey(amplitude(0));
    std::string figures = html::figure(html::picture(picture, pixel_um_ * factor),
                                       in_colour ? "Colour, white-balanced on clear glass" : "Amplitude");
    const std::optional<TileMap> marks = maps_.verdict(std::nullopt, factor);
    if (!marks || cv::countNonZero(marks->picture.reshape(1) < 255) == 0) return figures;
    cv::Mat marked = picture;
    if (!in_colour) cv::cvtColor(picture, marked, cv::COLOR_GRAY2RGB);
    cv::multiply(marked * 0.75 + cv::Scalar::all(63), marks->picture, marked, 1.0 / 255);
    return figures + html::figure(html::picture(marked, pixel_um_ * factor), marks->caption);
  }

  [[nodiscard]] Quantity best_phase() const {
    return result_.has_turns() ? Quantity::unwrapped_phase : Quantity::phase;
  }

  [[nodiscard]] std::string period_note() const {
    const double period_um = result_.info.longest_phase_period_m * 1e6;
    if (period_um == 0) return "";
    return html::figure("", fmt::format("Phase can be trusted up to periods of {:.0f} um.", period_um));
  }

  static std::string shown(const cv::Mat1f& values, Quantity quantity, double pixel_um) {
    const DisplayRange range = display_range(values, quantity);
    const bool phase = quantity != Quantity::amplitude;
    return html::figure(html::picture(grey_picture(values, range), pixel_um),
                        fmt::format("{}, from {:.2f} to {:.2f}{}", phase ? "Phase" : "Amplitude", range.low,
                                    range.high, phase ? " rad" : ""));
  }

  [[nodiscard]] std::string detail() const {
    if (!preview_) return "";
    const cv::Rect area = maps_.placed(preview_->raw_area, 0) & result_.area();
    const int factor = divide_up(area.width, kPictureSide);
    std::string figures = html::figure(html::picture(preview_->raw, pixel_um_ * layout_.upsampling),
                                       "The most central brightfield frame, as an amplitude");
    for (const Quantity quantity : {Quantity::amplitude, best_phase()})
      figures +=
          shown(shrunk(result_.read(quantity, 0, area), factor, quantity), quantity, pixel_um_ * factor);
    return figures;
  }

  [[nodiscard]] std::string overview(int channel) const {
    const int factor = shrink_factor(result_.info, kPictureSide);
    return shown(result_.overview(Quantity::amplitude, channel, factor), Quantity::amplitude,
                 pixel_um_ * factor) +
           shown(result_.overview(best_phase(), channel, factor), best_phase(), pixel_um_ * factor) +
           period_note();
  }

  [[nodiscard]] std::string tile_maps(int channel) const {
    const int factor = shrink_factor(result_.info, kPictureSide / 2);
    const auto figure = [&](const TileMap& map) {
      return html::figure(html::picture(map.picture, pixel_um_ * factor), map.caption);
    };
    std::string focus = figure(maps_.focus(channel, factor));
    if (layout_.is_preview()) return focus;
    return figure(maps_.quality(channel, factor)) + convergence(channel) + focus + pupils(channel);
  }

  [[nodiscard]] std::string convergence(int channel) const {
    html::Plot plot({0, TileMaps::kLowestMisfit},
                    {static_cast<double>(tiles_.child("residual_history").shape().back()) + 1, 0}, "pass",
                    "log10 of the relative misfit");
    const int every = divide_up(layout_.positions() * layout_.grid.count(), 100);
    for (int key = 0; key < layout_.positions() * layout_.grid.count(); key += every) {
      const cv::Mat1f history = maps_.rows_of("residual_history", key / layout_.grid.count(), channel)
                                    .row(key % layout_.grid.count());
      std::vector<Vec2> curve;
      for (int pass = 0; pass < history.cols && std::isfinite(history(pass)); ++pass)
        curve.emplace_back(pass + 1,
                           std::clamp<double>(std::log10(history(pass)), TileMaps::kLowestMisfit, 0));
      if (!curve.empty()) plot.line(curve, "#0072b266", 1);
    }
    return html::figure(plot.svg(), "Convergence of up to 100 tiles");
  }

  [[nodiscard]] std::string pupils(int channel) const {
    const h5::Node array = tiles_.child(fmt::format("pupil_{}", channel));
    const int side = static_cast<int>(array.shape().back());
    const TileGrid& grid = layout_.grid;
    const Microscope microscope = light(channel).microscope();
    const cv::Size cells(std::min(3, grid.columns()), std::min(3, length(grid.tops)));
    cv::Mat1f phases(cells * side, 0.0F);
    cv::Mat1b outside(phases.size());
    std::vector<Complex> pupil(volume(side, side));
    for (int cell = 0; cell < cells.area(); ++cell) {
      const cv::Point at(cell % cells.width, cell / cells.width);
      const int tile = at.y * (length(grid.tops) - 1) / std::max(1, cells.height - 1) * grid.columns() +
                       at.x * (grid.columns() - 1) / std::max(1, cells.width - 1);
      array.read(h5::shape_of(0, tile, 0, 0), h5::shape_of(1, 1, side, side), h5::Type::complex64,
                 pupil.data());
      for (int i = 0; i < length(pupil); ++i) {
        const cv::Point pixel(i % side, i / side);
        const bool open = cv::norm(pixel - cv::Point(side / 2, side / 2)) < microscope.cutoff() * grid.size;
        phases(at * side + pixel) = open ? std::arg(pupil[i]) : 0;
        outside(at * side + pixel) = open ? 0 : 255;
      }
    }
    const double reach = std::max(0.5, cv::norm(phases, cv::NORM_INF));
    cv::Mat picture = coloured(grey_picture(phases, {-reach, reach}), cv::COLORMAP_TWILIGHT_SHIFTED);
    picture.setTo(cv::Scalar::all(255), outside);
    const double defocus_mm =
        defocus_distance(cv::mean(maps_.rows_of("zernike_rad", 0, channel).col(kDefocusTerm))[0],
                         microscope.na, microscope.wavelength_mm);
    return html::figure(html::picture(picture, 0),
                        fmt::format("The pupil's phase across the field, from -{0:.1f} (blue) to {0:.1f} rad "
                                    "(red). Mean defocus: {1:.0f} um.",
                                    reach, defocus_mm * 1e3),
                        true);
  }

  [[nodiscard]] std::string run_tables(const Json& provenance) const {
    std::vector<std::vector<std::string>> facts{
        {"setting", "value"},
        {"input", provenance.at("input")},
        {"back end", provenance.at("backend")},
        {"version", result_.file.text("arcfpm_version")},
        {"result", fmt::format("{}x{} pixels of {:.4g} um", result_.info.cols, result_.info.rows, pixel_um_)},
        {"unseen frames' contrast not predicted",
         fmt::format("{:.0f}%", 100 * result_.info.quality.prediction_error)},
        {"tiles", fmt::format("{} of {} camera pixels", layout_.tile_count(), layout_.grid.size)}};
    for (const auto& [name, value] : layout_.options.items())
      facts.push_back({name, name == "pose" && value.is_object() ? "given" : dump_json(value)});
    std::vector<std::vector<std::string>> times{{"stage", "seconds"}};
    for (const auto& [stage, seconds] : provenance.at("seconds").items())
      times.push_back({stage, fmt::format("{:.1f}", seconds.get<double>())});
    return html::figure(html::table(facts), "") + html::figure(html::table(times), "Summed over shards");
  }

  ResultFile result_;
  TileMaps maps_;
  const Layout& layout_;
  h5::Node tiles_;
  std::optional<Preview> preview_;
  double pixel_um_;
};

}  // namespace

void write_report(const fs::path& result, const fs::path& output, bool overwrite, const Job& job) {
  Run run(job);
  require_distinct(result, output);
  const ResultReport report(result);
  OutputFile file(output, overwrite);
  file.write(report.page(run));
  file.commit();
}

}  // namespace arcfpm
