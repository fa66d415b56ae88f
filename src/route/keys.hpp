// Taking the key from a request, a connection or a flow.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "config/pool.hpp"
#include "route/request.hpp"
#include "upstream/select/key.hpp"

namespace ringway::route {

struct FoundKey {
  upstream::Key key;
  bool issued = false;           // it is a new sticky cookie
  std::string_view source = {};  // the choice that gave it, as the configuration writes it
};

/// A key rule as it applies to one listener's traffic.
class KeyReader {
 public:
  /// Finds no key.
  KeyReader() = default;
  /// `pools` are those that the key leads to, whose sticky cookies it issues.
  KeyReader(const config::KeyRule& rule, const config::Offer& offer,
            std::span<const config::Pool* const> pools);

  /// The key's text is kept in `storage`.
  FoundKey read(const Request& request, std::string& storage) const;

  /// Without the choices that this traffic never has.
  const config::KeyRule& rule() const { return rule_; }

 private:
  enum class Secrecy : std::uint8_t { never, by_query, always };
  struct Traits {
    KeyKind kind;
    Secrecy secrecy;
    bool issues_cookie;
    std::string text;
  };

  static Secrecy secrecy_of(const expr::Value& choice);

  config::KeyRule rule_;
  std::vector<Traits> traits_;  // for each choice
};

KeyKind kind_of(const expr::Value& choice);

/// Whether a header or parameter of this name, or a query with it, probably holds a credential.
bool names_a_secret(std::string_view text);

}  // namespace ringway::route
