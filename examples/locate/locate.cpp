// Finds a key's backends as the proxy does, and asks what a failure would move.
#include <iostream>

#include <ringway/analysis.hpp>
#include <ringway/placement.hpp>

int main() {
  const ringway::Placement pool({{"a"}, {"b"}, {"c", 2}}, {.algorithm = "maglev"});
  std::cout << "user-42";
  for (const std::size_t backend : pool.replicas("user-42", 2))
    std::cout << '\t' << pool.backends()[backend].name;

  const ringway::Placement without_c = pool.with_health({true, true, false});
  std::cout << "\nwithout c, " << ringway::moves(pool, without_c).moved << " of the keys move\n";
}
