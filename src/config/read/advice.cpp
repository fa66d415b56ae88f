#include "config/read/advice.hpp"

#include <algorithm>
#include <array>
#include <filesystem>

namespace ringway::config::advice {
namespace {

using expr::Value;
using Source = expr::Source::Kind;

void warn(const Section& section, std::string_view key, std::string_view message) {
  section.report().warn(section.mark(key), text::printable(fmt::format("{}: {}", key, message)));
}

bool always_wins(const Value& choice, const Offer& offer) {
  if (!offer.has(choice) || (!offer.address && (choice.uses(Source::client_ip) || choice.uses(Source::flow))))
    return false;
  const expr::Source* source = choice.only_source();
  return is_always_present(choice) ||
         (source != nullptr && (source->kind == Source::host || source->kind == Source::authority));
}

// As in /odata/$metadata.
bool is_odata_segment(std::string_view name) {
  constexpr std::array<std::string_view, 5> segments{"metadata", "batch", "count", "value", "ref"};
  return std::ranges::count(segments, name) > 0;
}

// Such as $remote_addr, $1 or %[src]. Empty if there is none.
std::string_view foreign_variable(std::string_view text, bool with_groups) {
  if (const std::size_t start = text.find("%[");
      start != std::string_view::npos && text::is_one_of(']', text.substr(start)))
    return text.substr(start, text.find(']', start) - start + 1);
  for (std::size_t start = 0; (start = text.find('$', start)) != std::string_view::npos; ++start) {
    const std::string_view rest = text.substr(start + 1);
    const std::string_view name =
        rest.substr(0, rest.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789_"));
    if (name.empty() || rest.substr(name.size()).starts_with('=')) continue;  // as in OData's $filter=
    if (text.substr(0, start).ends_with('/') && is_odata_segment(name)) continue;
    if (text::is_digit(name.front()) ? with_groups && name.size() == 1 : name.size() > 2)
      return text.substr(start, name.size() + 1);
  }
  return {};
}

std::string advice_for(std::string_view variable) {
  constexpr auto known =
      std::to_array<std::pair<std::string_view, std::string_view>>({{"$remote_addr", "client_ip"},
                                                                    {"%[src]", "client_ip"},
                                                                    {"$host", "host"},
                                                                    {"$http_host", "authority"},
                                                                    {"$scheme", "scheme"},
                                                                    {"$request_uri", "uri"},
                                                                    {"$uri", "decoded_path"},
                                                                    {"$args", "raw_query"},
                                                                    {"$request_id", "request_id"}});
  if (text::is_digit(variable[1]))
    return fmt::format("for a group, write {{{}}} in a \"format\"", variable[1]);
  const auto found = std::ranges::find_if(known, [&](const auto& entry) { return entry.first == variable; });
  return fmt::format("for a part of the request, write {{template: '{{{}}}'}}",
                     found != known.end() ? found->second : "SOURCE");
}

void on_text(const Section& section, std::string_view key, std::string_view text, bool with_groups) {
  if (const std::string_view variable = foreign_variable(text, with_groups); !variable.empty())
    warn(section, key, fmt::format("{} stays as it is written; {}", variable, advice_for(variable)));
}

bool has_place(std::string_view text) {
  constexpr std::array places{"{host}", "{uri}", "{path}", "{scheme}", "{client_ip}", "{header:", "{query:"};
  return std::ranges::any_of(
      places, [&](std::string_view place) { return text.find(place) != std::string_view::npos; });
}

void on_value(const Section& section, std::string_view key, const Value& value, bool is_url) {
  for (const expr::Source& source : value.sources()) {
    if (text::is_one_of(',', source.name))
      warn(section, key,
           fmt::format("\"{}\" is one source with a comma in its name; a list is written [a, b]",
                       source.text()));
    if (source.name.starts_with('$') && source.kind != Source::query && source.kind != Source::raw_query)
      warn(section, key,
           fmt::format("\"{}\" names a field with a $ in it; write the name as clients send it",
                       source.text()));
  }
  if (const auto text = value.constant(); text && has_place(*text))
    warn(section, key,
         fmt::format(
             "plain text stays as it is written; for its braces to be filled, write {{template: '{}'}}",
             *text));
  if (!value.format) return;
  for (const auto& part : value.format->parts) {
    if (const auto* text = std::get_if<std::string>(&part))
      on_text(section, key, *text, is_url || value.regex);
  }
}

// Routes see these as two paths, and most backends as one.
void on_blocked_path(const Section& section, std::string_view path) {
  for (std::size_t at = 0; (at = path.find('%', at)) != std::string_view::npos; ++at) {
    const auto letter = static_cast<char>(text::to_number<int>(path.substr(at + 1, 2), 16).value_or(0));
    if (text::is_one_of(letter, "!$&'()*+,:=@[]|"))
      return warn(
          section, "match",
          fmt::format("a client that sends {0} for {1} gets past this route; write {0}, which stops both",
                      letter, path.substr(at, 3)));
  }
}

}  // namespace

void on_key(const Section& section, const KeyRule& rule, std::span<const Offer> offers) {
  if (!section.has("key")) return;
  for (const Value& choice : rule) on_value(section, "key", choice, false);
  for (auto choice = rule.begin(); choice != rule.end(); ++choice) {
    const Value* winner = nullptr;
    const auto is_reached = [&](const Offer& offer) {
      const auto found = std::find_if(rule.begin(), choice, [&](const Value& earlier) {
        return earlier == *choice || always_wins(earlier, offer);
      });
      if (found != choice) winner = &*found;
      return found == choice && offer.has(*choice);
    };
    if (std::ranges::none_of(offers, is_reached) && winner != nullptr) {
      return warn(section, "key",
                  fmt::format("{1} is never used, because {0} comes first in the list and is always there; "
                              "to use both, write {0} + {1}",
                              winner->text(), choice->text()));
    }
  }
}

void on_route(const Section& section, const Route& route) {
  const std::string path = route.match.path.value_or(route.match.path_prefix.value_or(""));
  if (path.ends_with(';')) warn(section, "match", "the semicolon at its end is part of this path");
  for (const auto& [key, edits] : {std::pair("request_headers", &route.request_headers),
                                   {"response_headers", &route.response_headers},
                                   {"response_headers", &route.success_headers}}) {
    for (const FieldValues* fields : {&edits->set, &edits->add}) {
      for (const auto& field : *fields) on_value(section, key, field.second, false);
    }
  }
  if (route.rewrite) on_value(section, "rewrite", *route.rewrite, true);
  if (route.redirect) {
    if (route.redirect->location) on_value(section, "redirect", *route.redirect->location, true);
    on_text(section, "redirect", route.redirect->host.value_or("") + route.redirect->path.value_or(""), true);
  }
  if (route.stages.auth || (route.respond && route.respond->status >= 400)) on_blocked_path(section, path);
  if (!route.stages.auth) return;
  for (const expr::Condition& condition : route.match.conditions) {
    const auto is_tested = [&](const std::string& name) {
      return condition.source == expr::Source{Source::header, name} &&
             !text::iequals(name, "Authorization") && !text::iequals(name, "Cookie");
    };
    if (std::ranges::any_of(route.stages.auth->copy_headers, is_tested))
      warn(section, "match",
           fmt::format("{} is what the client claims here, because routes are matched before the login",
                       condition.source.name));
  }
}

void on_body_size(const Section& section, std::optional<std::size_t> size) {
  if (size == 0)
    warn(section, "body_size", "0 refuses every request that has a body; for no limit, write \"off\"");
}

void on_max_load(const Section& section, std::optional<double> factor) {
  if (factor >= 100)
    warn(section, "max_load",
         fmt::format("this allows {} times the mean load; for {} percent, write {}", *factor, *factor,
                     *factor / 100));
}

void on_log_path(const Section& section, const std::string& path) {
  const std::filesystem::path folder = std::filesystem::path(path).parent_path();
  if (std::error_code error;
      std::filesystem::status(folder, error).type() == std::filesystem::file_type::not_found)
    warn(section, "path",
         fmt::format("there is no folder {}, so Ringway could not start here", folder.string()));
}

}  // namespace ringway::config::advice
