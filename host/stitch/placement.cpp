#include "stitch/placement.hpp"

#include <Eigen/SparseCholesky>

#include "stitch/neighbours.hpp"
#include "stitch/registration.hpp"

namespace arcfpm {
namespace {

/// The chances from which on two groups of fields are joined at once, are joined without a doubt, and are
/// joined at all.
constexpr double kCertain = 0.9999;
constexpr double kSure = 0.99;
constexpr double kLikely = 0.5;
/// In camera pixels, with room for several such steps in a row.
constexpr double kHarmlessMiss = 1.5;
/// For the axes as they are stated, before any overlap is seen; and what tells two orientations apart.
constexpr double kStatedAxesEvidence = 3;
constexpr double kTellingEvidence = 5;

/// Fields that are joined to each other.
class Groups {
 public:
  explicit Groups(int count) : parents_(count) { std::iota(parents_.begin(), parents_.end(), 0); }
  int of(int field) {
    while (parents_[field] != field) field = parents_[field] = parents_[parents_[field]];
    return field;
  }
  /// False if they were one already.
  bool join(int a, int b) {
    const int first = of(a);
    const int second = of(b);
    parents_[second] = first;
    return first != second;
  }

 private:
  std::vector<int> parents_;
};

/// A pair whose offset is settled.
struct Link {
  Candidate match;
  bool is_sure;
};

/// The likeliest way to join two groups.
struct Proposal {
  int pair = -1;
  const Candidate* match = nullptr;
  /// The logarithm of the odds for it.
  double odds = -HUGE_VAL;

  [[nodiscard]] bool reaches(double chance) const { return odds > std::log(chance / (1 - chance)); }
};

/// One way in which the stage's axes may lie, and what speaks for it.
struct Orientation {
  Stage stage;
  std::vector<Vec2> corners;
  double prior;
  std::vector<FieldPair> probes{};
  double evidence = -HUGE_VAL;
};

class Placer {
 public:
  Placer(std::span<const FieldView> fields, std::span<const Vec2> readings, const SearchScale& scale,
         Run& run)
      : fields_(fields),
        readings_(readings),
        scale_(scale),
        run_(&run),
        stage_(0, scale),
        groups_(length(fields)) {}

  Placement place(int upsampling) {
    // A stage that is far off hides a field's true neighbours.
    const int slack = scale_.reach / 2;
    find_axes(slack);
    solve();
    add_pairs(neighbours_of(lit(origins_), size()));
    join_while(kCertain);
    std::vector<std::pair<int, int>> loose = neighbours_of(lit(origins_), size(), slack);
    std::erase_if(loose, [&](const auto& pair) {
      return groups_.of(pair.first) == groups_.of(pair.second) ||
             std::min(fields_[pair.first].covered, fields_[pair.second].covered) == 0;
    });
    add_pairs(loose);
    join_while(kCertain);
    const bool needs_the_stage = !uncertain_fields(links_).empty();
    for (const double chance : {kCertain, kSure, kLikely}) {
      learn_stage();
      join_while(chance);
    }
    add_pairs(neighbours_of(lit(origins_), size()));
    join_while(kSure);
    sharpen();
    return result(needs_the_stage, upsampling);
  }

 private:
  [[nodiscard]] cv::Size size() const { return fields_[0].size; }
  [[nodiscard]] Vec2 offset_of(const FieldPair& pair) const {
    return origins_[pair.second] - origins_[pair.first];
  }

  [[nodiscard]] std::vector<Vec2> lit(std::vector<Vec2> corners) const {
    for (int i = 0; i < length(corners); ++i) {
      if (!fields_[i].render) corners[i].setConstant(NAN);
    }
    return corners;
  }

  [[nodiscard]] std::vector<Vec2> stated(const Stage& stage) const {
    std::vector<Vec2> corners(readings_.size());
    std::ranges::transform(readings_, corners.begin(), [&](const Vec2& at) { return stage.in_camera(at); });
    return corners;
  }

  [[nodiscard]] std::vector<FieldPair> searched(std::span<const std::pair<int, int>> wanted,
                                                std::span<const Vec2> corners) const {
    std::vector<FieldPair> pairs(wanted.size());
    parallel_for(
        length(pairs),
        [&](int i) {
          const auto [a, b] = wanted[i];
          pairs[i] = {a, b, readings_[b] - readings_[a],
                      Overlap(fields_[a], fields_[b], corners[b] - corners[a], scale_)};
          run_->checkpoint();
        },
        run_->at_once(scale_.bytes(size())));
    return pairs;
  }

