#include "import/haproxy/binds.hpp"

#include <algorithm>

#include "base/address.hpp"
#include "base/text.hpp"
#include "import/haproxy/syntax/socket.hpp"

namespace ringway::import::haproxy {
namespace {

constexpr std::uint32_t max_ports = 256;
constexpr std::string_view harmless_flags =
    "tfo defer-accept transparent allow-0rtt no-tls-tickets prefer-client-ciphers no-sslv3 no-tlsv10 "
    "no-tlsv11 no-ca-names";
constexpr std::string_view harmless_with_a_value =
    "name id guid-prefix process thread shards backlog mss nice tcp-ut ciphers ciphersuites curves ecdhe npn "
    "tls-ticket-keys";

// The words after the address.
class Options {
 public:
  Options(Original& original, const Line& line, bool http)
      : original_(original), place_(line.place), http_(http) {
    if (const auto global = original.globals.find("ssl-default-bind-options");
        global != original.globals.end() && std::ranges::count(line.words, "ssl") > 0)
      read({global->second, 1});
    dropped_.clear();
    read({line, 2});
    if (!dropped_.empty()) original.job.findings.harmless(place_, dropped_ + ": Ringway has its own way");
    bind.entrance.http = http;
    if (bind.entrance.tls) write_tls();
  }

  Bind bind;
  bool v6_only = false;

 private:
  void read(Words words) {
    while (!words.done()) {
      const std::string& word = words.next();
      if (is_listed(word, harmless_flags) || is_listed(word, harmless_with_a_value)) {
        if (!is_listed(word, harmless_flags)) words.next();
        dropped_ += (dropped_.empty() ? "" : ", ") + word;
      } else if (word == "v6only" || word == "v4v6") {
        v6_only = word == "v6only";
      } else if (word == "accept-proxy") {
        bind.entrance.proxy_protocol = true;
      } else if (word == "mode") {
        const std::string& mode = words.next();
        bind.settings["mode"] = mode.starts_with('0') ? mode : '0' + mode;
      } else if (word == "maxconn") {
        bind.settings["limits"]["connections"] = words.count();
      } else if (word == "proto" && http_ && is_listed(words.peek(), "h1 h2")) {
        alpn_ = words.next();
      } else if (!read_tls(word, words)) {
        unsupported("Ringway has nothing like \"{}\"", word);
      }
    }
  }

  bool read_tls(const std::string& word, Words& words) {
    if (word == "ssl") {
      bind.entrance.tls = true;
    } else if (word == "crt") {
      add_certificates(words.next());
    } else if (word == "crt-list") {
      for (const std::string& entry : original_.entries(words.next(), place_)) {
        if (text::trim(entry).find_first_of(" \t") != std::string_view::npos)
          unsupported("Ringway chooses a certificate by its own names, so a crt-list can hold only files");
        add_certificates(std::string(text::trim(entry)));
      }
    } else if (word == "alpn" || word == "no-alpn") {
      alpn_ = word == "alpn" ? words.next() : "";
    } else if (word == "ca-file" || word == "verify") {
      (word == "verify" ? verify_ : authorities_) = words.next();
    } else if (word == "ssl-min-ver") {
      only_1_3_ = words.next() == "TLSv1.3";
    } else if (word == "ssl-max-ver") {
      words.next();
    } else if (is_listed(word, "force-tlsv13 no-tlsv12")) {
      only_1_3_ = true;
    } else {
      return is_listed(word, "force-tlsv12 no-tlsv13");
    }
    return true;
  }

  void add_certificates(const std::string& written) {
    Files& files = original_.job.files;
    const std::string path = original_.path(written, "crt-base");
    if (written.starts_with('@')) unsupported("Ringway has no crt-store; name the file");
    if (!files.is_folder(path)) {
      if (written.ends_with('/'))
        unsupported("the folder {} is not there; import on the machine that has it", path);
      certificates_.add(original_.certificate(written));
      return;
    }
    for (const std::string& file : files.matching(path + (path.ends_with('/') ? "*" : "/*"), place_)) {
      if (!files.is_folder(file) && !is_listed(file.substr(file.rfind('.') + 1), "key ocsp issuer sctl"))
        certificates_.add(original_.certificate(file));
    }
    original_.job.findings.note(
        place_, "crt: these are the files that the folder has today; add later ones to tls.certificates");
  }

