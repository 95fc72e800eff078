#include "stitch/stack_verdict.hpp"

#include <fmt/ranges.h>

#include <opencv2/imgproc.hpp>

#include "model/thresholds.hpp"
#include "solver/formulas.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// A tile that tells nothing of its cells is unsound if its misfit is this many times the probes', and this
/// share of its frames' power.
constexpr double kUnsoundFactor = 5;
constexpr double kUnsoundMisfit = 0.01;

Grade grade_of(double value, double most_good, double most_doubtful) {
  return value > most_doubtful ? Grade::poor : value > most_good ? Grade::doubtful : Grade::good;
}

/// Where the largest patches of some places lie.
std::string whereabouts(const std::vector<cv::Rect>& areas) {
  constexpr int kMostNamed = 3;
  constexpr int kStep = 8;
  cv::Rect all;
  for (const cv::Rect& area : areas) all |= area;
  cv::Mat1b marks(all.height / kStep + 1, all.width / kStep + 1, uchar{0});
  for (const cv::Rect& area : areas)
    marks(cv::Rect((area.tl() - all.tl()) / kStep, (area.br() - all.tl()) / kStep + cv::Point(1, 1))) = 1;
  cv::Mat1i labels, stats;
  cv::Mat centres;
  const int patches = cv::connectedComponentsWithStats(marks, labels, stats, centres) - 1;
  std::vector<cv::Rect> bounds(patches);
  for (const cv::Rect& area : areas) bounds[labels((area.tl() - all.tl()) / kStep) - 1] |= area;
  std::ranges::stable_sort(bounds, std::greater(), &cv::Rect::area);
  std::vector<std::string> names(std::min(patches, kMostNamed));
  for (int i = 0; i < length(names); ++i)
    names[i] = fmt::format("columns {} to {} and rows {} to {}", bounds[i].x, bounds[i].br().x, bounds[i].y,
                           bounds[i].br().y);
  return fmt::format("{} of the camera{}", fmt::join(names, ", "),
                     patches > kMostNamed ? fmt::format(", and in {} more", patches - kMostNamed) : "");
}

class StackJudge {
 public:
  StackJudge(const Layout& layout, std::map<int, TileRecord> tiles, const StackQuality& quality)
      : verdict{quality, {}, quality.doubts, quality.prediction_error.has_value()},
        layout_(layout),
        tiles_(std::move(tiles)) {
    // Such patterns had no frame to spare, and said so.
    verdict.is_tested = verdict.is_tested || (quality.resolution_m > 0 && !layout.info.patterns.empty() &&
                                              !quality.doubts.empty());
    if (quality.prediction_error) judge_prediction(*quality.prediction_error);
    judge_bright_frames();
    judge_places();
  }

  StackVerdict verdict;

 private:
  void judge_prediction(double error) {
    // Tiles of earlier releases have no residuals to show.
    // Layers leave few, whether they are right or not.
    const bool stands_alone =
        !layout_.layering.is_thin() || !layout_.info.patterns.empty() || !tiles_.begin()->second.evidence;
    const Grade grade = grade_of(error, good_prediction(stands_alone), kPoorPrediction);
    if (grade == Grade::good) return;
    verdict.findings.emplace_back(
        fmt::format(
            "the image fails to predict {:.0f}% of the contrast in frames that it was not made from, so {}",
            100 * error,
            grade == Grade::poor ? "its detail is likely wrong; check the LEDs' order, that no frame is "
                                   "missing, the optics and the gamma"
            : !layout_.layering.is_thin()
                ? "its finest detail may be false; the frames are too few to tell the depths of so dense or "
                  "so smooth a specimen apart"
                : "its finest detail may be false; usual causes are a thick or moving "
                  "specimen, stray light, and a camera without a flat frame"),
        grade);
  }

  /// By the tiles' medians, which a flaw in one place does not move.
  void judge_bright_frames() {
    std::vector<double> residuals, contrasts, noises;
    for (const auto& [index, tile] : tiles_) {
      if (!tile.evidence || tile.evidence->noise == 0 || tile.evidence->specimen == 0) continue;
      residuals.push_back(tile.evidence->bright_residual);
      contrasts.push_back(tile.evidence->contrast);
      noises.push_back(tile.evidence->noise);
    }
    const double usual = median(residuals);
    sound_residual_ = quantile(residuals, 0.25);
    if (residuals.empty() || !layout_.info.patterns.empty()) return;
    verdict.is_tested = verdict.is_tested || median(noises) < kMostTestedNoise;
    const bool is_deep = verdict.quality.parallax > kNotableParallax;
    // The contrast may be the fault's own work, unless frames that were held out show it too.
    const bool averages_out = !is_deep && verdict.quality.prediction_error.has_value();
    const auto grade = [&](double leeway) {
      const double share = averages_out ? kGoodResidualShare : leeway * kGoodParallaxShare;
      return grade_of(usual,
                      std::clamp(share * median(contrasts), leeway * kSoundResidual, kDoubtfulResidual),
                      kDoubtfulResidual);
    };
    if (grade(1) == Grade::good) return;
    verdict.findings.emplace_back(
        fmt::format(
            "the image misses its brightfield frames by {:.1f}% of their amplitude; {}", 100 * usual,
            is_deep && layout_.layering.is_thin()
                ? "its parts move with the light's direction, so the specimen is deeper than one plane, and "
                  "some of it is out of focus; solve it with --depth-um auto"
            : !layout_.layering.is_thin()
                ? "the specimen may be deeper than --depth-um, or so dense that it scatters light more than "
                  "once"
                : "check the LEDs' order, the optics and the gamma, and that the specimen is thin and still"),
        grade(1), grade(kPhaseLeeway));
  }

