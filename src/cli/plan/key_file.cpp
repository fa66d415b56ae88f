#include "cli/plan/key_file.hpp"

#include <array>
#include <deque>
#include <functional>
#include <iostream>
#include <set>
#include <utility>

#include <fmt/format.h>

#include "base/text.hpp"
#include "cli/key_list.hpp"
#include "cli/plan/key_column.hpp"
#include "cli/plan/key_formats.hpp"
#include "cli/terminal.hpp"

namespace ringway::cli {
namespace {

using Source = expr::Source::Kind;

// Sends requests through the routes, and gives the keys of those that reach the pool.
class RequestKeys {
 public:
  RequestKeys(const config::Pool& pool, const config::Config& settings) : pool_(pool) {
    for (const config::Listener& listener : settings.listeners) {
      const route::RouteTable& table = tables_.emplace_back(listener, settings.pools);
      const auto leads_there = [&](const route::RoutePlan& plan) {
        return plan.outlet_to(pool.name) != nullptr;
      };
      if (listener.protocol == config::Protocol::http && std::ranges::any_of(table.plans(), leads_there))
        listeners_.push_back(&table);
      if (std::ranges::any_of(table.matchers(), &route::Matcher::reads_host)) routed_by_host_.insert(&table);
    }
    if (settings.listeners.empty()) {
      stand_in_.pool = pool.name;
      listeners_.push_back(&tables_.emplace_back(stand_in_, settings.pools));
    }
    std::ranges::stable_partition(listeners_, std::not_fn(has_tls));
    std::ranges::stable_partition(tls_first_ = listeners_, has_tls);
  }

  /// Whether some key of the pool comes from the URL.
  bool reads_urls() const {
    for (const route::RouteTable* table : listeners_) {
      for (const route::RoutePlan& plan : table->plans()) {
        const route::Outlet* outlet = plan.outlet_to(pool_.name);
        if (outlet != nullptr && std::ranges::any_of(outlet->key.rule(), [&](const expr::Value& choice) {
              return is_told(choice, {{"http://host/"}, true});
            }))
          return true;
      }
    }
    return false;
  }

  void add(const LoggedRequest& logged, const KeyVisitor& visit) {
    if (listeners_.empty())
      throw UsageError(
          fmt::format("no HTTP listener leads to pool {}, so requests do not give its keys", pool_.name));
    try {
      for (const route::RouteTable* table : listeners_for(logged)) {
        if (!logged.has_host && routed_by_host_.contains(table)) lacks_host_ = true;
        const route::SampleRequest request(logged.request, *table);
        const route::RoutePlan* plan = table->plan_for(request.view());
        if (const route::Outlet* outlet = plan != nullptr ? plan->outlet_to(pool_.name) : nullptr)
          return read(outlet->key, request, logged, visit);
      }
      ++elsewhere_;
    } catch (const std::invalid_argument&) {
      ++unreadable;
    }
  }

  /// Throws if no request has told its key.
  void require_a_key() const {
    if (untold_ == 0 || count_ > 0) return;
    throw UsageError(
        fmt::format("the key of pool {} is {}, which this file's requests do not tell; list the keys "
                    "themselves, one a line, or say --keys-as keys if these lines are the keys",
                    pool_.name, fmt::join(unknown_, " or ")));
  }

  std::string summary() const {
    std::string text = used_.empty() ? "no keys"
                                     : fmt::format("{} as the key of {}", fmt::join(used_, " or "),
                                                   counted(count_, "request"));
    if (!unknown_.empty() && untold_ == 0)
      text += fmt::format("; the file does not tell {}, which would come first", fmt::join(unknown_, " or "));
    if (untold_ > 0)
      text += fmt::format("; left out {} that do not tell {}", grouped(untold_), fmt::join(unknown_, " or "));
    if (lacks_host_)
      text += "; the routes go by the host, which the file does not tell, so it took localhost";
    if (elsewhere_ > 0)
      text += fmt::format("; left out {} that no route sends to pool {}", grouped(elsewhere_), pool_.name);
    if (keyless_ > 0) text += fmt::format("; left out {} without a key", grouped(keyless_));
    if (unreadable > 0)
      text += fmt::format("; left out {} that it could not read", counted(unreadable, "line"));
    return text;
  }

  std::size_t unreadable = 0;

 private:
  static bool has_tls(const route::RouteTable* table) { return table->listener().tls.has_value(); }

  const std::vector<const route::RouteTable*>& listeners_for(const LoggedRequest& logged) const {
    return text::istarts_with(logged.request.url, "https://") ? tls_first_ : listeners_;
  }

