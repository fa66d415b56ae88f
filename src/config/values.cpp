#include "config/values.hpp"

#include <algorithm>
#include <array>

namespace ringway::config {

json::value literal(std::string_view text) {
  std::string escaped;
  for (std::size_t i = 0; i < text.size(); ++i) {
    if (text.substr(i, 2) == "${") escaped += '$';
    escaped += text[i];
  }
  return json::string(escaped);
}

namespace as {
namespace {

StatusRange parse_statuses(std::string_view text) {
  std::string_view rest = text;
  StatusRange range;
  if (text.size() == 3 && text::iequals(text.substr(1), "xx")) {
    range.first = (text[0] - '0') * 100;
    range.last = range.first + 99;
  } else {
    range.first = text::to_number<int>(text::trim(text::take_until(rest, '-'))).value_or(0);
    range.last =
        text::is_one_of('-', text) ? text::to_number<int>(text::trim(rest)).value_or(0) : range.first;
  }
  if (range.first < 200 || range.last > 599 || range.first > range.last) {
    throw std::invalid_argument(fmt::format("\"{}\" is not a status such as 503, 5xx or 200-299", text));
  }
  return range;
}

bool is_visible(std::string_view text) {
  return std::ranges::all_of(text, [](char letter) { return letter > ' ' && letter <= '~'; });
}

}  // namespace

Kind<std::string> text_if(bool (*accept)(std::string_view), std::string_view what) {
  return {[=](std::string_view text) {
            if (!accept(text)) throw std::invalid_argument(fmt::format("\"{}\" is not {}", text, what));
            return std::string(text);
          },
          literal};
}

Kind<std::string> one_of(const std::vector<std::string_view>& names) {
  return {[=](std::string_view text) { return std::string(names[choose(text, names)]); }, literal};
}

Kind<std::string> any_text() {
  return {[](std::string_view text) { return std::string(text); }, literal};
}

Kind<std::string> name() {
  return text_if(
      [](std::string_view text) { return !text.empty() && std::ranges::none_of(text, text::is_control); },
      "a name: one line of text, not empty");
}

Kind<std::string> token() {
  return text_if(text::is_token, "a name of letters, digits and hyphens");
}

Kind<std::string> field_name() {
  return {[](std::string_view text) {
            for (const std::string_view own : {"Content-Length", "Transfer-Encoding", "Connection", "Upgrade",
                                               "Keep-Alive", "Proxy-Connection", "TE"}) {
              if (text::iequals(text, own))
                throw std::invalid_argument(fmt::format("Ringway writes {} itself", own));
            }
            return token().parse(text);
          },
          literal};
}

Kind<std::string> field_value() {
  return text_if(
      [](std::string_view text) {
        return text == text::trim(text) && std::ranges::none_of(text, text::is_control);
      },
      "a header value: one line, with no blanks at its ends");
}

Kind<std::string> method() {
  return {[](std::string_view text) {
            std::string upper = token().parse(text);
            for (char& letter : upper)
              letter = letter >= 'a' && letter <= 'z' ? static_cast<char>(letter - 32) : letter;
            return upper;
          },
          literal};
}

Kind<std::string> url_path() {
  return text_if([](std::string_view text) { return text.starts_with('/') && is_visible(text); },
                 "a path: start it with / and percent-encode blanks and non-ASCII letters");
}

Kind<std::string> authority() {
  return text_if(
      [](std::string_view text) {
        return !text.empty() && is_visible(text) && text.find_first_of("/?#@") == std::string_view::npos;
      },
      "a host, with or without a port");
}

Kind<bool> boolean() {
  return {[](std::string_view text) {
            constexpr std::array<std::string_view, 6> names{"true", "false", "on", "off", "yes", "no"};
            return choose(text, names) % 2 == 0;
          },
          [](bool value) { return json::value(value); }};
}

Kind<double> decimal(double least, double most) {
  return {
      [=](std::string_view text) {
        const auto value = text::to_number<double>(text);
        if (value && *value >= least && *value <= most) return *value;
        throw std::invalid_argument(fmt::format("\"{}\" is not a number from {} to {}", text, least, most));
      },
      [](double value) { return json::value(value); }};
}

Kind<double> percentage() {
  return {parse_percentage, [](double value) { return literal(fmt::format("{:.10g}%", value * 100)); }};
}

Kind<Duration> duration(Duration least, Duration most) {
  return {
      [=](std::string_view text) {
        const Duration value = parse_duration(text);
        if (value < least) throw std::invalid_argument("must be at least " + duration_text(least));
        if (value > most)
          throw std::invalid_argument(fmt::format("{} is over the limit of {}", text, duration_text(most)));
        return value;
      },
      [](Duration value) { return literal(duration_text(value)); }};
}

Kind<std::size_t> size(std::size_t least, std::size_t most) {
  return {[=](std::string_view text) {
            const std::size_t value = parse_size(text);
            if (value < least) throw std::invalid_argument("must be at least " + size_text(least));
            if (value > most)
              throw std::invalid_argument(fmt::format("{} is over the limit of {}", text, size_text(most)));
            return value;
          },
          [](std::size_t value) { return literal(size_text(value)); }};
}

Kind<StatusRange> statuses() {
  return {parse_statuses, [](const StatusRange& range) {
            return range.first == range.last ? json::value(range.first)
                                             : literal(fmt::format("{}-{}", range.first, range.last));
          }};
}

Kind<Cidr> network() {
  return {[](std::string_view text) {
            const auto parsed = Cidr::parse(text);
            if (!parsed)
              throw std::invalid_argument(fmt::format("\"{}\" is not a network such as 10.0.0.0/8", text));
            return *parsed;
          },
          [](const Cidr& network) { return literal(network.text()); }};
}

}  // namespace as
}  // namespace ringway::config