  void adopt(std::vector<FieldPair> pairs) {
    for (FieldPair& pair : pairs) {
      known_.emplace(std::pair(pair.first, pair.second), length(pairs_));
      pairs_.push_back(std::move(pair));
    }
  }

  void add_pairs(std::vector<std::pair<int, int>> wanted) {
    std::erase_if(wanted, [&](const auto& pair) { return known_.contains(pair); });
    adopt(searched(wanted, origins_));
  }

  /// The neighbours with the most specimen, along each axis.
  [[nodiscard]] std::vector<std::pair<int, int>> probes_among(const std::vector<Vec2>& corners,
                                                              int slack) const {
    constexpr int kEachAxis = 6;
    std::vector<std::pair<int, int>> probes = neighbours_of(lit(corners), size(), slack);
    std::ranges::stable_sort(probes, {}, [&](const auto& pair) {
      return -std::min(fields_[pair.first].covered, fields_[pair.second].covered);
    });
    std::array<int, 2> counts{};
    std::erase_if(probes, [&](const auto& pair) {
      const Vec2 step = (readings_[pair.second] - readings_[pair.first]).cwiseAbs();
      return ++counts.at(step.x() > step.y() ? 0 : 1) > (slack > 0 ? 2 : 1) * kEachAxis;
    });
    return probes;
  }

  /// Those that put the fields in different places: one row looks the same in a mirror along it.
  [[nodiscard]] std::vector<Orientation> orientations() const {
    std::vector<Orientation> all;
    for (int index = 0; index < 8; ++index) {
      const Stage stage(index, scale_);
      std::vector<Vec2> corners = stated(stage);
      const Vec2 first = corners[0];
      for (Vec2& corner : corners) corner -= first;
      if (std::ranges::none_of(all, [&](const Orientation& other) {
            return std::ranges::equal(corners, other.corners, [&](const Vec2& a, const Vec2& b) {
              return (a - b).norm() < scale_.bin;
            });
          }))
        all.push_back({stage, std::move(corners), index == 0 ? kStatedAxesEvidence : 0});
    }
    return all;
  }

  /// True if its probes leave no doubt.
  bool probe(Orientation& axes, int slack) const {
    std::vector<std::pair<int, int>> wanted = probes_among(axes.corners, slack);
    for (const FieldPair& known : axes.probes) std::erase(wanted, std::pair(known.first, known.second));
    std::ranges::move(searched(wanted, axes.corners), std::back_inserter(axes.probes));
    axes.evidence = axes.prior + Stage(axes.stage).learn_errors(axes.probes);
    return !axes.probes.empty() && std::ranges::all_of(axes.probes, [&](const FieldPair& pair) {
      return pair.overlap.is_decisive() &&
             (pair.overlap.candidates[0].offset - axes.stage.in_camera(pair.step)).norm() <
                 vector_of(size()).minCoeff() / 4;
    });
  }

  void find_axes(int slack) {
    std::vector<Orientation> all = orientations();
    for (const int own : {0, slack}) {
      if (std::ranges::any_of(all, [&](Orientation& axes) { return probe(axes, own); })) break;
    }
    std::ranges::stable_sort(all, std::greater(), &Orientation::evidence);
    are_axes_known_ = all.size() == 1 || all[0].evidence > all[1].evidence + kTellingEvidence;
    stage_ = all[0].stage;
    adopt(std::move(all[0].probes));
  }

  void learn_stage() {
    std::vector<std::pair<Vec2, Vec2>> measured;
    for (const auto& [pair, link] : links_) {
      if (link.is_sure) measured.emplace_back(pairs_[pair].step, link.match.offset);
    }
    stage_.learn_axes(measured);
    stage_.learn_errors(pairs_);
    solve();
  }

