#include "config/discovery/cluster_access.hpp"

#include <algorithm>
#include <cstdlib>
#include <stdexcept>

#include <fmt/core.h>
#include <openssl/evp.h>
#include <sys/mman.h>

#include "base/text.hpp"
#include "config/discovery/side_file.hpp"
#include "config/values.hpp"
#include "net/fd.hpp"
#include "net/tls/context.hpp"

namespace ringway::config {
namespace {

constexpr std::string_view service_account = "/var/run/secrets/kubernetes.io/serviceaccount/";

bool is_visible(char letter) {
  return letter > ' ' && letter < 0x7F;
}

std::string one_word(std::string_view text, const std::string& origin) {
  while (text.ends_with('\n')) text.remove_suffix(1);
  text = text::trim(text);
  if (text.empty() || !std::ranges::all_of(text, is_visible))
    throw Invalid({origin + ": expected one word of printable ASCII"});
  return std::string(text);
}

std::string read_word(const std::string& path) {
  return one_word(read_side_file(path), path);
}

void use_tls(ClusterAccess& access, const net::ClientTls& tls) {
  access.tls = std::make_shared<net::TlsClientContext>(tls);
  const Address& server = access.server;
  access.tls_name =
      tls.server_name.value_or(server.kind == Address::Kind::ip ? server.ip.text() : server.name);
  if (access.tls_name.ends_with('.')) access.tls_name.pop_back();
}

Address server_address(const std::string& text) {
  Address address = Address::parse(text);
  if (address.kind == Address::Kind::ip || address.kind == Address::Kind::host) return address;
  throw std::invalid_argument(fmt::format("\"{}\" is not HOST:PORT", text));
}

ClusterAccess access_from_pod(const KubernetesService& service) {
  const char* host = std::getenv("KUBERNETES_SERVICE_HOST");
  const char* port = std::getenv("KUBERNETES_SERVICE_PORT");
  if (host == nullptr || *host == '\0')
    throw std::invalid_argument(
        R"(this is not a pod, as KUBERNETES_SERVICE_HOST is not set; give "kubeconfig")");
  const auto file = [](std::string_view name) { return fmt::format("{}{}", service_account, name); };
  ClusterAccess access;
  access.server =
      server_address(fmt::format("{}:{}", text::is_one_of(':', host) ? fmt::format("[{}]", host) : host,
                                 port != nullptr ? port : "443"));
  access.token = read_word(file("token"));
  access.name_space = service.name_space ? *service.name_space : read_word(file("namespace"));
  use_tls(access, {.ca = File{file("ca.crt"), "the service account"}});
  return access;
}

// A kubeconfig belongs to kubectl, so keys that mean nothing here are passed over.
class Kubeconfig {
 public:
  Kubeconfig(const Node& root, const Report& report) : root_(root), report_(report) {}

  ClusterAccess access(const KubernetesService& service) {
    const Node& context = named("context", service.context.value_or(text_at(root_, "current-context")));
    const Node& cluster = named("cluster", text_at(context, "cluster"));
    const std::string user_name = text_at(context, "user");
    const Node& user = user_name.empty() ? nothing_ : named("user", user_name);
    refuse(cluster, {"proxy-url"}, "give the address of the API server itself");
    refuse(user, {"exec", "auth-provider", "username", "as"},
           "give a token, a tokenFile or a client certificate");

    ClusterAccess access;
    if (read_server(cluster, access)) use_tls(access, read_tls(cluster, user));
    if (const std::string path = text_at(user, "tokenFile"); !path.empty()) {
      access.token = read_word(report_.resolve(path));
    } else if (const std::string token = text_at(user, "token"); !token.empty()) {
      access.token = one_word(token, place(user, "token"));
    }
    access.name_space = service.name_space.value_or(text_at(context, "namespace"));
    if (access.name_space.empty()) access.name_space = "default";
    return access;
  }

 private:
  const Node& at(const Node& map, std::string_view key) const {
    const auto found = std::ranges::find(map.entries, key, &Node::Entry::key);
    return found != map.entries.end() ? *found->value : nothing_;
  }
  std::string text_at(const Node& map, std::string_view key) const { return at(map, key).text; }
  std::string place(const Node& map, std::string_view key) const { return report_.place(at(map, key).mark); }

  const Node& named(const std::string& kind, const std::string& name) const {
    for (const NodePtr& item : at(root_, kind + 's').items) {
      if (text_at(*item, "name") == name) return at(*item, kind);
    }
    throw Invalid({fmt::format("{}: there is no {} \"{}\"", place(root_, kind + 's'), kind, name)});
  }

