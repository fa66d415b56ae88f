// What a sample expression starts from.
#include "base/text.hpp"
#include "import/haproxy/rules/sample.hpp"
#include "import/patterns.hpp"

namespace ringway::import::haproxy {
namespace {

using Type = Sample::Type;

Sample flag(bool holds) {
  return {Text::literal(holds ? "1" : "0"), Type::flag};
}

Sample edited_header(const Fields::Edit& edit) {
  if (edit.replaces && edit.added.empty()) return {};
  const Text& value = edit.added.front();
  const bool is_one_item =
      value.constant() ? !text::is_one_of(',', *value.constant())
                       : is_listed(value.only_source(), "client_* server_* authority method sni request_id");
  if (!edit.replaces || edit.added.size() > 1 || !is_one_item)
    unsupported("it reads {}, which an earlier rule has edited", edit.name);
  return {value};
}

// `whole` takes a line for one value, whatever commas it has.
Sample header(const Call& call, bool whole, const Request& request) {
  const std::string name = call[0];
  if (!text::is_token(name)) unsupported("{} needs the name of a header", call.name);
  if (const Fields::Edit* edit = request.fields.find(name)) return edited_header(*edit);
  if (!is_listed(call[1], "1 -1") && !call[1].empty())
    unsupported("only the first and the last value of a header can be read");
  if (text::iequals(name, "Host")) return {Text::source("authority")};
  if (is_hop_field(name) && !text::iequals(name, "Upgrade"))
    unsupported("Ringway's routes do not see {}", name);

  const Text lines = Text::source("headers:" + name);
  const Text first = Text::source("header:" + name);
  if (call[1] == "1") return {whole ? first : first.cut(R"(^((?:"[^"]*"|[^,"])*?)\s*(?:,|$))")};
  Sample last{lines.cut(whole ? R"(([^\n]*)$)" : R"((?:^|[,\n])[ \t]*((?:"[^"\n]*"|[^,"\n])*)$)")};
  if (call[1].empty())
    last.several =
        whole ? Sample::Several{lines, R"((?:^|\n))", R"([^\n])", R"((?:$|\n))"} : Sample::Several{first};
  return last;
}

Sample cookie(const Call& call, const Request& request) {
  if (!text::is_token(call[0])) unsupported("{} needs the name of a cookie", call.name);
  if (request.fields.find("Cookie") != nullptr)
    unsupported("it reads Cookie, which an earlier rule has edited");
  const Sample::Several all{Text::source("headers:Cookie"),
                            fmt::format(R"((?:^|[;,\n])\s*{}\s*=\s*)", pattern_for(call[0])), R"([^;,\n])",
                            R"(\s*(?:$|[;,\n]))"};
  return {all.within.cut(
              fmt::format(R"(^(?:.*[;,\n])?\s*{}\s*=\s*([^;,\n]*?){})", pattern_for(call[0]), all.after)),
          Type::text, all};
}

Text query_of(const Request& request) {
  return request.query.only_source() == "query_suffix" ? Text::source("raw_query")
                                                       : request.query.cut(R"(^\?(.*))");
}

Sample parameter(const Call& call, const Request& request) {
  if (call[0].empty() || call.arguments.size() > 1) unsupported("{} takes only a name here", call.name);
  const Sample::Several all{query_of(request), fmt::format("(?:^|[&;?]){}=", pattern_for(call[0])), "[^&;?]",
                            "(?:$|[&;?])"};
  return {all.within.cut(all.before + "([^&;?]*)"), Type::text, all};
}

std::optional<Sample> fetch_from_connection(const Call& call, const Setting& setting) {
  const std::string& name = call.name;
  const Request& request = setting.request;
  const Entrance& entrance = *request.entrance;
  if (is_listed(name, "src src_port dst dst_port") && entrance.proxy_protocol &&
      setting.phase == Phase::connection)
    unsupported("here {} is the proxy in front, and Ringway's routes see only the client that it names",
                name);
  const bool is_local = entrance.port == 0 && !entrance.proxy_protocol;
  if (is_listed(name, "src src_port dst dst_port") && is_local) return Sample{};
  if (name == "src") return Sample{Text::source("client_ip"), Type::address};
  if (name == "dst") return Sample{Text::source("server_ip"), Type::address};
  if (name == "src_port") return Sample{Text::source("client_port"), Type::number};
  if (name == "dst_port")
    return Sample{
        entrance.proxy_protocol ? Text::source("server_port") : Text::literal(std::to_string(entrance.port)),
        Type::number};
  if (name == "ssl_fc") return flag(entrance.tls);
  if (name == "ssl_fc_sni") return entrance.tls ? Sample{Text::source("sni")} : Sample{};
  if (is_listed(name, "req.ssl_sni req_ssl_sni"))
    return entrance.tls || entrance.http ? Sample{} : Sample{Text::source("sni")};
  if (is_listed(name, "always_true always_false wait_end")) return flag(name != "always_false");
  if (is_listed(name, "req.proto_http req_proto_http") && entrance.http) return flag(true);
  if (name == "str") return Sample{Text::literal(call[0])};
  if (name == "env") {
    const auto value = setting.original.scanner.variable(call[0]);
    setting.original.job.findings.note(
        setting.place, fmt::format("env({}) is taken from the environment of this import, where it is {}set",
                                   call[0], value ? "" : "not "));
    return value ? Sample{Text::literal(*value)} : Sample{};
  }
  if (name == "int") return Sample{Text::literal(call[0]), Type::number};
  if (name == "bool") return flag(is_listed(call[0], "1 true"));
  if (name == "fe_name") return Sample{Text::literal(request.frontend->name)};
  if (name == "be_name" && request.backend != nullptr) return Sample{Text::literal(request.backend->name)};
  if (name == "unique-id" && entrance.http) return Sample{Text::source("request_id")};
  if (name == "var" && !call[0].starts_with("proc.") && call.arguments.size() == 1) {
    const auto found = request.variables.find(call[0]);
    const bool is_gone = setting.phase >= Phase::response && call[0].starts_with("req.");
    return found == request.variables.end() || is_gone ? Sample{} : Sample{found->second};
  }
  return std::nullopt;
}

std::optional<Sample> fetch_from_request(const Call& call, const Request& request) {
  const std::string& name = call.name;
  if (name == "path") return Sample{request.path};
  if (name == "pathq") return Sample{request.path + request.query};
  if (name == "url") return Sample{request.target(true)};
  if (name == "query") return Sample{query_of(request)};
  if (name == "base")
    return Sample{header({"hdr", {"Host"}}, false, request).value.value_or(Text()) + request.path};
  if (is_listed(name, "hdr req.hdr req.fhdr")) return header(call, name == "req.fhdr", request);
  if (is_listed(name, "hdr_ip req.hdr_ip")) {
    Sample sample = header(call, false, request);
    sample.type = Type::address;
    return sample;
  }
  if (is_listed(name, "cook req.cook cookie")) return cookie(call, request);
  if (is_listed(name, "urlp url_param")) return parameter(call, request);
  if (name == "capture.req.uri") return Sample{Text::source("uri")};
  return std::nullopt;
}

}  // namespace

Sample fetch(const Call& call, const Setting& setting) {
  if (call.name.starts_with("lua.")) unsupported("Ringway runs no Lua; {}", keep_haproxy);
  if (auto sample = fetch_from_connection(call, setting)) return std::move(*sample);
  const bool speaks_http = setting.request.entrance->http && setting.phase >= Phase::content;
  if (speaks_http && is_listed(call.name, "method capture.req.method")) return {Text::source("method")};
  if (setting.phase >= Phase::response)
    unsupported("Ringway's rules for responses cannot ask for {}", call.name);
  if (auto sample = speaks_http ? fetch_from_request(call, setting.request) : std::nullopt)
    return std::move(*sample);
  unsupported("Ringway has nothing like {}{}", call.name, speaks_http ? "" : " on a connection");
}

}  // namespace ringway::import::haproxy
