#include "proxy/http/rewrite.hpp"

#include "base/text.hpp"

namespace ringway::proxy {

using http::Name;

void add_forwarded_fields(http::Fields& fields, const Client& client, std::string_view peer, bool trusted) {
  if (!trusted) {
    for (const Name claim : {Name::x_forwarded_for, Name::x_forwarded_proto, Name::x_forwarded_host})
      fields.remove(claim);
  }
  std::string& text = route::forwarded_for(fields);
  if (!peer.empty()) text.append(text.empty() ? "" : ", ").append(peer);
  fields.remove(Name::x_forwarded_for);
  if (!text.empty()) fields.add(Name::x_forwarded_for, "X-Forwarded-For", text);
  if (!fields.has(Name::x_forwarded_proto))
    fields.add(Name::x_forwarded_proto, "X-Forwarded-Proto", client.secure ? "https" : "http");

  text = fields.find(Name::host).value_or("");
  if (text.empty()) {
    ensure_host(fields, client);
  } else if (!fields.has(Name::x_forwarded_host)) {
    fields.add(Name::x_forwarded_host, "X-Forwarded-Host", text);
  }
}

void ensure_host(http::Fields& fields, const Client& client) {
  if (fields.find(Name::host).value_or("").empty())
    fields.set("Host", client.endpoints.known() ? client.endpoints.local.text() : "localhost");
}

void add_via(http::Head& head, std::string_view name) {
  thread_local std::string hops;
  hops.clear();
  for (std::size_t i = 0; i < head.fields.size(); ++i) {
    const http::Fields::Field field = head.fields[i];
    if (text::iequals(field.name, "Via") && !field.value.empty()) hops.append(field.value).append(", ");
  }
  constexpr std::string_view implied = "HTTP/";
  head.fields.set("Via",
                  hops.append(version_text(head.version).substr(implied.size())).append(" ").append(name));
}

}  // namespace ringway::proxy
