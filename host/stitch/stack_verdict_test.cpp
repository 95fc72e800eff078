#include "stitch/stack_verdict.hpp"

#include "fixtures.hpp"
#include "store/journal.hpp"

namespace arcfpm::test {
namespace {

using StackVerdicts = InFolder;

TEST_F(StackVerdicts, ALargeResidualNeedsAPredictionBehindIt) {
  const SimulationOptions rig = small_simulation();
  const Layout layout = make_layout(rig.microscope, {rig.pose}, {});
  const auto findings = [&](const StackQuality& quality) {
    Journal journal(File::scratch(folder));
    const TileEvidence evidence{
        .specimen = ~CellSet{0}, .bright_residual = 0.025, .contrast = 0.1, .noise = 0.004};
    for (int tile = 0; tile < layout.tile_count(); ++tile)
      journal.append(tile, to_record({.quality = quality, .evidence = evidence}));
    return judge_stack(journal, layout, 0, 0).value().findings.size();
  };
  EXPECT_EQ(findings({.prediction_error = 0.05}), 0);
  EXPECT_EQ(findings({.prediction_error = 0.05, .parallax = 3}), 1);
  EXPECT_EQ(findings({}), 1);
}

}  // namespace
}  // namespace arcfpm::test
