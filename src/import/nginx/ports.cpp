#include "import/nginx/ports.hpp"

#include <algorithm>
#include <map>
#include <set>
#include <stdexcept>

#include "base/text.hpp"

namespace ringway::import::nginx {
namespace {

bool has_word(const Directive& directive, std::string_view word) {
  return std::ranges::count(directive.args, word) > 0;
}

Address listen_address(const Directive& listen) {
  std::string text = listen.args[0];
  if (text::to_number<std::uint32_t>(text)) text.insert(0, "*:");
  if (!text.starts_with("unix:") && (text.ends_with(']') || !text::is_one_of(':', text))) text += ":80";
  if (text.starts_with("*:")) text.replace(0, 1, "0.0.0.0");
  if (text::istarts_with(text, "localhost:")) text.replace(0, text.find(':'), "127.0.0.1");
  if (!text.starts_with("unix:") && text::is_one_of('-', text.substr(text.rfind(':'))))
    give_up(listen, "Ringway takes one port for each listener");
  try {
    Address address = Address::parse(text);
    if (address.kind == Address::Kind::host) give_up(listen, "Ringway listens on addresses, not on names");
    return address;
  } catch (const std::invalid_argument& error) {
    reject(listen, error.what());
  }
}

void check_parameters(const Directive& listen) {
  constexpr std::string_view known =
      " default default_server ssl http2 spdy quic http3 udp proxy_protocol bind deferred reuseport backlog "
      "rcvbuf "
      "sndbuf fastopen accept_filter setfib so_keepalive ipv6only ";
  for (std::size_t i = 1; i < listen.args.size(); ++i) {
    const std::string name = listen.args[i].substr(0, listen.args[i].find('='));
    if (known.find(' ' + name + ' ') == std::string_view::npos)
      reject(listen, "nginx has no parameter " + name);
  }
}

class Sockets {
 public:
  explicit Sockets(Module& module) : module_(module) {}

  void add(const Scope& server, const Directive& listen) {
    check_parameters(listen);
    if (has_word(listen, "quic") || has_word(listen, "http3"))
      return module_.note(listen, "Ringway has no HTTP/3, so clients will stay on HTTP/2");
    const Address address = listen_address(listen);
    const bool udp = has_word(listen, "udp");
    const auto [entry, is_new] = index_.emplace(std::pair(address, udp), all.size());
    if (is_new) all.push_back({.address = address, .listen = &listen, .udp = udp});
    Socket& socket = all[entry->second];
    if (has_word(listen, "default_server") || has_word(listen, "default"))
      socket.default_server = socket.servers.size();
    if (has_word(listen, "ipv6only=off")) socket.listen = &listen;
    socket.ssl = socket.ssl || has_word(listen, "ssl") || server.flag("ssl", false);
    socket.proxy_protocol = socket.proxy_protocol || has_word(listen, "proxy_protocol");
    socket.servers.push_back(server);
  }

  const Socket* wildcard_for(const Socket& socket, bool v4) const {
    if (socket.address.kind != Address::Kind::ip) return nullptr;
    const auto found =
        index_.find({Address::of({v4 ? *Ip::parse("0.0.0.0") : Ip(), socket.address.port}), socket.udp});
    return found == index_.end() ? nullptr : &all[found->second];
  }

  std::vector<Socket> all;

