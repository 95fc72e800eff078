#pragma once

// The numbers by which the proposers, the ranking, the refinement and a field's check decide between two
// courses.

namespace arcfpm {

// Before any frame is seen.

/// A board that is set up by eye is this far from level, and this share off its stated height.
inline constexpr double kTiltPriorDeg = 3;
inline constexpr double kHeightPrior = 0.12;
/// Per mm. Objectives have their entrance pupil from 15 mm away to infinity.
inline constexpr double kCurvaturePrior = 0.03;

// Proposing.

/// A field is learned from instead of an earlier one if it is this much richer.
inline constexpr double kClearlyRicher = 1.5;
/// Shares of the arc frames' pixels on the right side. A pose that is right reaches the first even with soft
/// arcs and a dense specimen; under the second it is little better than a guess.
inline constexpr double kGoodAgreement = 0.9;
inline constexpr double kLeastAgreement = 0.75;
/// From this share on, the board of the paper's circles is in the right basin, and no search is needed.
inline constexpr double kTrustedStart = 0.95;
/// Arcs that fix the wave vectors to this share of the NA are as good as the spectra could be.
inline constexpr double kTightShare = 0.03;
/// The spectra's scores have unit variance, and the best of a million random boards reaches about this.
inline constexpr double kChanceScore = 5.5;
/// On the score of a turned or mirrored board, so that the stated layout wins a near tie.
inline constexpr double kTurnedHandicap = 0.9;
/// In standard deviations: by how much one radius of free discs must lead. Chance gives about 0.3.
inline constexpr double kLeastDiscLead = 1;
/// The stated NA is kept within what the discs' radius can be off, as a share of it: with free centres, with
/// known ones, and per share of smear.
inline constexpr double kFreeCentresError = 0.04;
inline constexpr double kSharpRimError = 0.015;
inline constexpr double kSmearError = 0.4;
/// In NAs: a board from patterns that is less sure than this is no better than the stated one.
inline constexpr double kMostShiftDoubt = 0.12;
/// A pose explains the arcs of patterns if it leaves less than this share of what even lighting would.
inline constexpr double kMostUnexplainedPatterns = 0.6;
/// A tilt, or another NA's lead over the stated one, may be chance within so many of its sigmas.
inline constexpr double kTellingSigmas = 2;

// Ranking.

/// The specimen alone makes the lighting differ from a right model's by this mean square.
inline constexpr double kLightingFloor = 0.01;
/// A misfit is worth about this many independent measurements, against which the prior is weighed.
inline constexpr double kIndependentMisfits = 100;
/// In the score's logarithm: what a board that is fitted to the probes gains on them by chance.
inline constexpr double kFreedomCost = 0.03;
/// In the score's logarithm: a pose that the lighting puts this far behind is not tried on the probes.
inline constexpr double kHopelessLead = 0.7;

// Refining.

/// A field of so many tiles is probed and tested in more places, which then cost little beside the tiles.
inline constexpr int kLargeGrid = 49;
inline constexpr int kHugeGrid = 256;
/// In pixels of a probe's spectrum: how well it can place a frame at best.
inline constexpr double kLeastDirectionScatter = 0.1;
/// The object takes up most of a wrong wave vector or drift: an error is about this many times what a pass
/// shows, and so is a fit's own sigma too small.
inline constexpr double kHiddenFactor = 3;
/// A field has a quarter of its full weight where its power is this many times its misfit or background.
inline constexpr double kClearPower = 5;
/// What the model leaves of the bright frames spills into darkfield, and would pass for too dim LEDs there.
/// The gain that a ring of frames shares takes half its step where the first ring's signal is this share of
/// that misfit.
inline constexpr double kSpilledShare = 0.1;
/// A round is the last if it moves by less: the wave vectors, in those pixels, and a typical frame's gain, as
/// a share. Noise moves that by 1 or 2%, and a real board's first guess by 10 to 30%.
inline constexpr double kSettledShift = 0.05;
inline constexpr double kSettledGain = 0.05;
/// In radians: the next round must also be expected to move the pupil by less.
inline constexpr double kSettledPupil = 0.025;
/// Steps on a real error shrink to this share of the first round's. Those on a flaw of the model go on.
inline constexpr double kShrunkStep = 0.2;
/// In units of chance: a likeness of opposite frequencies that is surely the specimen's, and the factor that
/// a hidden drift must add to it.
inline constexpr double kLeastLikeness = 2;
inline constexpr double kLikenessGain = 1.02;

// The camera's curve, in logarithms.

/// LEDs on the two sides of the pupil's edge never differ by a factor of 3, and may by 25%.
inline constexpr double kOddDarkfield = 1.1;
inline constexpr double kEvenDarkfield = 0.22;
/// By how much the residuals must fall under another gamma.
inline constexpr double kGammaLead = 0.1;
/// Dark frames that stand clear of their noise.
inline constexpr int kLeastGammaFrames = 6;

// What leaves no trace in the image.

/// As a share of the NA: LEDs that stray from a rigid board by this much.
inline constexpr double kHarmlessScatter = 0.007;
/// Of the board's height. A fit allows no more than 0.01, and one that ends near that has found no board.
inline constexpr double kLooseScatter = 0.0075;
/// In the objective's finest periods: a drift.
inline constexpr double kHarmlessDrift = 0.06;
/// In radians RMS: a scatter of the focus within a tile.
inline constexpr double kHarmlessRelief = 0.06;

// When an instrument no longer fits a field.

/// As a share of the NA: a move of the arcs, or of the wave vectors.
inline constexpr double kNotableMove = 0.015;
/// In radians RMS, without the focus: a change of the pupil.
inline constexpr double kNotableAberration = 0.1;
/// The sign of one in a trial, in any one term. A trial is too short for a smooth specimen to show all of it.
inline constexpr double kSuspectAberration = 0.06;
/// One or two frames on the wrong side of the pupil's edge may be dim LEDs or lie on the edge.
inline constexpr int kTellingWrongFrames = 3;

/// A frame that fits this many times worse than its peers shows something else than its LED.
inline constexpr double kOddFrame = 5;

// What the user is told.

// docs/quality.md shows what images these go with.

/// Shares of unseen frames' contrast that go unpredicted. Sound simulations stay below the first, which is
/// all that speaks for frames of several LEDs.
inline constexpr double kSoundPrediction = 0.1;
inline constexpr double good_prediction(bool stands_alone) {
  return stands_alone ? kSoundPrediction : 2 * kSoundPrediction;
}
inline constexpr double kPoorPrediction = 0.45;
/// In amplitudes of clear glass, as all residuals: what the model leaves in the bright frames of a sound
/// field.
inline constexpr double kSoundResidual = 0.009;
/// A larger one, as a share of the image's contrast. The frames average out what each has for itself, but not
/// a parallax, so with that far less is too much.
inline constexpr double kGoodResidualShare = 0.3;
inline constexpr double kGoodParallaxShare = 0.09;
inline constexpr double kNotableParallax = 1.5;
/// The phase of sound frames is less exact than their amplitude, so it bears this many times the small
/// limits.
inline constexpr double kPhaseLeeway = 1.5;
/// A place is in doubt if its residual is over the first and this factor times the field's usual one, added
/// in squares, or over the second.
inline constexpr double kLeastLocalResidual = 0.02;
inline constexpr double kLocalFactor = 2;
inline constexpr double kDoubtfulResidual = 0.06;
inline constexpr double kPoorResidual = 0.1;
inline constexpr double kGoodArcResidual = 0.075;
inline constexpr double kPoorArcResidual = 0.3;
/// Noise in the bright frames under which nothing shows.
inline constexpr double kMostTestedNoise = 0.03;
/// Shares of the specimen that may be less than good in a good result, and poor in a doubtful one.
inline constexpr double kGoodShare = 0.05;
inline constexpr double kDoubtfulShare = 0.25;
/// In unseen frames of pure contrast: less can come from noise alone, and tests nothing.
inline constexpr double kLeastClearFrames = 0.3;
/// Of the differences between the frames of differential phase contrast: what no phase explains.
inline constexpr double kGoodHalves = 0.12;
inline constexpr double kPoorHalves = 0.3;
/// How far such frames' spectra reach, over what the stated optics pass.
inline constexpr double kDoubtfulReach = 1.2;
inline constexpr double kPoorReach = 1.6;
/// Nobody mounts a board this far off; a wrong pitch or NA is likelier.
inline constexpr double kSuspectHeightShare = 0.25;
inline constexpr double kSuspectTiltDeg = 16;
/// Makers round the NA by about this much.
inline constexpr double kNotableNaShare = 0.025;

}  // namespace arcfpm
