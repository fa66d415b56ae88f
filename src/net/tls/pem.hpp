// Files of certificates and keys. Whatever is wrong with one is thrown as Invalid, naming the file.
#pragma once

#include <chrono>
#include <string>
#include <string_view>
#include <vector>

#include "base/file.hpp"
#include "net/tls/handles.hpp"

namespace ringway::net {

class PemFile {
 public:
  explicit PemFile(File file);
  PemFile(const PemFile&) = delete;
  ~PemFile();

  /// At least one. OpenSSL alone would pass over one whose first line is damaged.
  std::vector<OpenSsl<X509>> certificates() const;
  OpenSsl<EVP_PKEY> private_key() const;
  std::string digest() const;

 private:
  File file_;
  std::string text_;
};

[[noreturn]] void refuse(const File& file, std::string_view problem);

std::chrono::sys_seconds expiry_of(const X509* certificate);

std::string sha256(std::string_view bytes);

}  // namespace ringway::net
