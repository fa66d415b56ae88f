#include "net/tls/authorities.hpp"

#include <cstdlib>
#include <filesystem>
#include <map>
#include <mutex>
#include <set>
#include <utility>

#include <openssl/err.h>
#include <openssl/x509.h>

#include "base/text.hpp"
#include "net/tls/pem.hpp"

namespace ringway::net {
namespace {

namespace fs = std::filesystem;

struct Cache {
  std::mutex mutex;
  std::map<std::string, std::weak_ptr<const Authorities>> by_digest;
  std::weak_ptr<const Authorities> system;
  bool system_reviewed = false;
};

Cache& cache() {
  static Cache instance;
  return instance;
}

OpenSsl<X509_STORE> make_store() {
  OpenSsl<X509_STORE> store(X509_STORE_new());
  if (!store) throw std::bad_alloc();
  return store;
}

const char* setting(const char* variable, const char* otherwise) {
  const char* value = ::secure_getenv(variable);
  return value != nullptr ? value : otherwise;
}

// The bundle, and the files that OpenSSL finds by a subject's hash, such as 5ed36f99.0.
std::set<fs::path> system_files() {
  std::set<fs::path> files{setting(X509_get_default_cert_file_env(), X509_get_default_cert_file())};
  std::string_view folders = setting(X509_get_default_cert_dir_env(), X509_get_default_cert_dir());
  while (!folders.empty()) {
    std::error_code error;
    for (fs::directory_iterator entry(text::take_until(folders, ':'), error), end; entry != end;
         entry.increment(error)) {
      if (entry->path().filename().native().find_first_not_of("0123456789abcdef.") == std::string::npos)
        files.insert(entry->path());
    }
  }
  return files;
}

std::string system_digest() {
  std::string digests;
  for (const fs::path& path : system_files()) {
    try {
      digests += path.native() + PemFile({path}).digest();
    } catch (const Invalid&) {
      continue;  // as OpenSSL does
    }
  }
  return sha256(digests);
}

}  // namespace

std::shared_ptr<const Authorities> Authorities::in_file(const File& file) {
  const PemFile pem(file);
  const std::string digest = pem.digest();
  const std::lock_guard lock(cache().mutex);
  std::erase_if(cache().by_digest, [](const auto& entry) { return entry.second.expired(); });
  if (auto known = cache().by_digest[digest].lock()) return known;

  auto made = std::make_shared<const Authorities>(Authorities{make_store(), digest, pem.certificates()});
  for (const auto& certificate : made->certificates)
    X509_STORE_add_cert(made->store.get(), certificate.get());
  // The file may hold an intermediate authority without its root.
  X509_STORE_set_flags(made->store.get(), X509_V_FLAG_PARTIAL_CHAIN);
  cache().by_digest[digest] = made;
  return made;
}

std::shared_ptr<const Authorities> Authorities::of_system() {
  const std::lock_guard lock(cache().mutex);
  auto known = cache().system.lock();
  if (std::exchange(cache().system_reviewed, true) && known) return known;
  const std::string digest = system_digest();
  if (known && known->digest == digest) return known;

  auto made = std::make_shared<const Authorities>(Authorities{make_store(), digest});
  X509_STORE_set_default_paths(made->store.get());
  ERR_clear_error();
  cache().system = made;
  return made;
}

void Authorities::review_system() {
  const std::lock_guard lock(cache().mutex);
  cache().system_reviewed = false;
}

}  // namespace ringway::net