  [[nodiscard]] double most_good_residual() const {
    return std::min(kDoubtfulResidual, std::hypot(kLeastLocalResidual, kLocalFactor * sound_residual_));
  }

  [[nodiscard]] Grade own_grade(const TileRecord& tile, int cell, double most_good) const {
    if (tile.status == TileStatus::failed) return Grade::poor;
    const Grade best = tile.status == TileStatus::retried ? Grade::doubtful : Grade::good;
    if (tile.evidence)
      return tile.evidence->residuals.empty()
                 ? best
                 : std::min(best, grade_of(tile.evidence->residuals[cell], most_good, kPoorResidual));
    const double usual = verdict.quality.probe_misfit;
    return usual > 0 && !tile.history.empty() &&
                   tile.history.back() > std::max(kUnsoundFactor * usual, kUnsoundMisfit)
               ? Grade::poor
               : best;
  }

  /// Places with one kind of flaw.
  struct Flaw {
    std::vector<cv::Rect> areas;
    Grade worst = Grade::good;

    void add(const cv::Rect& area, Grade grade) {
      if (grade < Grade::good) areas.push_back(area);
      worst = std::min(worst, grade);
    }
  };

  void judge_places() {
    JudgedPlace everywhere;
    for (const Finding& finding : verdict.findings) {
      everywhere.amplitude = std::min(everywhere.amplitude, finding.amplitude);
      everywhere.phase = std::min(everywhere.phase, finding.phase);
    }
    const double most_good = most_good_residual();
    Flaw misfits, arcs;
    std::vector<cv::Rect> dusty;
    for (const auto& [index, tile] : tiles_) {
      const TileEvidence evidence = tile.evidence.value_or(
          TileEvidence{.specimen = tile.status == TileStatus::empty ? 0 : ~CellSet{0}});
      const Grade of_arcs = grade_of(evidence.arc_residual, kGoodArcResidual, kPoorArcResidual);
      const cv::Rect whole = layout_.grid.tile(index);
      const cv::Rect kept = layout_.grid.own_part(index);
      for (int cell = 0; cell < kCells; ++cell) {
        const cv::Point at(cell % kCellsPerSide, cell / kCellsPerSide);
        const auto corner = [&](const cv::Point& of) {
          return whole.tl() + of * whole.width / kCellsPerSide;
        };
        const cv::Rect area = cv::Rect(corner(at), corner(at + cv::Point(1, 1))) & kept;
        if (area.empty()) continue;
        const Grade own = own_grade(tile, cell, most_good);
        // What a tile draws on glass for a flaw is detail too.
        verdict.places.push_back({area, std::min(everywhere.amplitude, own),
                                  std::min({everywhere.phase, own, of_arcs}),
                                  has_cell(evidence.specimen, cell) || own == Grade::poor,
                                  has_cell(evidence.dark, cell), has_cell(evidence.dusty, cell)});
        misfits.add(area, own);
        arcs.add(area, of_arcs);
        if (has_cell(evidence.dusty, cell)) dusty.push_back(area);
      }
    }
    if (!misfits.areas.empty())
      verdict.findings.emplace_back(
          fmt::format(
              "the image does not fit its frames within {}; look there for folds, bubbles, dirt or glare",
              whereabouts(misfits.areas)),
          misfits.worst);
    if (!arcs.areas.empty()) {
      verdict.findings.emplace_back(
          fmt::format(
              "no slow phase explains the arcs within {}; calibrate again, on a wide field with some glass",
              whereabouts(arcs.areas)),
          Grade::good, arcs.worst);
    }
    if (!dusty.empty())
      verdict.findings.emplace_back(fmt::format("dust glints in some darkfield frames within {}; that light "
                                                "is left out, with some of the finest detail",
                                                whereabouts(dusty)),
                                    Grade::good);
  }

  const Layout& layout_;
  std::map<int, TileRecord> tiles_;
  /// That of the tiles without a flaw, however small the field.
  double sound_residual_ = 0;
};

}  // namespace

std::optional<StackVerdict> judge_stack(const TileStore& store, const Layout& layout, int position,
                                        int channel) {
  std::map<int, TileRecord> tiles;
  for (const int tile : layout.own_tiles(position, channel)) {
    tiles[tile] = read_tile(store, layout.first_key(position, channel) + tile, false);
    tiles[tile].pupil = {};
  }
  const std::optional<StackQuality> quality = tiles.empty() ? std::nullopt : tiles.begin()->second.quality;
  if (!quality) return std::nullopt;
  return StackJudge(layout, std::move(tiles), *quality).verdict;
}

}  // namespace arcfpm
