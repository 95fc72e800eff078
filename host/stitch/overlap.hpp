#pragma once

// What two fields say about their offset, before the stage is asked. Evidence is the logarithm of how much
// likelier their images are if they lie at that offset than if they had nothing to do with each other.

#include "stitch/field_view.hpp"

namespace arcfpm {

/// In the fields' pixels.
struct SearchScale {
  /// How far along each axis an offset may be from the guess.
  int reach;
  /// The side of the pixels that are compared.
  int bin;

  /// Offsets that differ by less are the same.
  [[nodiscard]] double tolerance() const { return 2.0 * bin; }
  /// About what a search holds at once.
  [[nodiscard]] double bytes(const cv::Size& field) const;
};

struct Candidate {
  /// Where the second field's first pixel lies in the first, and where in the first they agree best.
  Vec2 offset, place;
  double evidence;
};

class Overlap {
 public:
  Overlap() = default;
  Overlap(const FieldView& first, const FieldView& second, const Vec2& guess, const SearchScale& scale);

  /// The one at that offset, or null.
  [[nodiscard]] const Candidate* candidate_at(const Vec2& offset) const;
  [[nodiscard]] double evidence_at(const Vec2& offset) const;
  /// Whether the fields would overlap in plain detail at that offset, and differ in it.
  [[nodiscard]] bool contradicts(const Vec2& offset) const;
  /// The likelihood of all offsets but the candidates', averaged over a normal distribution.
  [[nodiscard]] double bare_likelihood(const Vec2& mean, double sigma) const;
  /// Whether one candidate is beyond doubt, wherever the stage puts the fields.
  [[nodiscard]] bool is_decisive() const;

  /// The best first.
  std::vector<Candidate> candidates;

 private:
  void search(const FieldView& first, const FieldView& second, const cv::Rect& part, const cv::Point& guess);
  [[nodiscard]] double features_at(const Vec2& offset) const;

  SearchScale scale_{};
  /// On a grid of offsets from `corner_` on: how many plain features either field has where they overlap, in
  /// sixteenths.
  cv::Mat1b features_;
  Vec2 corner_ = Vec2::Zero();
};

}  // namespace arcfpm
