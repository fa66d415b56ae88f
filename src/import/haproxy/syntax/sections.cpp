// Splitting the original into sections, and reading those that are not proxies.
#include <algorithm>

#include "base/text.hpp"
#include "import/haproxy/syntax/blocks.hpp"
#include "import/haproxy/syntax/original.hpp"

namespace ringway::import::haproxy {
namespace {

constexpr std::string_view process_settings =
    "daemon master-worker mworker-max-reloads pidfile chroot user group uid gid nbproc nbthread thread-* "
    "cpu-* "
    "numa-cpu-mapping ulimit-n fd-hard-limit max* tune.* spread-checks node description localpeer debug "
    "quiet no* "
    "hard-stop-after close-spread-time grace set-dumpable strict-limits insecure-* busy-polling zero-warning "
    "expose-* external-check server-state-* profiling.* warn-* harden.* limited-quic cluster-secret "
    "httpclient.* dns-accept-family uncompressed-* h2-workaround-* pp2-* anonkey ssl-dh-param-file "
    "ssl-load-extra-files "
    "ssl-engine ssl-mode-async ssl-provider* ssl-skip-self-issued-ca ssl-security-level ocsp-update.*";
constexpr std::string_view idle_sections = "peers mailers cache ring http-errors fcgi-app traces log-profile";
constexpr std::string_view foreign_sections = "program log-forward crt-store acme healthcheck";

class SectionReader {
 public:
  explicit SectionReader(Original& original) : original_(original), findings_(original.job.findings) {}

  void read_file(const std::string& path) {
    const std::string content = original_.job.files.read(path);
    reject_template(content, {path, 1});
    Blocks blocks(scanner_, original_.version);
    kind_.clear();
    Place place{path, 1};
    for (std::string_view rest = content; !rest.empty(); ++place.line) {
      const Line line = scanner_.scan(text::take_until(rest, '\n'), place);
      for (const std::string& word : line.words) original_.spend(word.size() + 1, place);
      try {
        if (line[0].starts_with('.')) {
          blocks.read(line);
        } else if (!line.words.empty() && blocks.is_active() && !start_section(line)) {
          read_line(line);
        }
      } catch (const std::invalid_argument& error) {
        findings_.untranslated(place, fmt::format("{}: {}", line.name(), error.what()));
        original_.blame = place;
      }
    }
    blocks.finish();
  }

 private:
  bool start_section(const Line& line) {
    const std::string& kind = line[0];
    if (is_listed(kind, "defaults frontend backend listen")) {
      start_proxy(line);
    } else if (kind == "userlist" || kind == "resolvers") {
      name_ = Words(line, 1).next();
      if (kind == "userlist") original_.userlists[name_];
      if (kind == "resolvers") original_.name_servers[name_];
    } else if (is_listed(kind, idle_sections)) {
      findings_.harmless(line.place, fmt::format("the {} section does nothing by itself", kind));
    } else if (is_listed(kind, foreign_sections)) {
      findings_.untranslated(line.place, fmt::format("Ringway has nothing like the {} section", kind));
    } else if (kind != "global") {
      return false;
    }
    kind_ = kind;
    return true;
  }

  void start_proxy(const Line& line) {
    const bool is_defaults = line[0] == "defaults";
    Words words(line, 1);
    const std::string name = is_defaults && (words.done() || words.peek() == "from") ? "" : words.next();
    const Proxy* model = is_defaults ? nullptr : last_defaults_;
    if (words.take("from")) {
      const auto found = named_defaults_.find(words.next());
      if (found == named_defaults_.end())
        reject(line.place, "there is no defaults section of that name above");
      model = found->second;
    }
    Proxy& proxy = original_.proxies.emplace_back(model != nullptr ? *model : Proxy());
    original_.spend(100 * (1 + proxy.rules.size() + proxy.problems.size() + proxy.check_rules.size()),
                    line.place);
    proxy.place = line.place;
    proxy.name = name;
    proxy.is_front = line[0] == "frontend" || line[0] == "listen";
    proxy.is_back = line[0] == "backend" || line[0] == "listen";
    proxy.scope = original_.acls.size();
    original_.acls.emplace_back();
    if (is_defaults) last_defaults_ = named_defaults_[name] = &proxy;
    // Before HAProxy 1.6, an address could follow the name.
    if (proxy.is_front && !words.done())
      read_proxy_line(original_, proxy, {line.place, {"bind", words.next()}, line.unset});
  }

