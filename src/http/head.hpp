// A request's or a response's head, the same for every version of HTTP. Framing and other hop-by-hop
// matters are not fields here: a codec reads them into members, and writes its own.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace ringway::http {

/// The fields that Ringway itself looks for.
enum class Name : std::uint8_t {
  other,
  host,
  cookie,
  expect,
  trailer,
  x_forwarded_for,
  x_forwarded_host,
  x_forwarded_proto,
  // From here on they concern one connection only.
  content_length,
  transfer_encoding,
  connection,
  proxy_connection,
  keep_alive,
  te,
  upgrade,
  http2_settings,
};

Name classify(std::string_view name);

constexpr bool is_hop_by_hop(Name name) {
  return name >= Name::content_length;
}

/// Fields in their order and their case. Adding one invalidates all views of the others.
class Fields {
 public:
  struct Field {
    Name id;
    std::string_view name;
    std::string_view value;
  };

  void add(std::string_view name, std::string_view value) { add(classify(name), name, value); }
  void add(Name id, std::string_view name, std::string_view value);
  /// Replaces all fields of this name.
  void set(std::string_view name, std::string_view value);
  void remove(Name id);
  void remove(std::string_view name);
  /// In one pass, however many names `is_unwanted` picks.
  template <class Test>
  void remove_if(Test is_unwanted) {
    std::erase_if(entries_, [&](const Entry& entry) {
      return is_unwanted(std::string_view(&lines_[entry.offset], entry.name_size));
    });
    present_ = 0;
    for (const Entry& entry : entries_) present_ |= bit(entry.id);
  }
  void clear();

  /// The first value.
  std::optional<std::string_view> find(Name id) const;
  std::optional<std::string_view> find(std::string_view name) const;
  bool has(Name id) const { return (present_ & bit(id)) != 0; }

  bool empty() const { return entries_.empty(); }
  std::size_t size() const { return entries_.size(); }
  Field operator[](std::size_t index) const {
    const Entry& entry = entries_[index];
    const char* start = lines_.data() + entry.offset;
    return {entry.id, {start, entry.name_size}, {start + entry.name_size + 2, entry.value_size}};
  }

  template <class Visit>
  void for_each(Name id, Visit visit) const {
    for (std::size_t i = 0; has(id) && i < size(); ++i) {
      if (entries_[i].id == id) visit((*this)[i].value);
    }
  }

  /// As HTTP/1 lines.
  void append_to(std::string& out) const;

 private:
  struct Entry {
    std::uint32_t offset;
    std::uint32_t name_size;
    std::uint32_t value_size;
    Name id;

    std::size_t end() const { return std::size_t{offset} + name_size + value_size + 4; }
  };

  static constexpr std::uint32_t bit(Name id) { return 1U << static_cast<unsigned>(id); }

  std::string lines_;  // "name: value\r\n" for each, removed ones too
  std::vector<Entry> entries_;
  std::uint32_t present_ = 0;
};

enum class Version : std::uint8_t { http10, http11, http2 };

std::string_view version_text(Version version);

struct Head {
  Version version = Version::http11;
  std::string method;
  std::string target;              // a path with its query, or "*"
  std::string_view target_scheme;  // "http" or "https" if the target came with one, as all do in HTTP/2
  int status = 0;
  std::string reason;
  Fields fields;

  bool has_body = false;
  std::optional<std::uint64_t> length;  // as declared; a response to HEAD has one and no body
  std::string upgrade;                  // the protocols that a request offers, a 101 grants or a 426 demands
  bool websocket = false;               // a request offers that one
  bool accepts_trailers = false;

  /// Keeps the memory, unless an unusually large head has grown it.
  void clear();

  bool is_interim() const { return status < 200 && status != 101; }
  std::string_view path() const { return std::string_view(target).substr(0, target.find('?')); }
  std::string_view query() const;
  /// The Host field as it was sent, without its port and a final dot.
  std::string_view host_name() const;
};

bool is_idempotent(std::string_view method);

/// Whether a server that answers so before an upload has ended still wants the rest of it.
constexpr bool accepts_upload(int status) {
  return status < 300;
}

/// Whether a response of this status never has a body.
constexpr bool is_bodiless(int status) {
  return status < 200 || status == 204 || status == 304;
}

}  // namespace ringway::http