  void refuse(const Node& map, std::initializer_list<std::string_view> keys, std::string_view advice) const {
    for (const std::string_view key : keys) {
      if (const Node& value = at(map, key); !value.text.empty() || !value.entries.empty())
        throw Invalid({fmt::format("{}: \"{}\" is not supported; {}", place(map, key), key, advice)});
    }
  }

  // Returns whether it takes TLS.
  bool read_server(const Node& cluster, ClusterAccess& access) const {
    std::string_view url = at(cluster, "server").text;
    const bool secure = text::istarts_with(url, "https://");
    if ((!secure && !text::istarts_with(url, "http://")) || !std::ranges::all_of(url, is_visible))
      throw Invalid({place(cluster, "server") + ": the server must be a URL, as in https://10.0.0.1:6443"});
    url.remove_prefix(url.find("//") + 2);
    std::string authority(text::take_until(url, '/'));
    if (authority.ends_with(']') || !text::is_one_of(':', authority)) authority += secure ? ":443" : ":80";
    access.server = server_address(authority);
    while (url.ends_with('/')) url.remove_suffix(1);
    if (!url.empty()) access.path_prefix = '/' + std::string(url);
    return secure;
  }

  net::ClientTls read_tls(const Node& cluster, const Node& user) {
    net::ClientTls tls;
    const std::string insecure = text_at(cluster, "insecure-skip-tls-verify");
    tls.verify = insecure.empty() || !as::boolean().parse(insecure);
    if (tls.verify) tls.ca = pem(cluster, "certificate-authority");
    if (const std::string name = text_at(cluster, "tls-server-name"); !name.empty()) tls.server_name = name;
    const auto cert = pem(user, "client-certificate");
    const auto key = pem(user, "client-key");
    if (cert.has_value() != key.has_value())
      throw Invalid({report_.place(user.mark) + ": a client certificate and its key go together"});
    if (cert && key) tls.certificate = {*cert, *key};
    return tls;
  }

  // The file under `key`, or one in memory that holds what stands under `key-data`.
  std::optional<File> pem(const Node& map, const std::string& key) {
    std::string encoded = text_at(map, key + "-data");
    if (encoded.empty()) {
      const std::string path = text_at(map, key);
      return path.empty() ? std::nullopt : std::optional(File{report_.resolve(path), place(map, key)});
    }
    const std::string origin = place(map, key + "-data");
    std::erase_if(encoded, [](char letter) { return !is_visible(letter); });
    std::vector<unsigned char> bytes(encoded.size());
    const int padded = EVP_DecodeBlock(bytes.data(), reinterpret_cast<const unsigned char*>(encoded.data()),
                                       static_cast<int>(encoded.size()));
    const auto size = padded - std::ranges::count(encoded, '=');
    if (size <= 0) throw Invalid({origin + ": this is not base64"});
    const net::Fd& file = in_memory_.emplace_back(::memfd_create("kubeconfig", MFD_CLOEXEC));
    if (::write(file.get(), bytes.data(), static_cast<std::size_t>(size)) != size)
      throw Invalid({fmt::format("{}: {}", origin, net::system_error().message())});
    return File{fmt::format("/proc/self/fd/{}", file.get()), origin};
  }

  const Node& root_;
  const Report& report_;
  const Node nothing_;
  std::vector<net::Fd> in_memory_;
};

}  // namespace

bool is_kubernetes_label(std::string_view text) {
  const auto allowed = [](char letter) {
    return letter == '-' || (text::is_alnum(letter) && text::lower(letter) == letter);
  };
  return !text.empty() && text.size() <= 63 && !text.starts_with('-') && !text.ends_with('-') &&
         std::ranges::all_of(text, allowed);
}

ClusterAccess load_cluster_access(const KubernetesService& service) {
  try {
    ClusterAccess access;
    if (service.kubeconfig) {
      read_side_document(*service.kubeconfig, [&](const NodePtr& root, const Report& report) {
        access = Kubeconfig(*root, report).access(service);
      });
    } else {
      access = access_from_pod(service);
    }
    if (!is_kubernetes_label(access.name_space))
      throw std::invalid_argument(fmt::format("\"{}\" is not the name of a namespace", access.name_space));
    return access;
  } catch (const std::invalid_argument& error) {
    throw Invalid({(service.kubeconfig ? *service.kubeconfig + ": " : "") + error.what()});
  }
}

}  // namespace ringway::config
