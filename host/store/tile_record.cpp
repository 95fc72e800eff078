#include "store/tile_record.hpp"

#include "solver/layer_focus.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// Residuals are kept in whole steps of this, which keeps the notes short.
constexpr float kResidualStep = 1e-3F;

/// The same for depths, in layers.
constexpr float kDepthStep = 0.05F;

Json evidence_to_json(const TileEvidence& evidence) {
  std::vector<int> steps(evidence.residuals.size());
  std::ranges::transform(evidence.residuals, steps.begin(), [](float residual) {
    return round_to_int(std::fmin(residual, 1.0F) / kResidualStep);
  });
  return {{"residuals", steps},
          {"specimen", evidence.specimen},
          {"dark", evidence.dark},
          {"dusty", evidence.dusty},
          {"bright_residual", evidence.bright_residual},
          {"contrast", evidence.contrast},
          {"noise", evidence.noise},
          {"arc_residual", evidence.arc_residual}};
}

TileEvidence evidence_from_json(const Json& notes) {
  TileEvidence evidence{notes.at("residuals"), notes.at("specimen"),        notes.at("dark"),
                        notes.at("dusty"),     notes.at("bright_residual"), notes.at("contrast"),
                        notes.at("noise"),     notes.at("arc_residual")};
  if (!evidence.residuals.empty()) evidence.residuals.resize(kCells);
  for (float& residual : evidence.residuals) residual *= kResidualStep;
  return evidence;
}

}  // namespace

std::optional<double> focus_of(const TileRecord& tile, const Microscope& microscope) {
  if (tile.status == TileStatus::empty || tile.status == TileStatus::failed) return std::nullopt;
  return 1e-3 * defocus_distance(tile.zernike[kDefocusTerm], microscope.na, microscope.wavelength_mm);
}

Record to_record(TileRecord tile) {
  Json notes{{"status", static_cast<int>(tile.status)},
             {"digest", tile.digest},
             {"history", tile.history},
             {"zernike", tile.zernike}};
  if (tile.held_out_misfit) notes["held_out_misfit"] = *tile.held_out_misfit;
  if (tile.longest_period_m > 0) notes["longest_period_m"] = tile.longest_period_m;
  if (tile.white > 0) notes["white"] = tile.white;
  if (tile.quality) {
    notes["quality"] = {{"resolution_m", tile.quality->resolution_m},
                        {"probe_misfit", tile.quality->probe_misfit},
                        {"doubts", Json::array()},
                        {"parallax", tile.quality->parallax}};
    for (const auto& [text, amplitude, phase] : tile.quality->doubts) {
      notes["quality"]["doubts"].push_back(text);
      notes["quality"]["grades"].push_back({amplitude, phase});
    }
    if (tile.quality->prediction_error)
      notes["quality"]["prediction_error"] = *tile.quality->prediction_error;
  }
  if (tile.evidence) notes["evidence"] = evidence_to_json(*tile.evidence);
  for (const float depth : tile.depths)
    notes["depths"].push_back(std::isnan(depth) ? Json() : Json(round_to_int(depth / kDepthStep)));
  return {std::move(notes), std::move(tile.image), std::move(tile.pupil), std::move(tile.planes)};
}

TileRecord read_tile(const TileStore& store, int key, bool with_image) {
  ARCFPM_CHECK(key >= 0);
  Record record = store.read(key, with_image);
  const Json& notes = record.notes;
  TileRecord tile{.image = std::move(record.image), .pupil = std::move(record.pupil)};
  try {
    tile.status = static_cast<TileStatus>(notes.at("status").get<int>());
    notes.at("digest").get_to(tile.digest);
    notes.at("history").get_to(tile.history);
    notes.at("zernike").get_to(tile.zernike);
    if (notes.contains("held_out_misfit")) tile.held_out_misfit = notes["held_out_misfit"].get<double>();
    tile.longest_period_m = notes.value("longest_period_m", 0.0);
    tile.white = notes.value("white", 0.0);
    if (notes.contains("quality")) {
      const Json& quality = notes["quality"];
      tile.quality = {{}, quality.at("resolution_m"), quality.at("probe_misfit")};
      tile.quality->parallax = quality.value("parallax", 0.0);
      for (const Json& text : quality.at("doubts")) {
        Finding doubt(text);
        if (quality.contains("grades")) {
          const Json& grades = quality["grades"].at(tile.quality->doubts.size());
          const auto grade = [&](int i) {
            return std::clamp(grades.at(i).get<Grade>(), Grade::poor, Grade::good);
          };
          doubt.amplitude = grade(0);
          doubt.phase = grade(1);
        }
        tile.quality->doubts.push_back(std::move(doubt));
      }
      if (quality.contains("prediction_error"))
        tile.quality->prediction_error = quality["prediction_error"].get<double>();
    }
    if (notes.contains("evidence")) tile.evidence = evidence_from_json(notes["evidence"]);
    for (const Json& steps : notes.value("depths", Json::array()))
      tile.depths.push_back(steps.is_null() ? NAN : kDepthStep * steps.get<float>());
    if (!tile.depths.empty()) tile.depths.resize(square(kDepthCellsPerSide), NAN);
  } catch (const Json::exception& error) {
    fail("tile {} is damaged ({}); reconstruct its shard again", key, error.what());
  }
  return tile;
}

Json stack_digests(const TileStore& store, int first, int end, int tiles_per_stack) {
  Json digests = Json::object();
  for (int key = first; key < end; key += tiles_per_stack - key % tiles_per_stack)
    digests[std::to_string(key / tiles_per_stack)] = read_tile(store, key, false).digest;
  return digests;
}

}  // namespace arcfpm
