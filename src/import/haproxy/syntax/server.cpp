// The words of a server line.
#include <algorithm>

#include "base/text.hpp"
#include "import/haproxy/syntax/original.hpp"

namespace ringway::import::haproxy {
namespace {

constexpr std::string_view flags =
    "backup check check-ssl check-send-proxy disabled ssl send-proxy send-proxy-v2";
constexpr std::string_view with_a_value =
    "weight id maxconn cookie inter rise fall port slowstart verify verifyhost ca-file crt sni check-sni "
    "alpn "
    "proto check-alpn check-proto resolvers hash-key guid observe error-limit on-marked-down on-marked-up";
constexpr std::string_view harmless_flags =
    "tfo allow-0rtt ssl-reuse tls-tickets force-* no-ssl-reuse no-sslv3 no-tls* stick check-reuse-pool";
constexpr std::string_view harmless_with_a_value =
    "fastinter downinter init-addr init-state resolve-* pool-* max-reuse minconn maxqueue on-error ciphers "
    "ciphersuites curves "
    "ssl-min-ver ssl-max-ver tcp-ut log-proto ws";

}  // namespace

void read_server(Original& original, Proxy& proxy, const Line& line) {
  Words words(line, 1);
  Server server = proxy.server_defaults;
  original.spend(100 * server.options.size(), line.place);
  if (line[0] != "default-server") {
    if (!proxy.is_back) reject(line.place, "a server belongs in a backend or a listen section");
    server.place = line.place;
    server.name = words.next();
    if (line[0] == "server-template") {
      const std::vector<std::string> range = split(words.next(), '-');
      server.slots = std::max(to_count(range.empty() ? "" : range.back(), line.place), 1U);
    }
    server.address = words.next();
  }
  std::string dropped;
  while (!words.done()) {
    const std::string& word = words.next();
    if (is_listed(word, "force-tlsv13 no-tlsv12") || (word == "ssl-min-ver" && words.peek() == "TLSv1.3"))
      unsupported("Ringway also offers a backend TLS 1.2, unless OpenSSL's configuration forbids it");
    if (is_listed(word, flags)) {
      server.options[word] = {"on", line.place};
    } else if (is_listed(word, with_a_value)) {
      server.options[word] = {words.next(), line.place};
    } else if (word == "enabled" || (word.starts_with("no-") && is_listed(word.substr(3), flags))) {
      server.options.erase(word == "enabled" ? "disabled" : word.substr(3));
      if (word == "no-check-ssl") server.options[word] = {"on", line.place};
    } else if (is_listed(word, harmless_flags) || is_listed(word, harmless_with_a_value)) {
      if (!is_listed(word, harmless_flags)) words.next();
      dropped += (dropped.empty() ? "" : ", ") + word;
    } else if (!word.empty()) {
      unsupported("Ringway has nothing like \"{}\"", word);
    }
  }
  if (!dropped.empty()) original.job.findings.harmless(line.place, dropped + ": Ringway has its own way");
  original.is_from_3_0 = original.is_from_3_0 || server.has("hash-key") || server.has("guid");
  if (line[0] == "default-server") {
    proxy.server_defaults = std::move(server);
  } else {
    proxy.servers.push_back(std::move(server));
  }
}

}  // namespace ringway::import::haproxy
