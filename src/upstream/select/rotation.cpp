#include "upstream/select/rotation.hpp"

#include <algorithm>
#include <cmath>

#include "net/random.hpp"

namespace ringway::upstream {
namespace {

double random_fraction() {
  return static_cast<double>(net::random_below(std::uint64_t{1} << 53)) * 0x1p-53;
}

double weight_at(const std::vector<double>& ends, std::size_t place) {
  return ends[place] - (place == 0 ? 0 : ends[place - 1]);
}

std::size_t place_at(const std::vector<double>& ends, double point) {
  return std::min<std::size_t>(std::ranges::upper_bound(ends, point) - ends.begin(), ends.size() - 1);
}

}  // namespace

// Each gains its weight, and the richest pays the total. That spreads a heavy backend's turns out.
std::size_t Rotation::next_in_turn(const Weights& weights) {
  const std::vector<double>& ends = weights.ends();
  if (weights.are_equal()) return turns_++ % ends.size();
  credits_.resize(ends.size());
  std::size_t richest = 0;
  for (std::size_t place = 0; place < ends.size(); ++place) {
    credits_[place] += weight_at(ends, place);
    if (credits_[place] > credits_[richest]) richest = place;
  }
  credits_[richest] -= ends.back();
  return richest;
}

std::size_t Rotation::at_random(const Weights& weights) {
  return place_at(weights.ends(), random_fraction() * weights.ends().back());
}

// The second wins only if it is no busier even with this request. So an idle pool follows the weights, and a
// cold backend does not win just by being empty.
std::size_t Rotation::less_busy_of_two(const Weights& weights,
                                       const std::function<std::uint64_t(std::size_t)>& active) {
  const std::vector<double>& ends = weights.ends();
  const std::size_t first = at_random(weights);
  const double rest = ends.back() - weight_at(ends, first);
  if (rest <= 0) return first;
  const std::size_t second = place_at(ends, std::fmod(ends[first] + random_fraction() * rest, ends.back()));
  const bool second_wins = static_cast<double>(active(second) + 1) * weight_at(ends, first) <=
                           static_cast<double>(active(first)) * weight_at(ends, second);
  return second_wins ? second : first;
}

}  // namespace ringway::upstream
