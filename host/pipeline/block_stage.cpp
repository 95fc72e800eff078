#include "pipeline/block_stage.hpp"

#include <set>

#include "field/relief.hpp"
#include "model/block_image.hpp"
#include "model/tile_evidence.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"

namespace arcfpm {

BlockStage::BlockStage(const TileFactory& tiles, const cv::Rect& area, int stack, Journal& journal)
    : factory_(tiles, area),
      digest_(tiles.survey.digest),
      has_seen_edge_(tiles.instrument.source_blur > 0),
      stack_(stack),
      journal_(&journal) {
  ARCFPM_CHECK(factory_.grid().count() <= kMostBlocks);
}

bool BlockStage::has_room_for_planes() const {
  return factory_.grid().count() * (2 * kMostPlanesAside + 2) <= kMostBlocks;
}

int BlockStage::key(int block, std::optional<int> plane) const {
  return block_key(stack_, block + (plane ? (*plane + kMostPlanesAside + 1) * factory_.grid().count() : 0));
}

bool BlockStage::is_solved(int key) const {
  return journal_->has(key) && journal_->read(key, false).notes.at("digest") == digest_;
}

TileList BlockStage::missing(const std::vector<FocusedArea>& areas, const Field& field, Run& run) const {
  std::set<std::pair<int, std::optional<int>>> wanted;
  for (const auto& [area, plane] : areas) {
    for (const int block : blocks_under(factory_.grid(), area)) wanted.emplace(block, plane);
  }
  std::erase_if(wanted, [&](const auto& block) {
    return is_solved(key(block.first, block.second)) || !factory_.has_arcs(factory_.grid().tile(block.first));
  });
  const auto blocks =
      std::make_shared<std::vector<decltype(wanted)::value_type>>(wanted.begin(), wanted.end());
  const auto problem = [this, blocks, &field](int i) {
    const auto& [block, plane] = blocks->at(i);
    TileProblem made = factory_.problem(factory_.grid().tile(block), field);
    if (plane) made.aberration[kDefocusTerm] = plane_defocus(*plane);
    return made;
  };
  const auto keep = [this, blocks, &run](int i, const TileOutcome& outcome, std::vector<Complex>& pixels) {
    const bool converged = outcome.status != TileStatus::failed && is_plausible(pixels);
    Record record{{{"digest", digest_},
                   {"converged", converged},
                   {"arc_residual", converged ? arc_residual_of(outcome) : 1}}};
    if (converged) {
      const ComplexImage image = factory_.measured_part(pixels);
      record.image.assign(image[0], image[0] + image.total());
    } else {
      run.warn(factory_.stack().name, "a block diverged, so slow phase is missing there; check the pose");
    }
    journal_->append(key(blocks->at(i).first, blocks->at(i).second), record);
  };
  return {&factory_.shape(), factory_.plan(), length(*blocks), problem, keep};
}

double BlockStage::longest_period_mm(const cv::Rect& area) const {
  const std::vector<int> blocks = blocks_under(factory_.grid(), area);
  const bool solved = std::ranges::any_of(blocks, [&](int block) {
    return is_solved(key(block)) && journal_->read(key(block), false).notes.at("converged") == true;
  });
  return factory_.longest_period_mm(area, solved);
}

double BlockStage::arc_residual(const cv::Rect& area) const {
  // Where no arc has shown the profile of the pupil's edge, the rest of the residual is the guess at that.
  constexpr double kOfUnseenEdge = 0.5;
  const std::vector<int> blocks = blocks_under(factory_.grid(), area);
  if (blocks.empty() || !is_solved(key(blocks[0]))) return 0;
  return journal_->read(key(blocks[0]), false).notes.value("arc_residual", 0.0) *
         (has_seen_edge_ ? 1 : kOfUnseenEdge);
}

ComplexImage BlockStage::image(const FocusedArea& wanted) const {
  const auto part_of = [&](int block, const cv::Rect& part) {
    const int own = key(block, wanted.plane);
    return is_solved(own) ? journal_->read_part(own, part, {}) : ComplexImage();
  };
  return blend_blocks(factory_.grid(), factory_.upsampling(), wanted.area, part_of);
}

}  // namespace arcfpm
