// What the original says, by section, with `defaults` filled in.
#pragma once

#include <array>
#include <deque>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "import/haproxy/syntax/scanner.hpp"
#include "import/haproxy/version.hpp"
#include "import/import.hpp"

namespace ringway::import::haproxy {

/// A line's or a word's argument, and where it was given.
struct Option {
  std::string value;
  Place place;
};

struct Server {
  Place place;
  std::string name;
  std::string address;
  std::uint32_t slots = 0;  // of a server-template
  std::map<std::string, Option, std::less<>> options;

  bool has(std::string_view option) const { return options.contains(option); }
  /// Empty if it is not given.
  std::string text(std::string_view option) const;
  std::uint32_t count(std::string_view option, std::uint32_t otherwise) const;
  std::optional<Duration> time(std::string_view option) const;
};

/// In the order in which HAProxy runs them.
enum class Phase : std::uint8_t {
  connection,
  session,
  content,
  monitor,
  request,
  stats,
  added,  // reqadd
  redirect,
  use_backend,
  use_server,
  response,
  after_response,
};

struct Rule {
  Phase phase;
  Line action;                   // from the action's own name on
  std::string name;              // for messages
  std::vector<Line> conditions;  // each starts with if or unless, and all must hold
  std::size_t scope;             // whose ACLs they name
};

using Acls = std::map<std::string, std::vector<Line>>;

/// A line that is not translated, which counts only if its section is used.
struct Problem {
  enum class Side : std::uint8_t { front, back, both };

  Place place;
  std::string why;
  Side side = Side::both;
};

/// A frontend, a backend, a listen section, which is both, or defaults, which is neither.
struct Proxy {
  Place place;
  std::string name;
  bool is_front = false;
  bool is_back = false;
  std::size_t scope = 0;  // an index into Original::acls

  /// The last of each, under names such as "balance" and "timeout client".
  std::map<std::string, std::shared_ptr<const Line>, std::less<>> settings;
  std::vector<Line> binds;
  Server server_defaults;
  std::vector<Server> servers;
  std::vector<std::shared_ptr<const Line>> check_rules;
  std::vector<Line> sticking;
  std::vector<std::shared_ptr<const Rule>> rules;
  std::vector<Problem> problems;

  /// Null if it is not given.
  const Line* setting(std::string_view key) const;
  bool is_http() const;
  bool is_disabled() const { return setting("disabled") != nullptr; }
  /// Nothing where there is no limit.
  std::optional<Duration> timeout(std::string_view which) const;
};

struct User {
  std::string name;
  std::string password;
  bool is_hashed = false;
  std::set<std::string> groups;
};

class Original {
 public:
  /// Throws Invalid.
  explicit Original(Job& job);

  /// Null if there is none.
  const Proxy* backend(const std::string& name) const;
  /// A path as the configuration's folder sees it, or the folder that a global such as crt-base names.
  std::string path(const std::string& written, std::string_view base = {}) const;
  /// As `cert` and `key`. The key is in the same file, unless one stands beside it.
  Yaml certificate(const std::string& written) const;
  /// The lines of a file of patterns or a map, without comments. Unsupported if it is not there.
  const std::vector<std::string>& entries(const std::string& written, const Place& from);
  /// Counts work, and throws Invalid past the limit.
  void spend(std::size_t steps, const Place& place);

  Job& job;
  std::optional<Version> version;
  Scanner scanner;
  std::deque<Proxy> proxies;
  std::deque<Acls> acls;
  std::map<std::string, std::vector<User>> userlists;
  std::map<std::string, std::vector<Line>> name_servers;  // by resolvers section
  std::map<std::string, Line, std::less<>> globals;
  std::optional<Place> blame;  // a line that is not translated, and may bear on everything
  bool is_from_3_0 = false;    // it has words that older releases lack

 private:
  std::string folder_;
  std::map<std::string, const Proxy*> backends_;
  std::map<std::string, std::vector<std::string>> lists_;
  std::size_t steps_ = 0;
};

/// Reads the file, or the *.cfg of a folder.
void read_sections(Original& original);
void read_proxy_line(Original& original, Proxy& proxy, const Line& line);
/// Adds the rules that `stats` and `monitor-uri` stand for.
void finish_proxy(Proxy& proxy);
/// A server, server-template or default-server line.
void read_server(Original& original, Proxy& proxy, const Line& line);

}  // namespace ringway::import::haproxy
