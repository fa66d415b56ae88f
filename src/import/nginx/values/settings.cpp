#include "import/nginx/values/settings.hpp"

#include <algorithm>
#include <array>

#include "base/address.hpp"
#include "base/text.hpp"
#include "import/patterns.hpp"

namespace ringway::import::nginx {
namespace {

using Kind = Piece::Kind;

// The match whose groups a template can name.
struct Found {
  Text subject = {};
  std::string pattern = {};

  bool has(const Piece& piece) const {
    return piece.kind == Kind::group && piece.text == pattern && piece.subject == subject;
  }
};

bool is_always_there(const std::string& source) {
  constexpr std::array<std::string_view, 8> always{"uri",    "nginx_uri",  "host",      "authority",
                                                   "method", "request_id", "client_ip", "forwarded_for"};
  return std::ranges::count(always, source) > 0;
}

std::optional<std::string> template_of(const Text& text, const Found& found) {
  std::string out;
  for (const auto& piece : text.pieces()) {
    if (piece->kind == Kind::literal) {
      out += template_for(piece->text);
    } else if (piece->kind == Kind::source || found.has(*piece)) {
      out += '{' + (piece->kind == Kind::source ? piece->text : std::to_string(piece->number)) + '}';
    } else {
      return std::nullopt;
    }
  }
  return out;
}

// A pattern reads bytes, and the file that holds it is UTF-8.
std::string in_ascii(std::string_view pattern) {
  std::string out;
  for (const char letter : pattern) {
    if (letter == ' ' && out.ends_with('\\') && !out.ends_with("\\\\")) out.pop_back();
    if (letter > ' ' && letter <= '~') {
      out += letter;
      continue;
    }
    text::append_escape(out, letter);
    out.replace(out.size() - 3, 1, "\\x");
  }
  return out;
}

void add_test(Yaml& section, const Test& test) {
  if (test.kind == Test::Kind::always) return;
  const std::string& first = test.texts.front();
  if (test.kind == Test::Kind::regex) {
    section["regex"] = in_ascii(first);
  } else if (test.kind == Test::Kind::starts_with) {
    section["regex"] = in_ascii('^' + pattern_for(first));
  } else if (test.kind == Test::Kind::in_networks) {
    section["in"] = Yaml::one_or_list(test.texts);
  } else if (test.kind == Test::Kind::split) {
    section["nginx_split"] = Yaml::word(first);
  } else if (test.texts.size() == 1 && first.empty()) {
    section["present"] = false;
  } else {
    section["is"] = Yaml::one_or_list(test.texts);
    const auto has_letters = [](const std::string& one) {
      return std::ranges::any_of(
          one, [](char letter) { return text::is_alnum(letter) && !text::is_digit(letter); });
    };
    if (test.kind == Test::Kind::is_in_any_case && std::ranges::any_of(test.texts, has_letters))
      section["ignore_case"] = true;
  }
}

Yaml parts_of(const Text& text, const Found& found);

Yaml cases_of(const Piece& piece, const Found& outer) {
  Yaml value = Yaml::map({{"of", as_key(piece.subject)}});
  const std::vector<Case> own_group{{{Test::Kind::regex, {piece.text}}, {}}};
  for (const auto& [test, then] : piece.kind == Kind::group ? own_group : piece.cases) {
    Yaml& item = value["cases"].add({});
    add_test(item, test);
    const Found found = test.kind == Test::Kind::regex ? Found{piece.subject, test.texts.front()} : outer;
    item["then"] =
        piece.kind == Kind::group ? '{' + std::to_string(piece.number) + '}' : parts_of(then, found);
  }
  return value;
}

Yaml parts_of(const Text& text, const Found& found) {
  std::vector<Yaml> parts;
  for (std::size_t i = 0; i < text.pieces().size(); ++i) {
    const auto plain = template_of(text.slice(i, i + 1), found);
    if (plain && !parts.empty() && parts.back().kind() == Yaml::Kind::text) {
      parts.back() = parts.back().text() + *plain;
    } else {
      parts.push_back(plain ? Yaml(*plain) : cases_of(*text.pieces()[i], found));
    }
  }
  return parts.empty() ? Yaml("") : Yaml::one_or_list(parts);
}

// A group stands alone only where its pattern has matched.
Yaml as_mapping(const Text& text) {
  if (const std::string source = text.only_source(); !source.empty()) return Yaml::map({{"from", source}});
  const auto& pieces = text.pieces();
  const auto is = [](Kind kind) { return [kind](const auto& piece) { return piece->kind == kind; }; };
  const auto is_sure = [](const auto& piece) {
    return piece->kind == Kind::source && is_always_there(piece->text);
  };
  if (const auto plain = template_of(text, {})) {
    // A template is missing where all its sources are, whereas nginx keeps the rest.
    const bool keeps_its_text = text.constant() || std::ranges::none_of(pieces, is(Kind::literal)) ||
                                std::ranges::any_of(pieces, is_sure);
    return Yaml::map({{keeps_its_text ? "template" : "join", *plain}});
  }
  if (const auto group = std::ranges::find_if(pieces, is(Kind::group)); group != pieces.end()) {
    const Found found{(*group)->subject, (*group)->text};
    const auto format = template_of(text, found);
    if (format && is_always_there(found.subject.only_source())) {
      return Yaml::map({{"from", found.subject.only_source()},
                        {"regex", in_ascii(found.pattern)},
                        {"format", *format == "{1}" ? Yaml() : *format}});
    }
  }
  return pieces.size() == 1 ? cases_of(*pieces[0], {}) : Yaml::map({{"join", parts_of(text, {})}});
}

enum class Part : std::uint8_t { host, path, query };

// Whether Ringway would write a part of this URL otherwise than nginx, which escapes only the decoded path.
bool is_escaped_by_ringway(const Text& url, Part& part) {
  return std::ranges::any_of(url.pieces(), [&](const auto& piece) {
    const std::string& own = piece->text;
    if (piece->kind == Kind::literal) {
      if (part != Part::query)
        part = text::is_one_of('?', own) ? Part::query : own.ends_with("://") ? Part::host : Part::path;
      return false;
    }
    if (piece->kind == Kind::choice) {
      return std::ranges::any_of(piece->cases, [&](const Case& one) {
        Part inner = part;
        return is_escaped_by_ringway(one.then, inner);
      });
    }
    const std::string source = piece->kind == Kind::group ? piece->subject.only_source() : own;
    if (part == Part::host) {
      part = Part::path;
      return false;
    }
    constexpr std::array<std::string_view, 4> safe_anywhere{"nginx_uri", "query_suffix", "host", "method"};
    const bool is_at_home =
        piece->kind == Kind::source && source == (part == Part::query ? "raw_query" : "uri");
    return !is_at_home && std::ranges::count(safe_anywhere, source) == 0;
  });
}

// Uses one of a match's own settings, if one fits and is still free.
bool add_plainly(Yaml& match, const Text& subject, const Test& test) {
  const auto put = [](Yaml& slot, Yaml value) {
    if (!slot.empty()) return false;
    slot = std::move(value);
    return true;
  };
  const std::string source = subject.only_source();
  const std::string& first = test.texts.front();
  const bool is = test.kind == Test::Kind::is;
  const bool is_one = is && test.texts.size() == 1;
  if (source == "nginx_uri" && test.kind == Test::Kind::regex)
    return put(match["path_regex"], in_ascii(first));
  if (source == "nginx_uri" && first.starts_with('/') && (is_one || test.kind == Test::Kind::starts_with)) {
    std::string path = escaped_path(first);
    for (std::size_t star = 0; (star = path.find('*')) != std::string::npos;) path.replace(star, 1, "%2A");
    return match["path"].empty() && match["path_starts_with"].empty() &&
           put(match[is ? "path" : "path_starts_with"], path);
  }
  if (source == "client_ip" && test.kind == Test::Kind::in_networks)
    return put(match["client_ip"], Yaml::one_or_list(test.texts));
  const auto is_method = [](const std::string& one) {
    return !one.empty() &&
           std::ranges::all_of(one, [](char letter) { return letter >= 'A' && letter <= 'Z'; });
  };
  if (source == "method" && is && std::ranges::all_of(test.texts, is_method))
    return put(match["methods"], Yaml::one_or_list(test.texts));
  const auto is_name = [](const std::string& one) {
    return is_host_name(one) && !one.ends_with('.') && one == text::lower(one);
  };
  const bool has_names =
      (is || test.kind == Test::Kind::is_in_any_case) && std::ranges::all_of(test.texts, is_name);
  if (test.kind == Test::Kind::names || (source == "host" && has_names))
    return put(match[source], Yaml::one_or_list(test.texts));
  if (source.starts_with("header:") && is_one && !first.empty() && first == text::trim(first))
    return put(match["headers"][source.substr(source.find(':') + 1)], first);
  return false;
}

}  // namespace

Yaml as_value(const Text& text) {
  const auto known = text.constant();
  return known ? Yaml(*known) : as_mapping(text);
}

Yaml as_url(const Text& text) {
  Yaml value = as_value(text);
  if (Part part = Part::path; is_escaped_by_ringway(text, part)) value["verbatim"] = true;
  return value;
}

Yaml as_field(const Text& text) {
  const std::string head = text.head();
  const Text rest = text.after(std::min(head.find_first_not_of(" \t"), head.size()));
  if (rest.empty()) return "";
  const std::size_t last = rest.pieces().size() - 1;
  const std::string tail = rest.slice(last).head();
  return as_value(tail.empty() ? rest
                               : rest.slice(0, last) + tail.substr(0, tail.find_last_not_of(" \t") + 1));
}

Yaml as_key(const Text& text) {
  if (const std::string source = text.only_source(); !source.empty()) return source;
  return text.empty() ? Yaml::map({{"join", ""}}) : as_mapping(text);
}

Yaml as_match(const Conditions& conditions) {
  Yaml match;
  std::vector<Yaml> whens;
  std::vector<Yaml> nots;
  for (const auto& [subject, test, not_all] : conditions) {
    if (!not_all.empty()) {
      nots.push_back(as_match(not_all));
    } else if (test.kind == Test::Kind::always || !add_plainly(match, subject, test)) {
      Yaml& when = whens.emplace_back(Yaml::map({{"of", as_key(subject)}}));
      add_test(when, test.kind == Test::Kind::always ? Test{Test::Kind::regex, {"^"}} : test);
    }
  }
  match["when"] = Yaml::one_or_list(whens);
  match["not"] = Yaml::one_or_list(nots);
  return match;
}

std::string escaped_path(std::string_view path) {
  std::string out;
  for (const char letter : path) {
    if (text::is_unreserved(letter) || text::is_one_of(letter, "/:@!$&'()*+,=;[]")) {
      out += letter;
    } else {
      text::append_escape(out, letter);
    }
  }
  return out;
}

}  // namespace ringway::import::nginx