  void write_tls() {
    if (certificates_.empty()) unsupported("ssl has no certificate here");
    Yaml& tls = bind.settings["tls"];
    tls["certificates"] = certificates_;
    if (verify_ == "optional") unsupported("Ringway asks every client for a certificate, or none");
    if (verify_ == "required") {
      if (authorities_.empty()) reject(place_, "verify needs a ca-file");
      tls["client_ca"] = original_.path(authorities_, "ca-base");
    }
    if (only_1_3_) tls["min_version"] = "1.3";
    const std::vector<std::string> protocols = split(alpn_.value_or(""), ',');
    if (!http_) tls["alpn"] = Yaml::list(protocols);
    if (alpn_) {
      bind.entrance.offers_http2 = std::ranges::count(protocols, "h2") > 0;
    } else if (original_.version || original_.is_from_3_0) {
      bind.entrance.offers_http2 = !original_.version || original_.version->is_at_least({2, 8, 0});
    } else {
      bind.entrance.offers_http2.reset();
    }
  }

  Original& original_;
  const Place& place_;
  bool http_;
  std::string dropped_;
  Yaml certificates_;
  std::optional<std::string> alpn_;
  std::string verify_;
  std::string authorities_;
  bool only_1_3_ = false;
};

void add_addresses(std::vector<Bind>& binds, Bind bind, const std::string& written, bool v6_only,
                   const Original& original) {
  Socket socket = Socket::parse(written);
  if (!socket.path.empty()) {
    bind.listen = "unix:" + original.path(socket.path);
    return binds.push_back(std::move(bind));
  }
  bind.settings.erase("mode");
  if (socket.host == "localhost") socket.host = "127.0.0.1";
  if (socket.port.empty()) reject(bind.place, "bind needs a port, as in :80");
  const auto ip = Ip::parse(socket.host);
  if (!ip) unsupported("Ringway listens on addresses, not names; write that of {}", socket.host);
  const std::uint32_t first = to_count(socket.port.substr(0, socket.port.find('-')), bind.place);
  const std::uint32_t last = to_count(socket.port.substr(socket.port.find('-') + 1), bind.place);
  if (first == 0 || last < first || last > UINT16_MAX)
    reject(bind.place, "a port is a number from 1 to 65535");
  if (binds.size() + last - first >= max_ports)
    unsupported("one frontend is over the limit of {} addresses", max_ports);
  const bool is_any = *ip == Ip() && !v6_only;
  bind.entrance.dual_stack = is_any || (ip->is_v4() && text::is_one_of(':', socket.host));
  for (std::uint32_t port = first; port <= last; ++port) {
    bind.entrance.port = static_cast<std::uint16_t>(port);
    bind.listen = is_any ? std::to_string(port) : IpPort{*ip, bind.entrance.port}.text();
    binds.push_back(bind);
  }
}

// Where IPv4 has a socket of its own, its clients come through that one.
void pair_families(std::vector<Bind>& binds) {
  for (Bind& v4 : binds) {
    const std::string port = std::to_string(v4.entrance.port);
    const auto v6 = std::ranges::find_if(
        binds, [&](const Bind& bind) { return bind.listen == port || bind.listen == "[::]:" + port; });
    if (v4.listen != "0.0.0.0:" + port || v6 == binds.end()) continue;
    const bool are_alike = v4.settings == v6->settings &&
                           v4.entrance.proxy_protocol == v6->entrance.proxy_protocol &&
                           v4.entrance.offers_http2 == v6->entrance.offers_http2;
    v6->entrance.dual_stack = false;
    v6->listen = are_alike ? "" : "[::]:" + port;
    if (are_alike) v4.listen = port;
  }
  std::erase_if(binds, [](const Bind& bind) { return bind.listen.empty(); });
}

}  // namespace

std::vector<Bind> read_binds(Original& original, const Proxy& frontend, bool http) {
  std::vector<Bind> binds;
  for (const Line& line : frontend.binds) {
    try {
      Options options(original, line, http);
      options.bind.place = line.place;
      for (const std::string& address : split(line[1], ','))
        add_addresses(binds, options.bind, address, options.v6_only, original);
    } catch (const std::invalid_argument& error) {
      original.job.findings.untranslated(line.place, fmt::format("bind: {}", error.what()));
    }
  }
  pair_families(binds);
  return binds;
}

}  // namespace ringway::import::haproxy
