#include "pipeline/block_stage.hpp"

#include <set>

#include "support/fail.hpp"
#include "support/numbers.hpp"
#include "tiles/block_image.hpp"
#include "tiles/solver_pool.hpp"

namespace arcfpm {

BlockStage::BlockStage(const TileFactory& tiles, const cv::Rect& area, int stack, Journal& journal)
    : factory_(tiles, area), digest_(tiles.survey.digest), stack_(stack), journal_(&journal) {
  ARCFPM_CHECK(factory_.grid().count() <= kMostBlocks);
}

bool BlockStage::is_solved(int block) const {
  const int key = block_key(stack_, block);
  return journal_->has(key) && journal_->read(key, false).notes.at("digest") == digest_;
}

void BlockStage::solve(const std::vector<cv::Rect>& areas, const SharedModel& shared, const Backend& backend,
                       double budget_bytes, Run& run) {
  std::set<int> wanted;
  for (const cv::Rect& area : areas) {
    for (const int block : blocks_under(factory_.grid(), area)) wanted.insert(block);
  }
  std::erase_if(
      wanted, [&](int block) { return is_solved(block) || !factory_.has_arcs(factory_.grid().tile(block)); });
  if (wanted.empty()) return;
  const std::vector<int> blocks(wanted.begin(), wanted.end());
  run.stage("blocks", length(blocks));
  SolverPool pool(backend, factory_.shape(), length(blocks), budget_bytes, run);
  pool.for_each_batch(
      length(blocks), [&](int i) { return factory_.problem(factory_.grid().tile(blocks[i]), shared); },
      [&](BatchSolver& solver, int first) {
        const std::vector<TileOutcome> outcomes = solver.solve(factory_.plan());
        auto images = solver.images();
        for (int i = 0; i < length(outcomes); ++i) {
          const bool converged =
              outcomes[i].status != TileStatus::failed && cv::checkRange(as_square(images[i]));
          Record record{{{"digest", digest_}, {"converged", converged}}};
          if (!converged) run.warn("a block diverged, so slow phase is missing there; check the pose");
          if (converged) {
            const ComplexImage image = factory_.measured_part(images[i]);
            record.image.assign(image[0], image[0] + image.total());
          }
          journal_->append(block_key(stack_, blocks[first + i]), record);
        }
        run.advance(length(outcomes));
      });
}

double BlockStage::longest_period_mm(const cv::Rect& area) const {
  const std::vector<int> blocks = blocks_under(factory_.grid(), area);
  const bool solved = std::ranges::any_of(blocks, [&](int block) {
    return is_solved(block) && journal_->read(block_key(stack_, block), false).notes.at("converged") == true;
  });
  return factory_.longest_period_mm(area, solved);
}

ComplexImage BlockStage::image(const cv::Rect& area) const {
  return blend_blocks(factory_.grid(), factory_.upsampling(), area, [&](int block) {
    if (!is_solved(block)) return ComplexImage();
    Record record = journal_->read(block_key(stack_, block), true);
    return record.image.empty() ? ComplexImage() : as_square(record.image).clone();
  });
}

}  // namespace arcfpm