  bool is_told(const expr::Value& choice, const LoggedRequest& logged) const {
    return std::ranges::all_of(choice.sources(), [&](const expr::Source& source) {
      constexpr std::array of_the_target{Source::uri,          Source::path,        Source::decoded_path,
                                         Source::path_segment, Source::query,       Source::raw_query,
                                         Source::method,       Source::target_path, Source::query_suffix,
                                         Source::nginx_uri,    Source::nginx_arg};
      constexpr std::array of_the_origin{Source::host, Source::authority, Source::sni, Source::target};
      if (source.kind == Source::client_ip || source.kind == Source::binary_client_ip)
        return logged.has_client;
      if (source.kind == Source::scheme)
        return is_url(logged.request.url) || has_tls(listeners_.front()) == has_tls(listeners_.back());
      return std::ranges::count(of_the_target, source.kind) > 0 ||
             (logged.has_host && std::ranges::count(of_the_origin, source.kind) > 0);
    });
  }

  void read(const route::KeyReader& reader, const route::SampleRequest& request, const LoggedRequest& logged,
            const KeyVisitor& visit) {
    bool can_tell = false;
    for (const expr::Value& choice : reader.rule()) {
      key_.clear();
      if (!is_told(choice, logged)) {
        unknown_.insert(choice.text());
      } else if (can_tell = true; choice.append(key_, request.view())) {
        used_.insert(choice.text());
        ++count_;
        const expr::Source* source = choice.only_source();
        return visit(source != nullptr && source->kind == Source::binary_client_ip ? request.view().client_ip
                                                                                   : std::string_view(key_),
                     false);
      }
    }
    ++(can_tell ? keyless_ : untold_);
    // Some lines may tell what others do not: HAProxy logs the host only for HTTP/2.
    constexpr std::size_t enough_to_give_up = 10'000;
    if (untold_ == enough_to_give_up) require_a_key();
  }

  const config::Pool& pool_;
  config::Listener stand_in_;  // for a file that has only pools
  std::deque<route::RouteTable> tables_;
  std::vector<const route::RouteTable*> listeners_;  // those without TLS first
  std::vector<const route::RouteTable*> tls_first_;
  std::set<const route::RouteTable*> routed_by_host_;
  std::string key_;
  std::set<std::string> used_;
  std::set<std::string> unknown_;
  std::size_t count_ = 0;
  std::size_t elsewhere_ = 0;
  std::size_t keyless_ = 0;
  std::size_t untold_ = 0;
  bool lacks_host_ = false;
};

class KeyFile {
 public:
  KeyFile(const config::Pool& pool, const config::Config& settings, const PlanArguments& arguments,
          const KeyVisitor& visit)
      : pool_(pool),
        arguments_(arguments),
        visit_(visit),
        requests_(pool, settings),
        column_(arguments.keys, arguments.column, key_headings()) {}

  void add(std::string_view line) {
    constexpr std::size_t enough_to_tell = 50;
    if (format_.empty()) {
      first_lines_.emplace_back(line);
      if (first_lines_.size() == enough_to_tell) settle_format();
      return;
    }
    if (format_ == "keys") return visit_(line, true);
    if (format_ == "csv") return add_cell(column_.add(line));
    if (format_ == "urls") return add_url(bare(line));
    if (const auto logged = parse_log_line(text::trim(line))) return requests_.add(*logged, visit_);
    ++requests_.unreadable;
  }

  void finish() {
    if (!first_lines_.empty()) settle_format();
    if (format_.empty() || format_ == "keys") return;
    column_.finish();
    requests_.require_a_key();
    const std::string kind = format_ == "csv"   ? fmt::format("CSV, column {}", column_.name())
                             : format_ == "log" ? "an access log"
                                                : "URLs";
    std::string taken = format_ == "csv" && !has_urls_ ? "each cell as a key" : requests_.summary();
    if (column_.misshapen() > 0)
      taken +=
          fmt::format("; left out {} with too few or too many cells", counted(column_.misshapen(), "row"));
    tell(fmt::format("read as {}; took {}", kind, taken));
  }

 private:
  static constexpr std::array<std::string_view, 5> url_headings{"url", "uri", "request_uri", "target",
                                                                "path"};

  void tell(std::string_view what) const {
    std::cerr << text::printable(fmt::format("{}: {}", arguments_.keys, what)) << '\n';
  }

