#include "import/nginx/catalog.hpp"

#include <algorithm>
#include <array>

#include <fmt/core.h>
#include <fnmatch.h>

#include "base/text.hpp"

namespace ringway::import::nginx {
namespace {

using Phase = Survey::Phase;
constexpr std::size_t many = SIZE_MAX;

// Names are separated by blanks, and may hold a *. The contexts are: m main, h http, s its server, l
// location, i if, e limit_except, u upstream, t stream, T its server.
struct Translated {
  std::string_view names;
  std::string_view contexts;
  std::size_t least = 1;
  std::size_t most = 1;
};

constexpr auto translated_blocks = std::to_array<Translated>({
    {"http stream", "m", 0, 0},
    {"server", "ht", 0, 0},
    {"upstream", "ht"},
    {"location", "sl", 1, 2},
    {"if", "sl", 1, many},
    {"limit_except", "l", 1, many},
    {"map split_clients", "ht", 2, 2},
    {"geo", "ht", 1, 2},
});

constexpr auto translated = std::to_array<Translated>({
    {"listen server_name", "sT", 1, many},
    {"server", "u", 1, many},
    {"hash", "u", 1, 2},
    {"ip_hash least_conn", "u", 0, 0},
    {"random", "u", 0, 2},
    {"proxy_pass", "lieT"},
    {"grpc_pass", "li"},
    {"return", "sliT", 1, 2},
    {"rewrite", "sli", 2, 3},
    {"set", "sliT", 2, 2},
    {"break", "sli", 0, 0},
    {"internal", "l", 0, 0},
    {"try_files", "sl", 2, many},
    {"root alias", "hsli"},
    {"error_page", "hsli", 2, many},
    {"allow deny", "hsletT"},
    {"auth_basic auth_basic_user_file", "hsle"},
    {"auth_request satisfy default_type client_max_body_size absolute_redirect port_in_redirect "
     "server_name_in_redirect proxy_hide_header grpc_hide_header proxy_intercept_errors "
     "grpc_intercept_errors "
     "proxy_read_timeout grpc_read_timeout grpc_connect_timeout proxy_pass_request_body "
     "proxy_pass_request_headers grpc_next_upstream_tries limit_req_status limit_req_dry_run real_ip_header "
     "real_ip_recursive gzip_min_length gzip_comp_level grpc_ssl_verify grpc_ssl_name grpc_ssl_server_name "
     "grpc_ssl_trusted_certificate grpc_ssl_certificate grpc_ssl_certificate_key",
     "hsl"},
    {"proxy_set_header grpc_set_header auth_request_set", "hsl", 2, 2},
    {"proxy_redirect keepalive_timeout", "hsl", 1, 2},
    {"gzip brotli", "hsli"},
    {"gzip_types brotli_types grpc_next_upstream", "hsl", 1, many},
    {"add_header", "hsli", 2, 3},
    {"expires", "hsli", 1, 2},
    {"limit_req", "hsl", 1, 3},
    {"limit_req_zone", "h", 3, 4},
    {"limit_conn_zone", "ht", 2, 2},
    {"limit_conn", "hsltT", 2, 2},
    {"proxy_next_upstream", "hsltT", 1, many},
    {"proxy_connect_timeout proxy_next_upstream_tries set_real_ip_from proxy_ssl_verify proxy_ssl_name "
     "proxy_ssl_server_name proxy_ssl_trusted_certificate proxy_ssl_certificate proxy_ssl_certificate_key",
     "hsltT"},
    {"ssl ssl_certificate ssl_certificate_key ssl_verify_client ssl_verify_depth ssl_client_certificate "
     "ssl_reject_handshake",
     "hstT"},
    {"ssl_protocols", "hstT", 1, many},
    {"client_header_timeout underscores_in_headers ignore_invalid_headers merge_slashes", "hs"},
    {"large_client_header_buffers", "hs", 2, 2},
    {"proxy_timeout proxy_protocol proxy_ssl ssl_preread", "tT"},
    {"ssl_alpn", "tT", 1, many},
});

struct Group {
  std::string_view names;
  std::string_view why;
};

// These come before the harmless ones, whose patterns would take some of them. With `off` they are harmless.
constexpr auto content_obstacles = std::to_array<Group>({
    {"proxy_cache proxy_store slice", "Ringway does not cache; keep nginx behind it for this route"},
    {"fastcgi_pass uwsgi_pass scgi_pass memcached_pass",
     "Ringway speaks only HTTP to backends; keep nginx behind it for this route"},
    {"content_by_lua* js_content echo* perl passenger_enabled",
     "Ringway runs no scripts; keep nginx behind it for this route"},
    {"dav_methods empty_gif mp4 flv", "Ringway serves no files; keep nginx behind it for this route"},
    {"sub_filter subs_filter add_before_body add_after_body ssi image_filter gunzip proxy_set_body",
     "Ringway does not edit bodies; keep nginx behind it for this route"},
    {"stub_status", "Ringway's figures are on its admin port, at /metrics"},
    {"proxy_cookie_path proxy_cookie_domain proxy_cookie_flags", "Ringway does not edit a backend's cookies"},
    {"proxy_method proxy_bind mirror limit_rate proxy_limit_rate proxy_upload_rate proxy_download_rate",
     "Ringway has nothing like it"},
});

constexpr auto harmless = std::to_array<Group>({
    {"user pid daemon master_process worker_* events load_module pcre_jit env include thread_pool lock_file "
     "timer_resolution working_directory ssl_engine",
     "it sets up nginx's own processes"},
    {"access_log error_log log_format log_not_found log_subrequest rewrite_log open_log_file_cache "
     "uninitialized_variable_warn limit_req_log_level limit_conn_log_level status_zone",
     "Ringway has its own log and access_log"},
    {"*_hash_bucket_size *_hash_max_size *_temp_path *_buffer_size *_buffers *_buffers_size *_buffering "
     "*_temp_file_size *_temp_file_write_size *_pool_size client_body_in_* sendfile* tcp_nopush tcp_nodelay "
     "aio* "
     "directio* postpone_output read_ahead reset_timedout_connection lingering_* send_lowat zone "
     "*_socket_keepalive http2_* proxy_force_ranges max_ranges",
     "it tunes buffers or sockets"},
    {"keepalive* proxy_http_version http2 chunked_transfer_encoding proxy_ignore_client_abort send_timeout "
     "client_body_timeout proxy_send_timeout grpc_send_timeout *_next_upstream_timeout preread_timeout "
     "proxy_protocol_timeout proxy_responses proxy_requests proxy_half_close ntlm limit_conn_status "
     "limit_rate_after early_hints",
     "Ringway manages connections in its own way"},
    {"types index autoindex* etag if_modified_since open_file_cache* disable_symlinks gzip_static "
     "brotli_static "
     "charset_types source_charset override_charset msie_* recursive_error_pages",
     "it is for files and for nginx's own pages"},
    {"proxy_cache_* proxy_no_cache proxy_ignore_headers fastcgi_* uwsgi_* scgi_* sub_filter_* lua_* "
     "geoip_* geoip2",
     "by itself it does nothing"},
    {"ssl_prefer_server_ciphers ssl_ecdh_curve ssl_dhparam ssl_session_* ssl_stapling* "
     "ssl_trusted_certificate ssl_early_data ssl_handshake_timeout *_ssl_protocols *_ssl_ciphers "
     "*_ssl_session_reuse *_ssl_verify_depth",
     "Ringway has its own choice of modern TLS settings"},
    {"server_tokens proxy_pass_header grpc_pass_header",
     "Ringway adds no Server field, and hides none of the backend's"},
    {"resolver resolver_timeout", "Ringway asks the system's name servers, or those under dns"},
    {"gzip_* brotli_*", "it tunes compression"},
});

// Dropped too, and every request goes where it did, but somebody may mind.
constexpr auto noteworthy = std::to_array<Group>({
    {"charset", "Ringway leaves a backend's Content-Type as it is, so have the backend name its charset"},
    {"ssl_ciphers",
     "Ringway offers only AES-GCM and ChaCha20 with forward secrecy, which OPENSSL_CONF can narrow"},
});

bool is_named(std::string_view names, const std::string& name) {
  while (!names.empty()) {
    const std::string_view one = text::take_until(names, ' ');
    if (text::is_one_of('*', one) ? fnmatch(std::string(one).c_str(), name.c_str(), 0) == 0 : one == name)
      return true;
  }
  return false;
}

template <class Table>
const typename Table::value_type* find_in(const Table& table, const std::string& name) {
  const auto found = std::ranges::find_if(table, [&](const auto& row) { return is_named(row.names, name); });
  return found == table.end() ? nullptr : &*found;
}

const Translated* find_translated(const Directive& directive) {
  const Translated* as_block = find_in(translated_blocks, directive.name);
  const Translated* as_line = find_in(translated, directive.name);
  if (directive.is_block && as_block == nullptr && as_line != nullptr) reject(directive, "it takes no block");
  if (!directive.is_block && as_line == nullptr && as_block != nullptr) reject(directive, "it needs a block");
  return directive.is_block ? as_block : as_line;
}

// The context inside a block, or 0 where its lines are data.
char context_inside(const std::string& name, char outer) {
  static const std::map<std::string, char> contexts{{"http", 'h'}, {"stream", 't'},       {"location", 'l'},
                                                    {"if", 'i'},   {"limit_except", 'e'}, {"upstream", 'u'}};
  if (name == "server") return outer == 't' ? 'T' : 's';
  return contexts.contains(name) ? contexts.at(name) : '\0';
}

}  // namespace

std::string new_status(const Directive& page) {
  const std::string& word = page.args[page.args.size() - 2];
  return word.starts_with('=') ? word : "";
}

bool only_changes_page(const Directive& page) {
  return new_status(page).empty() && page.args.back().starts_with('/');
}

Survey::Survey(const Directive& root, Findings& findings) : findings_(findings) {
  visit(root, 'm');
}

void Survey::visit(const Directive& block, char context) {
  for (const Directive& directive : block.children) {
    const Translated* known =
        context == 'u' && directive.name == "keepalive_timeout" ? nullptr : find_translated(directive);
    if (known == nullptr) {
      sort_out(block, directive);
      continue;
    }
    if (!text::is_one_of(context, known->contexts)) reject(directive, "it is not allowed here");
    if (directive.args.size() < known->least || directive.args.size() > known->most)
      reject(directive, "it has the wrong number of arguments; is a semicolon missing?");
    if (directive.name == "error_page" && only_changes_page(directive)) {
      error_pages_.insert(directive.args.back());
      directive.used = true;
      findings_.note(directive.place,
                     directive.text() + ": Ringway writes its own page, with the same status");
    }
    const char inner = directive.is_block ? context_inside(directive.name, context) : '\0';
    if (inner != '\0') visit(directive, inner);
  }
}

void Survey::sort_out(const Directive& block, const Directive& directive) {
  directive.used = true;
  const Group* obstacle = find_in(content_obstacles, directive.name);
  const Group* noted = find_in(noteworthy, directive.name);
  const Group* dropped = obstacle != nullptr || noted != nullptr ? noted : find_in(harmless, directive.name);
  const bool is_off =
      obstacle != nullptr && directive.args.size() == 1 &&
      (directive.args[0] == "off" || (directive.name.ends_with("_rate") && directive.args[0] == "0"));
  // After a missing semicolon, a harmless line would swallow the rule below it.
  const auto is_a_rule = [](const std::string& word) {
    return is_named("deny allow auth_* internal return", word);
  };
  if (dropped != nullptr && directive.args.size() > 1 &&
      std::any_of(directive.args.begin() + 1, directive.args.end(), is_a_rule))
    reject(directive, "is a semicolon missing?");
  if (noted != nullptr)
    return findings_.note(directive.place, fmt::format("{}: {}", directive.text(), noted->why));
  if (dropped != nullptr || is_off) {
    return findings_.harmless(directive.place,
                              fmt::format("{}: {}", directive.text(), is_off ? "it is off" : dropped->why));
  }
  std::string_view why = "the importer does not know this directive";
  if (is_named("*_by_lua* js_* perl_*", directive.name))
    why = "Ringway runs no scripts; keep nginx behind it for this route";
  if (obstacle != nullptr) why = obstacle->why;
  findings_.untranslated(directive.place, fmt::format("{}: {}", directive.text(), why));
  obstacles_[&block].push_back({&directive, why, obstacle != nullptr ? Phase::content : Phase::arrival});
}

void Survey::check(const Scope& scope, Phase phase) const {
  for (const Directive* block : scope.blocks()) {
    const auto found = obstacles_.find(block);
    if (found == obstacles_.end()) continue;
    for (const auto& [directive, why, from] : found->second) {
      const bool is_overridden = from == Phase::content && scope.find(directive->name) != directive;
      if (from <= phase && !is_overridden) give_up(*directive, why);
    }
  }
}

bool Survey::is_error_page(const Directive& location) const {
  return location.name == "location" && location.args.back() != "/" &&
         error_pages_.contains(location.args.back());
}

void Survey::report_unused(const Directive& block) const {
  if (block.by_name.contains("internal") && !block.entered && !is_error_page(block) &&
      !block.args.back().starts_with('@')) {
    return findings_.untranslated(block.place,
                                  block.text() +
                                      ": only a backend's X-Accel-Redirect can lead here, which Ringway "
                                      "does not follow; keep nginx behind it for the routes that send one");
  }
  for (const Directive& directive : block.children) {
    if (!directive.used) {
      findings_.harmless(directive.place, directive.text() + ": no request depends on it");
    } else if (directive.is_block && context_inside(directive.name, 'h') != '\0') {
      report_unused(directive);
    }
  }
}

}  // namespace ringway::import::nginx
