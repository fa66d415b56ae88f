#include "net/tls/pem.hpp"

#include <algorithm>
#include <array>
#include <cstring>
#include <ctime>
#include <memory>
#include <utility>

#include <fcntl.h>
#include <fmt/core.h>
#include <openssl/err.h>
#include <openssl/pem.h>

#include "net/fd.hpp"

namespace ringway::net {
namespace {

constexpr std::size_t most_mebibytes = 16;

int no_passphrase(char*, int, int, void*) {
  return -1;
}

OpenSsl<BIO> source_of(std::string_view text) {
  return OpenSsl<BIO>(BIO_new_mem_buf(text.data(), static_cast<int>(text.size())));
}

// Whether the line was meant to be a certificate's first or last, whatever has become of its dashes.
bool is_boundary(std::string_view line, std::string_view word) {
  const std::size_t at = line.find(word);
  if (at == std::string_view::npos || line.substr(0, at).find('#') != std::string_view::npos) return false;
  const std::string_view label = line.substr(at + word.size());
  return (label.starts_with("CERTIFICATE") && !label.starts_with("CERTIFICATE REQUEST")) ||
         label.starts_with("TRUSTED CERTIFICATE") || label.starts_with("X509 CERTIFICATE");
}

struct Block {
  std::size_t line;  // where it starts
  std::string_view text;
};

// A block that lacks its first or its last line is there too, to fail when it is read.
std::vector<Block> certificate_blocks(std::string_view text) {
  std::vector<Block> blocks;
  const char* open = nullptr;
  for (std::size_t number = 1; !text.empty(); ++number) {
    const std::string_view line = text.substr(0, std::min(text.find('\n'), text.size() - 1) + 1);
    text.remove_prefix(line.size());
    const bool ends = is_boundary(line, "END ");
    if (is_boundary(line, "BEGIN ") || (ends && open == nullptr)) {
      open = line.data();
      blocks.push_back({number, line});
    }
    if (ends) blocks.back().text = {std::exchange(open, nullptr), std::to_address(text.begin())};
  }
  return blocks;
}

}  // namespace

PemFile::PemFile(File file) : file_(std::move(file)) {
  const Fd source(::open(file_.path.c_str(), O_RDONLY | O_CLOEXEC));
  std::array<char, 16384> part{};
  for (;;) {
    const ssize_t size = source ? ::read(source.get(), part.data(), part.size()) : -1;
    if (size == 0) return;
    if (size < 0) refuse(file_, fmt::format("cannot be read: {}", std::strerror(errno)));
    text_.append(part.data(), static_cast<std::size_t>(size));
    OPENSSL_cleanse(part.data(), part.size());
    if (text_.size() > most_mebibytes << 20)
      refuse(file_, fmt::format("is over the limit of {} MiB", most_mebibytes));
  }
}

PemFile::~PemFile() {
  OPENSSL_cleanse(text_.data(), text_.size());
}

std::vector<OpenSsl<X509>> PemFile::certificates() const {
  std::vector<OpenSsl<X509>> found;
  for (const Block& block : certificate_blocks(text_)) {
    found.emplace_back(PEM_read_bio_X509_AUX(source_of(block.text).get(), nullptr, no_passphrase, nullptr));
    if (!found.back()) refuse(file_, fmt::format("holds a damaged certificate at line {}", block.line));
  }
  if (found.empty()) refuse(file_, "holds no PEM certificate");
  return found;
}

OpenSsl<EVP_PKEY> PemFile::private_key() const {
  OpenSsl<EVP_PKEY> key(PEM_read_bio_PrivateKey(source_of(text_).get(), nullptr, no_passphrase, nullptr));
  if (!key) refuse(file_, "holds no PEM private key without a passphrase");
  return key;
}

std::string PemFile::digest() const {
  return sha256(text_);
}

void refuse(const File& file, std::string_view problem) {
  ERR_clear_error();
  throw Invalid({fmt::format("{}: {} {}", file.origin, file.path, problem)});
}

std::chrono::sys_seconds expiry_of(const X509* certificate) {
  std::tm end{};
  ASN1_TIME_to_tm(X509_get0_notAfter(certificate), &end);
  return std::chrono::sys_seconds(std::chrono::seconds(timegm(&end)));
}

std::string sha256(std::string_view bytes) {
  std::string digest(SHA256_DIGEST_LENGTH, '\0');
  static const EVP_MD* const algorithm = EVP_MD_fetch(nullptr, "SHA256", nullptr);
  if (EVP_Digest(bytes.data(), bytes.size(), reinterpret_cast<unsigned char*>(digest.data()), nullptr,
                 algorithm, nullptr) != 1)
    throw std::bad_alloc();
  return digest;
}

}  // namespace ringway::net
