#include "expr/condition.hpp"

namespace ringway::expr {

bool Condition::holds(const Subject& subject) const {
  thread_local std::string text;
  text.clear();
  const bool present = subject.append(text, source);
  if (const auto* wanted = std::get_if<Presence>(&test)) return present == (*wanted == Presence::present);
  if (const auto* pattern = std::get_if<Pattern>(&test)) return present && pattern->search(text);
  return present && text == std::get<std::string>(test);
}

}  // namespace ringway::expr
