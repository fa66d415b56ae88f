// Finding the keys among a command's words.
#include "base/text.hpp"
#include "kv/redis/commands.hpp"

namespace ringway::kv::redis {
namespace {

using Keys = std::vector<std::string_view>;
using More = KeyPlaces::More;

// Redis reads an option only up to a NUL. One that we missed could block a shared connection.
bool is_option(std::string_view word, std::string_view name) {
  return text::iequals(word.substr(0, word.find('\0')), name);
}

Duration timeout_of(std::string_view word, double milliseconds_each) {
  constexpr double most_milliseconds = 1e11;
  const double milliseconds = text::to_number<double>(word).value_or(0) * milliseconds_each;
  if (!(milliseconds > 0 && milliseconds < most_milliseconds)) return {};
  return Duration(static_cast<Duration::rep>(milliseconds) + 1);
}

void read_counted(Words rest, std::size_t step, Keys& keys) {
  const std::size_t count = text::to_number<std::uint32_t>(rest[0]).value_or(0);
  if (count * step >= rest.size()) return;
  for (std::size_t i = 0; i < count; ++i) keys.push_back(rest[1 + i * step]);
}

Reading read_streams(Words options, Keys& keys) {
  Reading reading;
  for (std::size_t at = 0; at + 1 < options.size(); ++at) {
    if (is_option(options[at], "group")) {
      at += 2;
    } else if (is_option(options[at], "block")) {
      reading.blocks_for = timeout_of(options[++at], 1);
    } else if (is_option(options[at], "streams")) {
      // The keys, and then an id for each.
      const Words named = options.subspan(at + 1, (options.size() - at - 1) / 2);
      keys.insert(keys.end(), named.begin(), named.end());
      break;
    }
  }
  return reading;
}

Reading read_sort(Words options, Keys& keys) {
  for (std::size_t at = 0; at + 1 < options.size(); ++at) {
    if (is_option(options[at], "store")) {
      keys.push_back(options[++at]);
    } else if (is_option(options[at], "by") || is_option(options[at], "get")) {
      if (text::is_one_of('*', options[++at]))
        return {.why_refused = "a pattern after BY or GET names keys that may be on any backend"};
    }
  }
  return {};
}

void read_radius(Words options, Keys& keys) {
  for (std::size_t at = 0; at + 1 < options.size(); ++at) {
    if (is_option(options[at], "store") || is_option(options[at], "storedist")) keys.push_back(options[++at]);
  }
}

Reading read_more(const KeyPlaces& places, Words words, Keys& keys) {
  const Words rest = words.subspan(places.more_at);
  if (places.more == More::streams) return read_streams(rest, keys);
  if (places.more == More::sort) return read_sort(rest, keys);
  if (places.more == More::radius) {
    read_radius(rest, keys);
  } else {
    read_counted(rest, places.more == More::counted_pairs ? 2 : 1, keys);
  }
  return {};
}

}  // namespace

Reading read_keys(const Command& command, Words words, Keys& keys) {
  const KeyPlaces& places = command.keys;
  const int last = places.last < 0 ? static_cast<int>(words.size()) + places.last : places.last;
  for (int at = places.first; at > 0 && at <= last; at += places.step)
    keys.push_back(words[static_cast<std::size_t>(at)]);
  Reading reading = places.more == More::none ? Reading{} : read_more(places, words, keys);
  if (command.handling == Handling::blocks_by_last) reading.blocks_for = timeout_of(words.back(), 1000);
  if (command.handling == Handling::blocks_by_first) reading.blocks_for = timeout_of(words[1], 1000);
  if (command.handling == Handling::copy &&
      std::ranges::any_of(words.subspan(3), [](std::string_view word) { return is_option(word, "db"); }))
    reading.why_refused = "DB names another database, and there is only one";
  return reading;
}

}  // namespace ringway::kv::redis