  /// Least squares over the links. The stage's readings only hold groups that no link does.
  void solve() {
    constexpr double kStageWeight = 1e-6;
    const int count = length(fields_);
    origins_ = stated(stage_);
    std::vector<Eigen::Triplet<double>> entries;
    entries.reserve(count + 4 * links_.size());
    for (int i = 0; i < count; ++i) entries.emplace_back(i, i, kStageWeight);
    Eigen::MatrixX2d misses = Eigen::MatrixX2d::Zero(count, 2);
    for (const auto& [index, link] : links_) {
      const int a = pairs_[index].first;
      const int b = pairs_[index].second;
      const double weight = std::min(link.match.evidence, 100.0);
      entries.insert(entries.end(), {{a, a, weight}, {b, b, weight}, {a, b, -weight}, {b, a, -weight}});
      misses.row(a) -= weight * (link.match.offset - offset_of(pairs_[index]));
      misses.row(b) += weight * (link.match.offset - offset_of(pairs_[index]));
    }
    Eigen::SparseMatrix<double> normal(count, count);
    normal.setFromTriplets(entries.begin(), entries.end());
    const Eigen::MatrixX2d moves = Eigen::SimplicialLDLT<Eigen::SparseMatrix<double>>(normal).solve(misses);
    for (int i = 0; i < count; ++i) origins_[i] += moves.row(i);
  }

  /// From all pairs between two groups: each must bear out what one of them proposes.
  [[nodiscard]] Proposal propose(const std::vector<std::pair<int, double>>& between) const {
    // What moves one group against the other: by the stage, and by each candidate.
    Vec2 by_stage = Vec2::Zero();
    for (const auto& [index, sign] : between)
      by_stage += sign * (stage_.in_camera(pairs_[index].step) - offset_of(pairs_[index])) / length(between);
    double bare = 1;
    std::vector<std::pair<Proposal, Vec2>> moves;
    for (const auto& [index, sign] : between) {
      const FieldPair& pair = pairs_[index];
      bare = std::min(bare, stage_.bare_likelihood(pair.overlap, offset_of(pair) + sign * by_stage));
      for (const Candidate& match : pair.overlap.candidates) {
        const Vec2 move = sign * (match.offset - offset_of(pair));
        moves.push_back({{index, &match, match.evidence + stage_.log_chance(move - by_stage)}, move});
      }
    }
    std::ranges::stable_sort(moves, {}, [](const auto& move) { return -move.first.odds; });
    constexpr std::size_t kMostWeighed = 200;
    std::vector<std::pair<Proposal, Vec2>> weighed;
    std::vector<double> rivals{std::log(bare)};
    for (auto& [proposal, move] : moves) {
      const auto is_same = [&, &own = move](const auto& other) {
        return (other.second - own).norm() < scale_.tolerance();
      };
      if (std::ranges::any_of(weighed, is_same)) continue;
      if (weighed.size() == kMostWeighed) {
        rivals.push_back(proposal.odds);
        continue;
      }
      for (const auto& [index, sign] : between) {
        if (index != proposal.pair)
          proposal.odds += pairs_[index].overlap.evidence_at(offset_of(pairs_[index]) + sign * move);
      }
      weighed.emplace_back(proposal, move);
    }
    if (weighed.empty()) return {};
    std::ranges::stable_sort(weighed, {}, [](const auto& move) { return -move.first.odds; });
    for (int i = 1; i < length(weighed); ++i) rivals.push_back(weighed[i].first.odds);
    Proposal best = weighed[0].first;
    best.odds -= log_sum(rivals);
    return best;
  }

  /// The strongest first, so a match that its loop contradicts is dropped.
  bool join_groups(double chance) {
    std::map<std::pair<int, int>, std::vector<std::pair<int, double>>> between;
    for (int i = 0; i < length(pairs_); ++i) {
      const int a = groups_.of(pairs_[i].first);
      const int b = groups_.of(pairs_[i].second);
      if (a != b) between[std::minmax(a, b)].emplace_back(i, a < b ? 1 : -1);
    }
    std::vector<Proposal> proposals;
    for (const auto& [groups, pairs] : between) {
      if (const Proposal proposal = propose(pairs); proposal.reaches(chance)) proposals.push_back(proposal);
    }
    std::ranges::stable_sort(proposals, std::greater(), &Proposal::odds);
    // Short of certainty a group takes one step at a time, as that changes the odds of its others.
    std::vector<bool> has_grown(fields_.size(), false);
    for (const Proposal& proposal : proposals) {
      const int a = groups_.of(pairs_[proposal.pair].first);
      const int b = groups_.of(pairs_[proposal.pair].second);
      if ((!proposal.reaches(kCertain) && (has_grown[a] || has_grown[b])) || !groups_.join(a, b)) continue;
      has_grown[a] = has_grown[b] = true;
      links_.emplace(proposal.pair, Link{*proposal.match, proposal.reaches(kSure)});
    }
    return !proposals.empty();
  }

