#include "import/haproxy/rules/request.hpp"

#include <algorithm>

#include "base/text.hpp"

namespace ringway::import::haproxy {

const Fields::Edit* Fields::find(std::string_view name) const {
  const auto found =
      std::ranges::find_if(edits_, [&](const Edit& edit) { return text::iequals(edit.name, name); });
  return found == edits_.end() ? nullptr : &*found;
}

Fields::Edit& Fields::edit(const std::string& name) {
  constexpr std::size_t max_edits = 256;
  if (const Edit* known = find(name)) return edits_[static_cast<std::size_t>(known - edits_.data())];
  if (edits_.size() == max_edits) unsupported("one request is over the limit of 256 edited headers");
  return edits_.emplace_back(Edit{name});
}

void Fields::remove(const std::string& name) {
  edit(name) = {name, true};
}

void Fields::add(const std::string& name, Text value) {
  constexpr std::size_t max_values = 16;
  std::vector<Text>& added = edit(name).added;
  if (added.size() == (text::iequals(name, "Set-Cookie") ? 1 : max_values))
    unsupported("a route cannot add so many fields named {}", name);
  added.push_back(std::move(value));
}

Yaml Fields::write() const {
  Yaml written;
  for (const auto& [name, replaces, added] : edits_) {
    if (added.empty()) {
      written["remove"].add(name);
      continue;
    }
    // Several fields of one name mean the same as one with commas.
    Text list = added.front();
    for (std::size_t i = 1; i < added.size(); ++i) list += Text::literal(", ") + added[i];
    written[replaces ? "set" : "add"][name] = list.as_value();
  }
  return written;
}

bool is_hop_field(std::string_view name) {
  return is_listed(text::lower(name),
                   "connection upgrade keep-alive proxy-connection te content-length transfer-encoding");
}

Text Request::target(bool with_query) const {
  if (!entrance->offers_http2)
    unsupported("over HTTP/2 the URI has the scheme and the host, and HAProxy offers that from 2.8; {}",
                ask_for_version);
  // Ringway offers HTTP/2 in any case, and the clients that take it up must not move.
  Text rest = with_query ? path + query : path;
  if (!*entrance->offers_http2) return rest;
  if (rest.only_source() == "uri") return Text::source("target");
  if (rest.only_source() == "path") return Text::source("target_path");
  return Text::source("target_path").cut("^(https?://[^/]*)") + rest;
}

}  // namespace ringway::import::haproxy
