#include "http/head.hpp"

#include <array>
#include <cstring>

#include "base/text.hpp"

namespace ringway::http {
namespace {

using namespace std::string_view_literals;

// In the order of Name.
constexpr std::array<std::string_view, 16> known_names{"",
                                                       "host",
                                                       "cookie",
                                                       "expect",
                                                       "trailer",
                                                       "x-forwarded-for",
                                                       "x-forwarded-host",
                                                       "x-forwarded-proto",
                                                       "content-length",
                                                       "transfer-encoding",
                                                       "connection",
                                                       "proxy-connection",
                                                       "keep-alive",
                                                       "te",
                                                       "upgrade",
                                                       "http2-settings"};

// Length and first letter tell the known names apart, so a field is compared with one of them at most.
constexpr std::size_t slot_of(std::string_view name) {
  return name.size() % 32 * 32 + static_cast<unsigned char>(name.front()) % 32;
}

constexpr auto candidates = [] {
  std::array<Name, std::size_t{32} * 32> table{};
  for (std::size_t i = 1; i < known_names.size(); ++i) table[slot_of(known_names[i])] = static_cast<Name>(i);
  return table;
}();

}  // namespace

Name classify(std::string_view name) {
  const Name candidate = name.empty() ? Name::other : candidates[slot_of(name)];
  return text::iequals(name, known_names[static_cast<std::size_t>(candidate)]) ? candidate : Name::other;
}

void Fields::add(Name id, std::string_view name, std::string_view value) {
  entries_.push_back({static_cast<std::uint32_t>(lines_.size()), static_cast<std::uint32_t>(name.size()),
                      static_cast<std::uint32_t>(value.size()), id});
  present_ |= bit(id);
  lines_.append(name).append(": "sv).append(value).append("\r\n"sv);
}

void Fields::set(std::string_view name, std::string_view value) {
  remove(name);
  add(name, value);
}

void Fields::remove(Name id) {
  if (!has(id)) return;
  present_ &= ~bit(id);
  std::erase_if(entries_, [&](const Entry& entry) { return entry.id == id; });
}

void Fields::remove(std::string_view name) {
  if (const Name id = classify(name); id != Name::other) return remove(id);
  std::erase_if(entries_, [&](const Entry& entry) {
    return text::iequals({&lines_[entry.offset], entry.name_size}, name);
  });
}

void Fields::clear() {
  lines_.clear();
  entries_.clear();
  present_ = 0;
  if (lines_.capacity() > 8192) {
    lines_.shrink_to_fit();
    entries_.shrink_to_fit();
  }
}

std::optional<std::string_view> Fields::find(Name id) const {
  for (std::size_t i = 0; has(id) && i < size(); ++i) {
    if (entries_[i].id == id) return (*this)[i].value;
  }
  return std::nullopt;
}

std::optional<std::string_view> Fields::find(std::string_view name) const {
  for (std::size_t i = 0; i < size(); ++i) {
    if (const Field field = (*this)[i]; text::iequals(field.name, name)) return field.value;
  }
  return std::nullopt;
}

void Fields::append_to(std::string& out) const {
  for (std::size_t i = 0; i < size();) {
    const std::size_t start = entries_[i].offset;
    std::size_t end = start;
    for (; i < size() && entries_[i].offset == end; ++i) end = entries_[i].end();
    out.append(lines_, start, end - start);
  }
}

std::string_view version_text(Version version) {
  constexpr std::array<std::string_view, 3> names{"HTTP/1.0", "HTTP/1.1", "HTTP/2.0"};
  return names[static_cast<std::size_t>(version)];
}

void Head::clear() {
  method.clear();
  target.clear();
  target_scheme = {};
  reason.clear();
  upgrade.clear();
  if (target.capacity() > 2048) target.shrink_to_fit();
  fields.clear();
  status = 0;
  length.reset();
  has_body = websocket = accepts_trailers = false;
}

std::string_view Head::query() const {
  return std::string_view(target).substr(std::min(path().size() + 1, target.size()));
}

std::string_view Head::host_name() const {
  std::string_view host = fields.find(Name::host).value_or("");
  host = host.substr(0, host.starts_with('[') ? host.find(']') + 1 : host.find(':'));
  return host.substr(0, host.size() - (host.ends_with('.') ? 1 : 0));
}

bool is_idempotent(std::string_view method) {
  return method == "GET" || method == "HEAD" || method == "OPTIONS" || method == "PUT" ||
         method == "DELETE" || method == "TRACE";
}

}  // namespace ringway::http
