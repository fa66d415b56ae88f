// How a backend chooses among its servers: balance, hash-type, stick and cookie.
#include <algorithm>
#include <array>

#include "base/text.hpp"
#include "import/haproxy/pools/draft_pool.hpp"
#include "import/haproxy/rules/sample.hpp"
#include "import/patterns.hpp"

namespace ringway::import::haproxy {
namespace {

// `hdr` for `balance hdr(X-User)`. HAProxy ignores the algorithms that read HTTP in mode tcp.
std::string method_of(const Proxy& backend) {
  const Line* line = backend.setting("balance");
  const std::string name = line != nullptr ? (*line)[1].substr(0, (*line)[1].find('(')) : "roundrobin";
  return !backend.is_http() && is_listed(name, "uri url_param hdr") ? "roundrobin" : name;
}

bool is_hash(const std::string& method) {
  return is_listed(method, "source uri url_param hdr hash");
}

// The expression of `stick on`, or of `stick match` with its `stick store-request`.
std::vector<Call> stuck_on(const Proxy& backend) {
  const Line& first = backend.sticking.front();
  const bool is_pair =
      backend.sticking.size() == 2 && first[2] == backend.sticking[1][2] &&
      is_listed(first[1] + '+' + backend.sticking[1][1], "match+store-request store-request+match");
  const auto has_more = [](const Line& line) { return line.words.size() > (line[3] == "table" ? 5 : 3); };
  if ((!is_pair && (backend.sticking.size() > 1 || first[1] != "on")) ||
      std::ranges::any_of(backend.sticking, has_more))
    unsupported("Ringway has no stick tables, and can stand in only for one plain \"stick on\"");
  std::vector<Call> calls = parse_calls(first[2]);
  if (!is_listed(calls.front().name,
                 "src url_param urlp hdr req.hdr req.fhdr path base ssl_fc_sni req.ssl_sni req_ssl_sni"))
    unsupported("Ringway has no stick tables, and a hash of {} would not do the same", calls.front().name);
  return calls;
}

// Ringway reads a bare client_ip or header as `balance source` and `balance hdr` do.
Yaml as_plain_text(const Text& text) {
  return (is_listed(text.only_source(), "client_ip header:*") ? text.cut("(.*)") : text).as_subject();
}

Yaml header_key(const Line& line, const Request& request) {
  const std::string name = parse_calls(line[1]).front()[0];
  if (!text::is_token(name)) reject(line.place, "balance hdr needs the name of a header, as in hdr(X-User)");
  const Fields::Edit* edit = request.fields.find(name);
  const bool is_set = edit != nullptr && edit->replaces;
  const auto first_item = [](const Text& text) {
    return text.only_source() == "client_ip"
               ? as_plain_text(text)
               : text.cut(R"(^\s*((?:"[^"]*"|[^,"])*?)\s*(?:,|$))").as_subject();
  };
  if (is_set && edit->added.empty()) unsupported("it hashes {}, which a rule removes", name);
  if (line[2] == "use_domain_only") {
    if (edit != nullptr) unsupported("use_domain_only cannot follow a rule that edits the header");
    const Text value = Text::source("header:" + name);
    return value.where(R"(([^.]*)\.[^.]*$)", Text::source("1"), value).as_subject();
  }
  if (edit == nullptr) return "header:" + name;
  return is_set ? first_item(edit->added.front())
                : Yaml::list({"header:" + name, first_item(edit->added.front())});
}

bool mixes_ids(DraftPool& pool, const Line& line) {
  const std::optional<Version>& version = pool.original.version;
  if (!version) {
    if (pool.original.is_from_3_0)
      unsupported("HAProxy 3.0 to 3.2 have another ring than later releases; {}", ask_for_version);
    pool.note(line.place, fmt::format("hash-type consistent: this is the ring of every release but 3.0 to "
                                      "3.2, which place most keys elsewhere; {}",
                                      ask_for_version));
    pool.settings.comment =
        "Not the ring of HAProxy 3.0 to 3.2. For those, import again with --haproxy-version.";
    return false;
  }
  if (version->major != 3 || version->minor > 2) return false;
  if (!version->patch)
    unsupported("the ring changed within {}.{}; give all three numbers of the version", version->major,
                version->minor);
  // The last releases before the fix of October 2025.
  const bool mixes = *version->patch <= std::array{12U, 9U, 6U}[version->minor];
  pool.note(line.place,
            "hash-type consistent: the ring changed within this series, and distributions patch it; compare "
            "`ringway locate` with "
            "HAProxy's log for a few keys, and turn compat.mixed_ids over if they differ");
  return mixes;
}

void write_ring(DraftPool& pool, const Line& line) {
  Yaml& compat = pool.settings["compat"];
  const std::vector<const Server*> servers = pool.enabled_servers();
  const std::string hash_key = DraftPool::shared(servers, "hash-key");
  if (!hash_key.empty() && hash_key != "id") {
    compat["hash_key"] = hash_key;
  } else if (servers.size() > 1 && mixes_ids(pool, line)) {
    compat["mixed_ids"] = true;
  }
  const Line* factor = pool.backend.setting("hash-balance-factor");
  const std::uint32_t percent = factor != nullptr ? to_count((*factor)[1], factor->place) : 0;
  if (percent != 0) pool.settings["max_load"] = Yaml::word(fmt::format("{}", percent / 100.0));
  if (percent != 0 || pool.backend.setting("option redispatch") != nullptr) compat["redispatch"] = true;
}

void write_hash(DraftPool& pool, const Line& balance, const std::string& method) {
  const Line* given = pool.backend.setting("hash-type");
  const Line type = given != nullptr ? *given : Line{balance.place, {"hash-type", "map-based"}};
  if (!is_listed(type[1], "map-based consistent"))
    reject(type.place, "hash-type takes map-based or consistent");
  const bool is_ring = type[1] == "consistent";
  pool.settings["algorithm"] = is_ring ? "haproxy_consistent" : "haproxy_map";
  Yaml& compat = pool.settings["compat"];
  if (!type[2].empty()) compat["hash"] = type[2];
  if (type[3] == "avalanche") compat["avalanche"] = true;
  if (pool.variant.dual_stack) compat["dual_stack"] = true;
  if (method == "hash" && balance[2] == "src") {
    if (type[2] == "none") unsupported("Ringway cannot read an address as a number");
    compat["binary_ip"] = true;
  }
  for (Words words(balance, 2); method == "uri" && !words.done();) {
    const std::string& option = words.next();
    if (!is_listed(option, "len depth whole path-only"))
      reject(balance.place, "balance uri takes len, depth, whole and path-only");
    if (is_listed(option, "len depth")) compat[option] = words.count();
  }
  if (is_ring) pool.attempt(type.place, "hash-type", [&] { write_ring(pool, type); });
}

}  // namespace

void write_balance(DraftPool& pool) {
  const Proxy& backend = pool.backend;
  const Line* balance = backend.setting("balance");
  const std::string method = method_of(backend);
  if (balance != nullptr && method == "roundrobin" && (*balance)[1] != method)
    pool.drop(balance->place, "balance: in mode tcp HAProxy ignores this too");
  if (!backend.sticking.empty()) {
    const Line& line = backend.sticking.front();
    pool.attempt(line.place, "stick", [&] {
      const std::vector<Call> calls = stuck_on(backend);
      if (method == "source" && line[2] == "src")
        return pool.drop(line.place, "stick: the hash keeps a client on one server already");
      if (is_hash(method) || method == "first")
        unsupported("Ringway has no stick tables, and this balance would not keep them there");
      pool.note(line.place,
                "stick: Ringway hashes this key, so it stays on one backend without a table. Today's "
                "sessions move once, as when HAProxy restarts");
    });
    if (!is_hash(method)) return;
  }
  if (is_hash(method))
    return pool.attempt(balance->place, "balance", [&] { write_hash(pool, *balance, method); });
  if (method == "first") {
    pool.settings.comment = "With one key that is the number 0, the first backend that has room serves.";
    pool.settings["algorithm"] = "haproxy_map";
    pool.settings["compat"]["hash"] = "none";
  } else if (is_listed(method, "roundrobin static-rr leastconn random")) {
    pool.settings["algorithm"] = is_listed(method, "leastconn random") ? "least_request" : "round_robin";
  } else if (!is_listed(method, "rdp-cookie log-hash sticky")) {
    reject(balance->place, fmt::format("balance has no algorithm \"{}\"", method));
  } else {
    pool.attempt(balance->place, "balance", [&] { unsupported("Ringway has nothing like {}", method); });
  }
}

Yaml key_of(Original& original, const Request& request) {
  const Proxy& backend = *request.backend;
  const std::string method = method_of(backend);
  const Line* line = backend.setting("balance");
  if (method == "first") return Text::literal("0").as_subject();
  if (!is_hash(method) && backend.sticking.empty()) return {};
  const Setting setting{original, request, Phase::use_server,
                        is_hash(method) ? line->place : backend.sticking.front().place};
  if (!is_hash(method))
    return read_sample(stuck_on(backend), setting).value.value_or(Text::source("client_ip")).as_subject();

  const auto has = [&](std::string_view option) { return std::ranges::count(line->words, option) > 0; };
  if (hashes_client_address(backend)) return "client_ip";
  if (method == "hdr") return header_key(*line, request);
  if (method == "uri")
    return (has("path-only") ? request.path + (has("whole") ? request.query : Text())
                             : request.target(has("whole")))
        .as_subject();
  if (method == "url_param") {
    if (has("check_post"))
      unsupported("check_post hashes a form's field as it was sent, and Ringway decodes it");
    const std::string& name = Words(*line, 2).next();
    return (request.path + request.query)
        .cut(fmt::format(R"(\?(?:[^&]*&)*?{}=([^&]*))", pattern_for(name)))
        .as_subject();
  }
  const Sample sample = read_sample(parse_calls(Words(*line, 2).next()), setting);
  if (!sample.value || sample.type != Sample::Type::text)
    unsupported("Ringway can hash only text that requests have");
  return as_plain_text(*sample.value);
}

bool hashes_client_address(const Proxy& backend) {
  const std::string method = method_of(backend);
  return method == "source" || (method == "hash" && (*backend.setting("balance"))[2] == "src");
}

void write_cookie(DraftPool& pool) {
  const Line* line = pool.backend.setting("cookie");
  if (line == nullptr) return;
  const auto has_cookie = [](const Server& server) { return server.has("cookie"); };
  const bool is_dynamic = std::ranges::count(line->words, "dynamic") > 0;
  if (!pool.backend.is_http() || (!is_dynamic && std::ranges::none_of(pool.backend.servers, has_cookie)))
    return pool.drop(line->place, "cookie: it holds no request to a server here");
  pool.attempt(line->place, "cookie", [&] {
    Yaml cookie = Yaml::map({{"name", (*line)[1]}});
    const auto has = [&](std::string_view word) {
      return std::count(line->words.begin() + 2, line->words.end(), word) > 0;
    };
    std::string domains;
    std::string more;
    for (Words words(*line, 2); !words.done();) {
      const std::string& word = words.next();
      if (word == "domain") {
        domains += "; domain=" + words.next();
      } else if (word == "attr") {
        more += "; " + words.next();
      } else if (!is_listed(word, "insert prefix indirect nocache httponly secure")) {
        unsupported("Ringway has nothing like \"{}\"", word);
      }
    }
    if (has("insert") == has("prefix")) unsupported("Ringway has only the modes insert and prefix");
    const std::string attributes =
        domains + (has("httponly") ? "; HttpOnly" : "") + (has("secure") ? "; Secure" : "") + more;
    if (has("prefix")) {
      cookie["prefix"] = true;
    } else {
      if (!attributes.empty()) cookie["attributes"] = "path=/" + attributes;
      if (has("indirect")) cookie["hide"] = true;
      if (has("nocache")) cookie["nocache"] = true;
    }
    cookie.origin = line->place;
    pool.settings["backend_cookie"] = std::move(cookie);
  });
}

}  // namespace ringway::import::haproxy
