#include <random>

#include <doctest/doctest.h>

#include "base/text.hpp"
#include "targets.hpp"

namespace ringway {
namespace {

std::string mutated(std::string input, const std::string& donor, std::mt19937& random) {
  for (auto edits = random() % 3 + 1; edits > 0 && !input.empty(); --edits) {
    const std::size_t at = random() % input.size();
    switch (random() % 4) {
      case 0:
        input[at] = static_cast<char>(random());
        break;
      case 1:
        input.erase(at, random() % 8);
        break;
      case 2:
        input.insert(at, 1, "\r\n :;,0/.%"[random() % 10]);
        break;
      default:
        input.insert(at, donor.substr(random() % donor.size(), random() % 40));
    }
  }
  return input;
}

TEST_CASE("every parser's properties hold on seeded mutations") {
  for (const fuzz::Target& target : fuzz::targets()) {
    std::mt19937 random(1);
    INFO(std::string(target.name));
    CHECK(target.run(target.seeds.front()));
    for (int round = 0; round < 4000; ++round) {
      const auto pick = [&] { return target.seeds[random() % target.seeds.size()]; };
      const std::string input = mutated(pick(), pick(), random);
      INFO(text::printable(input));
      REQUIRE_NOTHROW(target.run(input));
    }
  }
}

}  // namespace
}  // namespace ringway