  /// Links the pairs within a group that bear it out.
  bool close_loops() {
    const std::size_t before = links_.size();
    Groups sure = sure_groups(links_);
    for (int i = 0; i < length(pairs_); ++i) {
      const FieldPair& pair = pairs_[i];
      if (links_.contains(i) || groups_.of(pair.first) != groups_.of(pair.second)) continue;
      if (const Candidate* match = pair.overlap.candidate_at(offset_of(pair)))
        links_.emplace(
            i, Link{*match, sure.of(pair.first) == sure.of(pair.second) || pair.overlap.is_decisive()});
    }
    return links_.size() > before;
  }

  void join_while(double chance) {
    while (close_loops() || join_groups(chance)) {
      solve();
      run_->checkpoint();
    }
  }

  void sharpen() {
    std::vector<std::pair<const int, Link>*> all;
    all.reserve(links_.size());
    for (auto& link : links_) all.push_back(&link);
    parallel_for(
        length(all),
        [&](int i) {
          const FieldPair& pair = pairs_[all[i]->first];
          Candidate& coarse = all[i]->second.match;
          if (const auto fine = match_at(fields_[pair.first], fields_[pair.second], coarse.place,
                                         rounded(coarse.offset), scale_.bin + 1))
            coarse.offset = fine->offset;
          run_->checkpoint();
        },
        run_->at_once(matching_bytes(scale_.bin)));
    solve();
  }

  [[nodiscard]] Groups sure_groups(const std::map<int, Link>& links) const {
    Groups sure(length(fields_));
    for (const auto& [pair, link] : links) {
      if (link.is_sure) sure.join(pairs_[pair].first, pairs_[pair].second);
    }
    return sure;
  }

  /// Those with a specimen that no sure link ties to the most of it.
  [[nodiscard]] std::vector<int> uncertain_fields(const std::map<int, Link>& links) const {
    Groups sure = sure_groups(links);
    std::vector<double> covered(fields_.size(), 0);
    for (int i = 0; i < length(fields_); ++i) covered[sure.of(i)] += fields_[i].covered;
    const auto largest = std::ranges::max_element(covered) - covered.begin();
    std::vector<int> uncertain;
    for (int i = 0; i < length(fields_); ++i) {
      if (fields_[i].covered > 0 && sure.of(i) != largest) uncertain.push_back(i);
    }
    return uncertain;
  }

  [[nodiscard]] Placement result(bool needs_the_stage, int upsampling) const {
    Placement placed{.origins = origins_, .axes = stage_.description()};
    for (const auto& fields : neighbours_of(lit(origins_), size())) {
      const auto found = known_.find(fields);
      const bool differ = found != known_.end() && !links_.contains(found->second) &&
                          pairs_[found->second].overlap.contradicts(offset_of(pairs_[found->second]));
      (differ ? placed.mismatched : placed.neighbours).push_back(fields);
    }
    const bool is_exact =
        stage_.chance_beyond(kHarmlessMiss * upsampling) < 1 - kSure &&
        std::ranges::all_of(links_, [&](const auto& link) {
          return link.second.is_sure ||
                 (link.second.match.offset - stage_.in_camera(pairs_[link.first].step)).norm() <
                     kHarmlessMiss * upsampling;
        });
    if (needs_the_stage && !are_axes_known_) {
      placed.uncertain = uncertain_fields({});
    } else if (!is_exact) {
      placed.uncertain = uncertain_fields(links_);
    }
    Vec2 least = origins_[0];
    for (const Vec2& origin : origins_) least = least.cwiseMin(origin);
    for (Vec2& origin : placed.origins) origin -= least;
    return placed;
  }

  std::span<const FieldView> fields_;
  std::span<const Vec2> readings_;
  SearchScale scale_;
  Run* run_;
  Stage stage_;
  bool are_axes_known_ = true;
  std::vector<FieldPair> pairs_;
  /// Into pairs_, by their fields; and by that index.
  std::map<std::pair<int, int>, int> known_;
  std::map<int, Link> links_;
  Groups groups_;
  std::vector<Vec2> origins_;
};

}  // namespace

Placement place_fields(std::span<const FieldView> fields, std::span<const Vec2> readings, int reach,
                       int upsampling, Run& run) {
  constexpr int kMostBinnedReach = 160;
  if (fields.size() == 1) return {.origins = {Vec2::Zero()}};
  return Placer(fields, readings, {reach, std::max(upsampling, reach / kMostBinnedReach)}, run)
      .place(upsampling);
}

}  // namespace arcfpm
