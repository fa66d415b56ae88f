#include "expr/quoting.hpp"

#include <algorithm>

#include "base/text.hpp"

namespace ringway::expr {
namespace {

using Origin = Piece::Origin;

// What may stay as it is, besides letters, digits and -._~
constexpr std::string_view in_plain_text;
constexpr std::string_view in_decoded_path = "/:@!$&'()*+,=";
constexpr std::string_view in_nginx_path = "/:@!$&'()*+,=;[]";
constexpr std::string_view in_nginx_path_as_parameter = "/:@!$'()*,=[]";
constexpr std::string_view in_encoded_path = "%/:@!$&'()*+,=;[]|^{}";
constexpr std::string_view in_encoded_query = "%/:@!$&'()*+,=;[]|^{}?";
constexpr std::string_view in_parameter = "%/:@!$'()*+,";
constexpr std::string_view in_path_as_parameter = "%/:@!$'()*,";
constexpr std::string_view in_parameter_as_segment = "%:@!$'()*+,=";

class UrlWriter {
 public:
  enum class Kind : std::uint8_t { target, location };

  UrlWriter(std::string& out, std::string_view text, const Pieces& pieces, Kind kind)
      : out_(out),
        text_(text),
        pieces_(pieces),
        kind_(kind),
        part_(kind == Kind::target ? Part::root : Part::start) {}

  bool write() {
    const std::size_t start = out_.size();
    while (fit_ && next_ < pieces_.size()) {
      const Piece& piece = pieces_[next_++];
      if (piece.origin == Origin::configuration) {
        add_own(text_of(piece));
      } else {
        add_foreign(piece);
      }
    }
    if (part_ == Part::host) end_host();
    if (out_.size() == start) out_ += '/';
    return fit_;
  }

 private:
  enum class Part : std::uint8_t { start, host, root, path, query };

  std::string_view text_of(const Piece& piece) const { return text_.substr(piece.start, piece.size); }
  std::string_view own_text_ahead() const {
    const bool is_own = next_ < pieces_.size() && pieces_[next_].origin == Origin::configuration;
    return is_own ? text_of(pieces_[next_]) : "";
  }
  std::string_view host() const { return std::string_view(out_).substr(part_start_); }

  void begin(Part part) {
    part_ = part;
    part_start_ = out_.size();
  }

  // A browser would skip over an empty host, and take the path for one.
  void end_host() {
    has_host_ = true;
    fit_ = fit_ && !host().empty() && host().front() != ':';
    begin(Part::root);
  }

  void begin_path() {
    begin(Part::path);
    out_ += '/';
  }

  // A second slash at the start would begin a host.
  void add_letter(char letter) {
    if (letter != '/' || part_ != Part::path || out_.size() > part_start_ + 1) out_ += letter;
  }

  void add_escaped(std::string_view text, std::string_view kept) {
    for (const char letter : text) {
      if (text::is_unreserved(letter) || text::is_one_of(letter, kept)) {
        add_letter(letter);
      } else {
        text::append_escape(out_, letter);
      }
    }
  }

  void add_own(std::string_view text) {
    if (part_ == Part::start) {
      const std::size_t slashes = text.find_first_of("/?#");
      const bool has_host = slashes != std::string_view::npos && text.substr(slashes, 2) == "//" &&
                            (slashes == 0 || text[slashes - 1] == ':');
      if (has_host) {
        out_ += text.substr(0, slashes + 2);
        text.remove_prefix(slashes + 2);
      }
      begin(has_host ? Part::host : Part::root);
    }
    for (const char letter : text) {
      if (part_ == Part::host && text::is_one_of(letter, "/?#")) end_host();
      if (part_ == Part::host && letter == '.') host_has_own_dot_ = true;
      if (part_ == Part::root) begin_path();
      if (part_ == Part::path && text::is_one_of(letter, "?#")) begin(Part::query);
      add_letter(letter);
    }
  }

  void add_foreign(const Piece& piece) {
    const std::string_view text = text_of(piece);
    const Origin origin = piece.origin;
    if (part_ == Part::start && own_text_ahead().starts_with("://")) {
      fit_ = text::iequals(text, "http") || text::iequals(text, "https");
      out_ += text;
    } else if (origin == Origin::query_suffix) {
      add_query_suffix(text);
    } else if (part_ == Part::host && host_has_a_place(piece)) {
      add_to_host(piece);
    } else if (piece.verbatim && origin != Origin::nginx_uri && origin != Origin::decoded_path) {
      add_verbatim(text);
    } else if (part_ == Part::query) {
      add_to_query(text, origin);
    } else {
      if (part_ == Part::host) end_host();
      add_to_path(text, origin);
    }
  }

  bool is_a_path(const Piece& piece) const {
    const bool from_path = piece.origin == Origin::uri || piece.origin == Origin::path ||
                           piece.origin == Origin::decoded_path || piece.origin == Origin::nginx_uri;
    return from_path && text_of(piece).starts_with('/');
  }

  // Whether the host goes on after this piece, as in "{1}{2}.example.com/", unlike "{path}.tar.gz".
  bool domain_follows(const Piece& piece) const {
    std::ptrdiff_t dots = 0;
    bool path_follows = false;
    for (std::size_t i = next_; i < pieces_.size() && !path_follows; ++i) {
      path_follows = is_a_path(pieces_[i]);
      if (pieces_[i].origin != Origin::configuration) continue;
      const std::string_view text = text_of(pieces_[i]);
      const std::size_t end = text.find_first_of("/?#");
      dots += std::ranges::count(text.substr(0, end), '.');
      if (end == std::string_view::npos) continue;
      path_follows = text[end] == '/';
      break;
    }
    return (dots > 1 && path_follows) || (dots > 0 && !host_has_own_dot_ && !is_a_path(piece));
  }