  void read_line(const Line& line) {
    if (kind_.empty())
      reject(line.place,
             fmt::format("\"{}\" stands outside any section, such as frontend or backend", line[0]));
    if (is_listed(kind_, "defaults frontend backend listen"))
      return read_proxy_line(original_, original_.proxies.back(), line);
    if (kind_ == "global") return read_global(line);
    if (kind_ == "userlist") return read_user(line);
    if (kind_ != "resolvers") return;
    if (line[0] == "nameserver") return original_.name_servers[name_].push_back(line);
    findings_.harmless(line.place, line[0] + ": Ringway follows each record's TTL; see `dns` in the manual");
  }

  void read_global(const Line& line) {
    const std::string& word = line[0];
    const auto drop = [&](std::string_view why) {
      findings_.harmless(line.place, fmt::format("{}: {}", line.name(), why));
    };
    if (is_listed(word, "log log-*")) return drop("see `log` and `access_log` in the manual");
    if (is_listed(word, "stats stats-file")) return drop("Ringway has an admin API instead");
    if (is_listed(word, "lua-*")) return drop("each rule that uses Lua is reported by itself");
    if (word == "chroot") original_.globals.insert_or_assign(word, line);
    if (is_listed(word, process_settings)) return drop("it tunes HAProxy's own process");
    if (is_listed(word, "ssl-default-*") && word != "ssl-default-bind-options")
      return drop("Ringway has only modern ciphers, which OpenSSL's configuration can narrow");
    require_variables(line);
    if (is_listed(word, "setenv presetenv unsetenv")) return scanner_.note(line);
    if (word == "default-path" && line[1] != "origin")
      return drop("relative paths start at the file's folder");
    if (!is_listed(word, "crt-base ca-base ssl-server-verify ssl-default-* ssl-load-extra-del-ext"))
      unsupported("Ringway has nothing like it");
    Line& known = original_.globals.try_emplace(word, Line{line.place, {word}}).first->second;
    if (!word.ends_with("-options")) known.words.resize(1);
    known.words.insert(known.words.end(), line.words.begin() + 1, line.words.end());
  }

  void read_user(const Line& line) {
    require_variables(line);
    std::vector<User>& users = original_.userlists[name_];
    const auto user_named = [&](const std::string& name) -> User& {
      original_.spend(users.size(), line.place);
      const auto found = std::ranges::find(users, name, &User::name);
      return found != users.end() ? *found : users.emplace_back(User{name});
    };
    Words words(line, 1);
    const std::string& name = words.next();
    while (!words.done()) {
      const std::string& option = words.next();
      const std::string& value = words.next();
      if (line[0] == "group" && option == "users") {
        for (const std::string& member : split(value, ',')) user_named(member).groups.insert(name);
      } else if (line[0] == "user" && option == "groups") {
        for (const std::string& group : split(value, ',')) user_named(name).groups.insert(group);
      } else if (line[0] == "user" && is_listed(option, "password insecure-password")) {
        User& user = user_named(name);
        if (!user.password.empty()) continue;  // the first line of a user counts
        user.password = value;
        user.is_hashed = option == "password";
      } else {
        reject(line.place, "a userlist has users with a password and groups, and groups with users");
      }
    }
  }

  Original& original_;
  Findings& findings_;
  Scanner& scanner_ = original_.scanner;
  std::string kind_;  // of the section that is being read
  std::string name_;
  const Proxy* last_defaults_ = nullptr;
  std::map<std::string, const Proxy*> named_defaults_;
};

}  // namespace

void read_sections(Original& original) {
  Job& job = original.job;
  SectionReader reader(original);
  if (!job.files.is_folder(job.path)) return reader.read_file(job.path);
  for (const std::string& path : job.files.matching(job.path + "/*.cfg", {job.path})) reader.read_file(path);
}

}  // namespace ringway::import::haproxy