 private:
  Module& module_;
  std::map<std::pair<Address, bool>, std::size_t> index_;
};

// Whether a `listen` with a host's name or a range of ports takes in this port.
bool names_port(const Directive& listen, std::uint16_t port) {
  const std::string& address = listen.args[0];
  std::string_view range = std::string_view(address).substr(address.rfind(':') + 1);
  const auto first = text::to_number<std::uint16_t>(text::take_until(range, '-')).value_or(80);
  return port >= first && port <= text::to_number<std::uint16_t>(range).value_or(first);
}

bool serve_alike(const Socket& a, const Socket& b) {
  const auto block_of = [](const Scope& server) { return &server.block(); };
  return std::ranges::equal(a.servers, b.servers, {}, block_of, block_of) &&
         a.default_server == b.default_server && a.ssl == b.ssl && a.proxy_protocol == b.proxy_protocol;
}

// A listener on all addresses has to take those on single ones with it. IPv4 and IPv6 go together if they
// can.
std::vector<Port> gather(const Sockets& sockets) {
  std::vector<Port> ports;
  std::map<const Socket*, std::size_t> by_widest;
  for (const Socket& socket : sockets.all) {
    const Socket* v4 = sockets.wildcard_for(socket, true);
    const Socket* v6 = sockets.wildcard_for(socket, false);
    const bool maps_ipv4 = v6 != nullptr && has_word(*v6->listen, "ipv6only=off");
    const bool is_dual = maps_ipv4 || (v4 != nullptr && v6 != nullptr && serve_alike(*v4, *v6));
    const Socket* wildcard = is_dual || !socket.address.ip.is_v4() ? v6 : v4;
    const Socket* widest = wildcard != nullptr ? wildcard : &socket;
    const auto [entry, is_new] = by_widest.emplace(widest, ports.size());
    if (is_new)
      ports.push_back(
          {is_dual ? std::to_string(socket.address.port) : widest->address.text(), {*widest}, maps_ipv4});
    std::vector<Socket>& members = ports[entry->second].sockets;
    if (&socket != widest && &socket != v4) members.insert(members.end() - 1, socket);
  }
  return ports;
}

std::vector<std::string> real_ip_settings(const Scope& scope) {
  std::vector<std::string> settings;
  for (const Directive* from : scope.all("set_real_ip_from")) {
    if (from->args[0] != "unix:" && !Cidr::parse(from->args[0]))
      give_up(*from, "Ringway needs an address or a network");
    settings.push_back(from->args[0] == "unix:" ? "unix:" : read_network(*from, from->args[0]));
  }
  return settings;
}

// Empty for the whole of X-Forwarded-For.
std::string real_ip_field(const Scope& scope) {
  if (scope.blocks()[scope.blocks().size() - 2]->name == "stream") return "proxy_protocol";
  std::string field = scope.word("real_ip_header", "X-Real-IP");
  return scope.flag("real_ip_recursive", false) && text::iequals(field, "X-Forwarded-For") ? "" : field;
}

bool takes_client_from_proxy_header(const Socket& socket) {
  return socket.proxy_protocol && !real_ip_settings(socket.main()).empty() &&
         real_ip_field(socket.main()) == "proxy_protocol";
}

void fill_trust(Yaml& listener, const Socket& socket, const Module& module) {
  std::vector<std::string> trusted = real_ip_settings(socket.main());
  std::string field = real_ip_field(socket.main());
  if (socket.proxy_protocol) {
    listener["proxy_protocol"] = true;
    if (!trusted.empty() && field != "proxy_protocol")
      give_up(*socket.listen, "Ringway cannot take the PROXY protocol and believe a header instead");
    if (trusted.empty()) {
      trusted = {"0.0.0.0/0", "::/0"};
      module.note(*socket.listen,
                  "like nginx, this takes a PROXY header from anyone; narrow trusted_proxies");
    }
    field = "off";
  }
  // To Ringway, a Unix socket's peer is 127.0.0.1.
  const bool trusts_unix = std::erase(trusted, "unix:") > 0;
  if (socket.address.kind == Address::Kind::path && (trusts_unix || !socket.proxy_protocol)) {
    if (!trusts_unix) return;
    trusted.emplace_back("127.0.0.1");
  }
  if (trusted.empty() || field == "proxy_protocol") return;
  listener["trusted_proxies"] = Yaml::list(trusted);
  if (module.is_http() && !field.empty())
    listener["client_header"] = field == "off" ? Yaml::word(field) : field;
}

// Empty if the server asks for no certificate.
std::string client_authority(const Scope& server, const Module& module) {
  const Directive* verify = server.find("ssl_verify_client");
  if (verify == nullptr || verify->args[0] == "off") return "";
  if (verify->args[0] != "on") give_up(*verify, "Ringway either demands a certificate or asks for none");
  const Directive* authority = server.find("ssl_client_certificate");
  if (authority == nullptr) reject(*verify, "it needs ssl_client_certificate");
  return module.file(*authority);
}

// A listener asks all its clients for a certificate, or none.
std::string shared_authority(const Port& port, const Module& module) {
  std::set<std::string> authorities;
  for (const Socket& socket : port.sockets) {
    for (const Scope& server : socket.servers) {
      try {
        if (!server.flag("ssl_reject_handshake", false)) authorities.insert(client_authority(server, module));
      } catch (const Untranslatable&) {
        authorities.insert("");  // check_transport() refuses that server
      }
    }
  }
  return authorities.size() == 1 ? *authorities.begin() : "";
}

void add_certificates(Yaml& list, const Scope& server, const Module& module) {
  const auto certificates = server.all("ssl_certificate");
  const auto keys = server.all("ssl_certificate_key");
  for (std::size_t i = 0; i < certificates.size(); ++i) {
    if (i >= keys.size()) reject(*certificates[i], "it has no ssl_certificate_key");
    Yaml pair = Yaml::map({{"cert", module.file(*certificates[i])}, {"key", module.file(*keys[i])}});
    const auto is_same = [&](const Yaml::Entry& known) {
      return known.second.find("cert")->text() == pair["cert"].text();
    };
    if (std::ranges::none_of(list.entries(), is_same)) list.add(pair);
  }
}

void fill_tls(Yaml& tls, const Port& port, Module& module) {
  const Scope& main = port.widest().main();
  add_certificates(tls["certificates"], main, module);
  for (const Socket& socket : port.sockets) {
    for (const Scope& server : socket.servers) add_certificates(tls["certificates"], server, module);
  }
  if (tls["certificates"].empty()) give_up(*port.widest().listen, "no ssl_certificate is in these files");
  if (!port.client_authority.empty()) tls["client_ca"] = port.client_authority;
  if (!port.client_authority.empty()) {
    const Directive* depth = main.find("ssl_verify_depth");
    module.note(depth != nullptr ? *depth : *port.widest().listen,
                "Ringway takes a client's chain of any length that leads to the authority, where nginx has "
                "ssl_verify_depth");
  }
  if (const Directive* alpn = main.find("ssl_alpn")) tls["alpn"] = Yaml::list(alpn->args);
  // nginx settles the version before it knows the server, so only the default one counts.
  const Directive* versions = main.find("ssl_protocols");
  if (versions == nullptr) return;
  if (has_word(*versions, "TLSv1.3") && !has_word(*versions, "TLSv1.2"))
    tls["min_version"] = Yaml::word("1.3");
  if (has_word(*versions, "TLSv1") || has_word(*versions, "TLSv1.1"))
    module.note(*versions, "Ringway speaks only TLS 1.2 and 1.3");
}

}  // namespace

Conditions Port::conditions_for(const Socket& socket) const {
  if (&socket == &widest()) return {};
  return {{Text::source("server_ip"), {Test::Kind::is, {socket.address.ip.text()}}}};
}

std::vector<Port> ports_of(Module& module) {
  static const Directive implied{.name = "listen", .args = {"80"}};
  Sockets sockets(module);
  std::vector<const Directive*> lost;
  for (const Directive* server : module.scope.block().all("server")) {
    const Scope scope = module.scope.within(*server);
    if (!server->by_name.contains("listen")) {
      if (!module.is_http()) reject(*server, "it has no listen");
      sockets.add(scope, implied);
    }
    for (const Directive* listen : server->all("listen")) {
      try {
        sockets.add(scope, *listen);
      } catch (const Untranslatable& failure) {
        module.report(failure);
        lost.push_back(listen);
      }
    }
  }
  std::vector<Port> ports = gather(sockets);
  // Another server would get the clients of one that is lost.
  for (const Directive* listen : lost)
    std::erase_if(ports, [&](const Port& port) { return names_port(*listen, port.widest().address.port); });
  for (Port& port : ports) {
    if (port.widest().ssl) port.client_authority = shared_authority(port, module);
  }
  return ports;
}

void fill_transport(Yaml& listener, const Port& port, Module& module) {
  const Socket& widest = port.widest();
  for (const Socket& socket : port.sockets) {
    if (socket.ssl != widest.ssl || socket.proxy_protocol != widest.proxy_protocol)
      give_up(*socket.listen,
              "in Ringway, it shares a listener with the port's other addresses, and so their ssl and "
              "proxy_protocol");
  }
  if (widest.ssl) fill_tls(listener["tls"], port, module);
  fill_trust(listener, widest, module);
}

void check_transport(const Scope& scope, const Port& port, const Module& module) {
  const Socket& widest = port.widest();
  if (widest.ssl && client_authority(scope, module) != port.client_authority)
    give_up(*scope.find("ssl_verify_client"),
            "the other servers on this port do not ask for the same; give it a port of its own");
  const auto trusted = real_ip_settings(scope);
  const Directive* blamed =
      trusted.empty() ? widest.main().find("set_real_ip_from") : scope.find("set_real_ip_from");
  if (trusted != real_ip_settings(widest.main()) ||
      (!trusted.empty() && real_ip_field(scope) != real_ip_field(widest.main())))
    give_up(*blamed,
            "in Ringway, this holds for a whole port; move it and real_ip_header up into the http block");
}

Bindings connection_bindings(const Port& port) {
  const Socket& socket = port.widest();
  Bindings bindings;
  auto& values = bindings.values;
  values["proxy_protocol_addr"] = socket.proxy_protocol ? Text::source("client_ip") : "";
  values["proxy_protocol_port"] = socket.proxy_protocol ? Text::source("client_port") : "";
  values["ssl_early_data"] = "";
  if (!socket.ssl) values["ssl_protocol"] = "";
  values["ssl_server_name"] = socket.ssl ? Text::source("sni") : "";
  values["ssl_client_s_dn"] = port.client_authority.empty() ? "" : Text::source("client_cert");
  values["ssl_client_verify"] = !socket.ssl ? "" : port.client_authority.empty() ? "NONE" : "SUCCESS";
  // Otherwise these are the address of the proxy before nginx, which Ringway does not keep.
  if (socket.proxy_protocol && !takes_client_from_proxy_header(socket)) return bindings;
  values["remote_addr"] = Text::source("client_ip");
  values["binary_remote_addr"] = Text::source("binary_client_ip");
  values["proxy_add_x_forwarded_for"] = Text::source("forwarded_for");
  if (real_ip_settings(socket.main()).empty()) values["realip_remote_addr"] = values["remote_addr"];
  return bindings;
}

}  // namespace ringway::import::nginx
