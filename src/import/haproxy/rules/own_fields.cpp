// The headers that options add, as opposed to rules.
#include <algorithm>

#include "import/haproxy/rules/actions.hpp"

namespace ringway::import::haproxy {
namespace {

Yaml unless(const Yaml& subject, const std::string& question, const Yaml& answer, const Text& value) {
  return Yaml::map({{"of", subject},
                    {"cases", Yaml::list({Yaml::map({{question, answer}, {"then", ""}}),
                                          Yaml::map({{"then", value.as_result()}})})}});
}

}  // namespace

void add_own_fields(Original& original, Request& request) {
  if (const Line* header = request.frontend->setting("unique-id-header")) {
    original.job.findings.note(header->place,
                               "unique-id-header: the id is Ringway's own, or the client's X-Request-Id");
    request.fields.add((*header)[1], Text::source("request_id"));
  }
  std::string name = "X-Forwarded-For";
  std::vector<std::string> exempt;
  std::optional<bool> only_if_none;
  for (const Proxy* section : {request.frontend, request.backend}) {
    const Line* line = section->setting("option forwardfor");
    if (line == nullptr) continue;
    bool if_none = false;
    for (Words words(*line, 2); !words.done();) {
      if (words.take("header")) {
        name = words.next();
      } else if (words.take("except")) {
        if (const std::string& network = words.next(); std::ranges::count(exempt, network) == 0)
          exempt.push_back(network);
      } else if (words.take("if-none")) {
        if_none = true;
      } else {
        reject(line->place, "option forwardfor takes except, header and if-none");
      }
    }
    only_if_none = only_if_none.value_or(true) && if_none;
  }
  if (!only_if_none) return;
  Text value = Text::source("client_ip");
  if (!exempt.empty()) value = Text::computed(unless("client_ip", "in", Yaml::one_or_list(exempt), value));
  if (const Fields::Edit* edit = request.fields.find(name); *only_if_none && edit != nullptr) {
    if (!edit->added.empty()) return;
  } else if (*only_if_none) {
    value = Text::computed(unless("header:" + name, "present", true, value));
  }
  request.fields.add(name, value);
}

}  // namespace ringway::import::haproxy
