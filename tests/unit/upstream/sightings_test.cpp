#include "upstream/discovery/sightings.hpp"

#include <doctest/doctest.h>

namespace ringway::upstream {
namespace {

// Each letter is a record, and answers come a second apart.
struct Name {
  std::string after(std::string_view answer, int times = 1) {
    std::vector<net::Service> records;
    for (const char letter : answer) records.push_back({std::string(1, letter), 80});
    for (int i = 0; i < times; ++i) sightings.add(records, now += 1s, hold);
    std::string members;
    for (const net::Service& member : sightings.members()) members += member.target;
    return members;
  }

  Duration hold = 5s;
  net::Time now;
  Sightings<net::Service> sightings;
};

TEST_CASE("a record that goes missing is held for the hold, and no longer") {
  Name name;
  name.after("abc");
  CHECK(name.after("ab", 5) == "abc");
  CHECK(name.after("ab") == "ab");
  name.hold = 0s;
  CHECK(name.after("a") == "a");
}

TEST_CASE("a failover and its reversal each take effect at once") {
  Name name;
  for (const char* answer : {"a", "b", "a"}) CHECK(name.after(answer, 3) == answer);
}

TEST_CASE("records that come back are held until chance cannot explain their absence") {
  Name name;
  for (const char* answer : {"ab", "cd", "ab"}) name.after(answer);
  CHECK(name.after("cd") == "abcd");
  CHECK(name.after("cd", 19) == "abcd");
  CHECK(name.after("cd") == "cd");
  // Whole answers have been the rule for long enough to be believed again.
  name.after("cd", 20);
  CHECK(name.after("e") == "e");
}

TEST_CASE("a new weight is the same member") {
  Sightings<net::Service> sightings;
  sightings.add({{"a", 80, 0, 50}, {"b", 80, 0, 50}}, {}, 5s);
  const std::vector<net::Service> reweighted{{"a", 80, 0, 33}, {"b", 80, 0, 50}};
  CHECK(sightings.add(reweighted, {}, 5s));
  CHECK(sightings.members() == reweighted);
}

}  // namespace
}  // namespace ringway::upstream