  // Headings that stand for the key, the likeliest first.
  std::vector<std::string> key_headings() const {
    std::vector<std::string> names{"key"};
    for (const expr::Value& choice : pool_.key) {
      const expr::Source* source = choice.only_source();
      if (source != nullptr) names.push_back(source->name.empty() ? source->text() : source->name);
    }
    if (requests_.reads_urls()) names.insert(names.end(), url_headings.begin(), url_headings.end());
    return names;
  }

  void settle_format() {
    format_ = arguments_.keys_as.empty() ? guess_format() : arguments_.keys_as;
    // Two blanks, since a name has one.
    const auto has_fields = [](std::string_view line) {
      return separator_of(line) != '\0' || std::ranges::count(line, ' ') > 1;
    };
    if (arguments_.keys_as.empty() && format_ == "keys" && mostly(has_fields))
      tell(
          "took each whole line as a key, though the lines seem to have several fields; --column N picks one "
          "of CSV, and --keys-as keys confirms this");
    const std::vector<std::string> lines = std::exchange(first_lines_, {});
    for (const std::string& line : std::span(lines).subspan(format_ == "csv" ? column_.settle(lines) : 0))
      add(line);
  }

  // Such as example.com/a, which is the key itself where that has the host.
  bool is_url_without_scheme(std::string_view line) const {
    const auto has_host = [](const expr::Value& choice) {
      return choice.uses(Source::host) || choice.uses(Source::authority);
    };
    const std::string_view start = line.substr(0, line.find('/'));
    return start.size() < line.size() && text::is_one_of('.', start) && is_host_name(start) &&
           std::ranges::none_of(pool_.key, has_host);
  }

  // By the most of the first lines, since logs have odd ones and lists have headings.
  bool mostly(const std::function<bool(std::string_view)>& test) const {
    return 2 * std::ranges::count_if(first_lines_, test) >= std::ssize(first_lines_);
  }

  std::string guess_format() const {
    const std::string_view line = first_lines_.front();
    const auto is_binary = [](char letter) { return text::is_control(letter) && letter != '\t'; };
    if (std::ranges::any_of(line, is_binary))
      throw UsageError(arguments_.keys + " is not text; say --keys-as keys if its lines are the keys");
    const std::string name = text::lower(
        arguments_.keys.substr(0, arguments_.keys.size() - (arguments_.keys.ends_with(".gz") ? 3 : 0)));
    if (!arguments_.column.empty() || name.ends_with(".csv") || name.ends_with(".tsv")) return "csv";
    if (mostly([](std::string_view one) { return parse_log_line(text::trim(one)).has_value(); }))
      return "log";
    if (column_.is_table(first_lines_)) return "csv";
    if (name.ends_with(".log") && text::is_one_of(' ', text::trim(line))) return "log";
    const bool has_urls =
        mostly([&](std::string_view one) { return is_url(bare(one)) || is_url_without_scheme(bare(one)); });
    return has_urls && requests_.reads_urls() ? "urls" : "keys";
  }

  void add_url(std::string_view url) {
    // With a tab in it, the line holds more than a URL, such as its count.
    if ((!is_url(url) && !url.starts_with('/') && !is_url_without_scheme(url)) ||
        text::is_one_of('\t', url)) {
      ++requests_.unreadable;
      return;
    }
    requests_.add({{std::string(url)}, !url.starts_with('/')}, visit_);
  }

  void add_cell(std::string_view cell) {
    if (cell.empty()) return;
    // Under such a heading, a path is a request's too, of which the key may be only a part.
    const bool is_request =
        is_url(cell) || ((cell.starts_with('/') || is_url_without_scheme(cell)) &&
                         std::ranges::count(url_headings, text::lower(column_.heading())) > 0);
    if (!has_urls_ && is_request && requests_.reads_urls()) has_urls_ = true;
    has_urls_ ? add_url(cell) : visit_(cell, false);
  }

  const config::Pool& pool_;
  const PlanArguments& arguments_;
  const KeyVisitor& visit_;
  RequestKeys requests_;
  KeyColumn column_;
  std::string format_;
  std::vector<std::string> first_lines_;  // until they have told the format
  bool has_urls_ = false;
};

}  // namespace

void for_each_key_of(const config::Pool& pool, const config::Config& settings, const PlanArguments& arguments,
                     const KeyVisitor& visit) {
  KeyFile file(pool, settings, arguments, visit);
  for_each_key(arguments.keys, [&](std::string_view line) { file.add(line); });
  file.finish();
}

}  // namespace ringway::cli