  // After "https://example.com" a client's text starts the path, or ".evil.test" would do.
  bool host_has_a_place(const Piece& piece) const {
    if (host().empty() || domain_follows(piece)) return true;
    if (pieces_[next_ - 2].origin != Origin::configuration) return false;
    const bool in_first_label = host().find_first_of(".:") == std::string_view::npos;
    return text::is_one_of(host().back(), ".-:") ||
           (in_first_label && own_text_ahead().find_first_of(".-") == 0);
  }

  void add_to_host(const Piece& piece) {
    const std::string_view text = text_of(piece);
    const bool may_have_port = own_text_ahead().find_first_not_of("/?#:") != 0 && !domain_follows(piece);
    const auto allowed = [&](char letter) {
      return text::is_unreserved(letter) || (may_have_port && text::is_one_of(letter, ":[]"));
    };
    fit_ = !text.empty() && std::ranges::all_of(text, allowed);
    out_ += text;
  }

  void add_to_path(std::string_view text, Origin origin) {
    // Text that is a path, and stands where the path starts, is meant as one.
    const bool is_path = part_ != Part::path && text.starts_with('/');
    if (part_ != Part::path) begin_path();
    if (origin == Origin::nginx_uri) {
      // In a target, two slashes begin no host, and nginx sends them.
      if (kind_ == Kind::target && !is_path && text.starts_with('/') && out_.size() == part_start_ + 1) {
        out_ += '/';
        text.remove_prefix(1);
      }
      return add_escaped(text, in_nginx_path);
    }
    if (origin == Origin::uri) {
      // After a host, a second slash begins no other.
      if (has_host_ && is_path && text.starts_with("//")) {
        out_ += '/';
        text.remove_prefix(2);
      }
      const std::size_t query = std::min(text.find('?'), text.size());
      add_escaped(text.substr(0, query), in_encoded_path);
      text.remove_prefix(query);
      origin = Origin::query;
    }
    if (origin == Origin::query && text.starts_with('?') && next_ == pieces_.size()) {
      begin(Part::query);
      add_escaped(text, in_encoded_query);
    } else if (origin == Origin::text || origin == Origin::decoded_path) {
      add_escaped(text, is_path || origin == Origin::decoded_path ? in_decoded_path : in_plain_text);
    } else {
      add_escaped(text, is_path || origin == Origin::path ? in_encoded_path : in_parameter_as_segment);
    }
  }

  void add_verbatim(std::string_view text) {
    if (part_ == Part::host) end_host();
    if (part_ < Part::path) begin_path();
    add_escaped(text, in_encoded_query);
    if (text::is_one_of('?', text)) begin(Part::query);
  }

  void add_query_suffix(std::string_view text) {
    if (text.empty()) return;
    if (part_ == Part::host) end_host();
    if (part_ < Part::path) begin_path();
    if (!text.starts_with('?')) return add_escaped(text, in_parameter_as_segment);
    begin(Part::query);
    add_escaped(text, in_encoded_query);
  }

  void add_to_query(std::string_view text, Origin origin) {
    if (origin == Origin::nginx_uri) {
      add_escaped(text, in_nginx_path_as_parameter);
    } else if (origin == Origin::query && text::is_one_of(out_.back(), "?&")) {
      add_escaped(text, in_encoded_query);
    } else if (origin == Origin::query || origin == Origin::parameter) {
      add_escaped(text, in_parameter);
    } else {
      add_escaped(text, origin == Origin::path ? in_path_as_parameter : in_plain_text);
    }
  }

  std::string& out_;
  std::string_view text_;
  const Pieces& pieces_;
  std::size_t next_ = 0;
  Kind kind_;
  Part part_;
  std::size_t part_start_ = 0;
  bool has_host_ = false;
  bool host_has_own_dot_ = false;
  bool fit_ = true;
};

Written append_url(std::string& out, const Value& value, const Subject& subject, UrlWriter::Kind kind) {
  thread_local std::string text;
  thread_local Pieces pieces;
  text.clear();
  pieces.clear();
  if (!value.append(text, subject, &pieces)) return Written::missing;
  const std::size_t start = out.size();
  if (UrlWriter(out, text, pieces, kind).write()) return Written::done;
  out.resize(start);
  return Written::unfit;
}

}  // namespace

Written append_field_value(std::string& out, const Value& value, const Subject& subject) {
  thread_local std::string raw;
  raw.clear();
  if (!value.append(raw, subject)) return Written::missing;
  const auto is_forbidden = [](char letter) { return text::is_control(letter) && letter != '\t'; };
  for (std::string_view rest = text::trim(raw); !rest.empty();) {
    const auto length = static_cast<std::size_t>(std::ranges::find_if(rest, is_forbidden) - rest.begin());
    out += rest.substr(0, length);
    if (length < rest.size()) text::append_escape(out, rest[length]);
    rest.remove_prefix(std::min(length + 1, rest.size()));
  }
  return Written::done;
}

Written append_target(std::string& out, const Value& value, const Subject& subject) {
  return append_url(out, value, subject, UrlWriter::Kind::target);
}

Written append_location(std::string& out, const Value& value, const Subject& subject) {
  return append_url(out, value, subject, UrlWriter::Kind::location);
}

}  // namespace ringway::expr
