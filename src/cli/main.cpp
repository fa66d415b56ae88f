#include <iostream>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include "base/text.hpp"
#include "cli/commands.hpp"
#include "cli/terminal.hpp"
#include "config/load.hpp"
#include "import/import.hpp"
#include "ringway/options.hpp"
#include "telemetry/exposition.hpp"

namespace ringway::cli {
namespace {

constexpr int failed = 1;
constexpr int wrong_usage = 2;

class CommandLine {
 public:
  explicit CommandLine(std::vector<std::string> words) {
    app_.set_version_flag("--version", "ringway " + std::string(telemetry::version()));
    app_.require_subcommand(0, 1);
    app_.footer("Try `ringway demo`. Each subcommand's --help has an example.");
    run_.command = std::move(words);
    add_serving_commands();
    add_live_commands();
    add_explain_command();
    add_placement_commands();
    add_import_command();
    add_help_command();
  }

  int execute(int count, char** words) {
    try {
      app_.parse(count, words);
    } catch (const CLI::ParseError& error) {
      return app_.exit(error) == 0 ? 0 : wrong_usage;
    }
    if (chosen_) return chosen_();
    std::cerr << app_.help();
    return wrong_usage;
  }

 private:
  template <class Arguments>
  CLI::App& add(const std::string& name, int (*command)(const Arguments&), Arguments& arguments,
                const std::string& summary, const std::string& example) {
    CLI::App& added = *app_.add_subcommand(name, summary);
    added.footer("Example:\n  " + example);
    added.callback(
        [this, command, &arguments] { chosen_ = [command, &arguments] { return command(arguments); }; });
    return added;
  }

  static void add_config(CLI::App& command, std::string& path) {
    command.add_option("-c,--config", path, "The configuration")->type_name("FILE")->capture_default_str();
  }

  static void add_pool(CLI::App& command, PoolChoice& choice) {
    command.add_option("--pool", choice.pool, "The pool, where there are several")->type_name("NAME");
    command.add_option("--down", choice.down, "Count this backend as down; may be repeated")
        ->type_name("NAME")
        ->allow_extra_args(false);
  }

  void add_serving_commands() {
    CLI::App& serve = add("run", run, run_,
                          "Serve. SIGHUP reloads, SIGTERM drains, SIGUSR1 reopens logs, SIGUSR2 hands over",
                          "ringway run -c /etc/ringway/ringway.yaml");
    add_config(serve, run_.config);
    serve.add_option("FILE", run_.config, "The same as -c")->excludes("--config");
    serve.add_option("--pid-file", run_.pid_file, "Keep the serving process's id in this file")
        ->type_name("FILE");

    CLI::App& validate = add("check", check, check_, "Validate a configuration, opening no socket",
                             "ringway check -c ringway.yaml --print");
    add_config(validate, check_.config);
    validate.add_option("FILE", check_.config, "The same as -c")->excludes("--config");
    validate.add_flag("--print", check_.print, "Write the effective configuration as JSON");
    validate.add_flag("--strict", check_.strict, "Fail on a warning too");
    validate.add_flag("--json", check_.json, "Write the errors and warnings as JSON")->excludes("--print");

    CLI::App& order = add("signal", send_signal, signal_,
                          "Make a running process reload or hand over, and wait for the outcome",
                          "ringway signal reload --pid-file /run/ringway.pid");
    order.add_option("ACTION", signal_.action, "What to do")
        ->required()
        ->check(CLI::IsMember({"reload", "hand-over"}));
    auto* pid = order.add_option("--pid", signal_.pid, "The process");
    order.add_option("--pid-file", signal_.pid_file, "The file that holds its id")
        ->type_name("FILE")
        ->excludes(pid);
    order.add_option("--timeout", signal_.timeout, "How long to wait")
        ->type_name("DURATION")
        ->capture_default_str();

    CLI::App& show = add("demo", demo, demo_, "Run the proxy in front of built-in caches, on loopback",
                         "ringway demo --port 8000");
    show.add_option("--port", demo_.port, "The proxy's port, if it is free")->capture_default_str();
    show.add_option("--admin-port", demo_.admin_port, "The dashboard's port, if it is free")
        ->capture_default_str();
  }

  static void add_live(CLI::App& command, LiveArguments& arguments) {
    command
        .add_option("-c,--config", arguments.config,
                    "The configuration, which names the admin server and its token")
        ->type_name("FILE")
        ->default_str("ringway.yaml");
    command.add_option("--admin", arguments.admin, "The admin server, if it is not where that says")
        ->type_name("ADDRESS");
    command.add_flag("--json", arguments.json, "Write JSON");
  }

  void add_live_commands() {
    CLI::App& show = add("status", status, status_,
                         "Show the running proxy's backends; exit with 3 if a pool has none in service",
                         "ringway status cache");
    add_live(show, status_);
    show.add_option("POOL", status_.pool, "Only this pool");

    CLI::App& empty = add("drain", drain, backend_, "Take a backend's keys away, for maintenance",
                          "ringway drain cache cache-2 --over 60s --wait");
    CLI::App& restore = add("enable", enable, backend_, "Give a drained backend its keys back",
                            "ringway enable cache cache-2");
    for (CLI::App* command : {&empty, &restore}) {
      add_live(*command, backend_);
      command->add_option("POOL", backend_.pool, "The pool")->required();
      command->add_option("BACKEND", backend_.backend, "The backend's name")->required();
    }
    empty.add_option("--over", backend_.over, "Move the keys gradually, over this time")
        ->type_name("DURATION");
    auto* wait =
        empty.add_flag("--wait", backend_.wait, "Return only when it has no keys and no requests left");
    empty.add_option("--timeout", backend_.timeout, "Stop waiting after this, and exit with 1")
        ->type_name("DURATION")
        ->needs(wait);
    empty.add_flag("--force", backend_.force, "Even if no other backend is up");

    add_live(add("reload", reload, reload_, "Make the running proxy read its configuration again",
                 "ringway reload -c /etc/ringway/ringway.yaml"),
             reload_);
  }

  void add_explain_command() {
    CLI::App& trace = add("explain", explain, explain_, "Say where a request would go, and why",
                          "ringway explain -H 'X-User: alice' https://example.com/cart");
    add_live(trace, explain_);
    trace.add_option("URL", explain_.url, "A URL, or a path alone")->required();
    trace.add_option("-X,--method", explain_.method, "GET, or POST with --data, unless given")
        ->type_name("METHOD");
    trace.add_option("-H,--header", explain_.fields, "A header, as in 'Name: value'; may be repeated")
        ->type_name("FIELD")
        ->allow_extra_args(false);
    trace
        .add_option_function<std::string>(
            "-d,--data", [this](const std::string& text) { explain_.body = text; }, "The body")
        ->type_name("TEXT");
    trace.add_option("--client", explain_.client, "Where it comes from")
        ->type_name("IP")
        ->default_str("127.0.0.1");
    trace.add_option("--listener", explain_.listener, "The listener, if the URL's port does not tell")
        ->type_name("NAME");
    trace.get_option("--admin")->needs(
        trace.add_flag("--live", explain_.live, "Ask the running proxy, which knows who is up"));
  }

  void add_help_command() {
    CLI::App& help = *app_.add_subcommand("help", "Show this, or a subcommand's help");
    std::vector<std::string> names;
    for (const CLI::App* command : app_.get_subcommands({})) names.push_back(command->get_name());
    help.add_option("SUBCOMMAND", help_topic_, "The one to show")
        ->check(CLI::IsMember(names).description(""));
    help.footer("Example:\n  ringway help plan");
    help.callback([this] {
      chosen_ = [this] {
        const std::string topic = help_topic_;
        app_.clear();
        std::cout << (topic.empty() ? app_.help() : app_.get_subcommand(topic)->help("ringway"));
        return 0;
      };
    });
  }

  void add_placement_commands() {
    const CLI::Range backend_count(std::size_t{1}, max_backends);

    CLI::App& where = add("locate", locate, locate_, "Say which backend holds each key",
                          "ringway locate --replicas 2 user-42 user-43");
    add_config(where, locate_.config);
    add_pool(where, locate_);
    where.add_option("--replicas", locate_.replicas, "Name this many backends of each key's order")
        ->check(backend_count);
    where.add_option("KEY", locate_.keys, "Keys; without any, one a line from standard input");

    CLI::App& split = add("shares", shares, shares_, "Show each backend's share of the keys",
                          "ringway shares --pool cache --down 10.0.0.2:8080");
    add_config(split, shares_.config);
    add_pool(split, shares_);
    split.add_flag("--ranges", shares_.ranges, "List the hash ranges or slots with their owners");
    split.add_flag("--json", shares_.json, "Write JSON");

    CLI::App& change = add("plan", plan, plan_, "Show what a change will move",
                           "ringway plan ringway.yaml next.yaml --max-moved 15%");
    auto* named = change.add_option("-c,--config", plan_.config, "OLD, as the other subcommands name it")
                      ->type_name("FILE")
                      ->capture_default_str();
    const auto take_files = [this, named](const std::vector<std::string>& files) {
      if (files.size() + named->count() > 2) throw CLI::ValidationError("give two configurations at most");
      if (named->count() == 0) plan_.config = files.front();
      if (files.size() + named->count() == 2) plan_.new_config = files.back();
    };
    change
        .add_option_function<std::vector<std::string>>(
            "FILES", take_files, "OLD, the configuration now, and NEW, the one after the change")
        ->type_name("OLD [NEW]");
    add_pool(change, plan_);
    auto* keys =
        change
            .add_option("--keys", plan_.keys,
                        "Measure on these keys, URLs, access log or CSV, gzipped or not; - is standard input")
            ->type_name("FILE");
    change.add_option("--keys-as", plan_.keys_as, "What that file holds, if its look misleads")
        ->check(CLI::IsMember({"keys", "urls", "log", "csv"}))
        ->needs(keys);
    change
        .add_option("--column", plan_.column,
                    "The CSV column with the keys or URLs, by its name or its number from 1")
        ->type_name("NAME")
        ->needs(keys);
    auto* ranges = change.add_flag("--ranges", plan_.ranges, "List the hash ranges or slots that move");
    auto* json = change.add_flag("--json", plan_.json, "Write JSON");
    change.add_flag("--list", plan_.list, "Write KEY, old and new backend for each key that moves")
        ->needs(keys)
        ->excludes(json, ranges);
    change
        .add_option_function<std::string>(
            "--max-moved", [this](const std::string& text) { plan_.max_moved = text; },
            "Exit with 1 if more than this moves, as in 15%")
        ->type_name("PERCENT");

    CLI::App& all = add("compare", compare, compare_, "Put all algorithms side by side",
                        "ringway compare --from 4 --to 5");
    all.add_option("--from", compare_.from, "Backends before")->check(backend_count)->capture_default_str();
    all.add_option("--to", compare_.to, "Backends after")->check(backend_count)->capture_default_str();
    all.add_option("--vnodes", compare_.vnodes, "The ring's points for each backend")
        ->check(CLI::Range(1, 1600))
        ->capture_default_str();
    all.add_flag("--json", compare_.json, "Write JSON");
  }

  void add_import_command() {
    CLI::App& convert = add("import", import_file, import_, "Translate another proxy's configuration",
                            "ringway import nginx /etc/nginx/nginx.conf -o ringway.yaml");
    convert.add_option("PROXY", import_.peer, "Whose it is")
        ->required()
        ->check(CLI::IsMember(import::peers()));
    convert.add_option("FILE", import_.file, "Its configuration; - is standard input")->required();
    convert.add_option("-o,--output", import_.output, "Write here, not to standard output")
        ->type_name("FILE");
    convert.add_flag("--partial", import_.partial,
                     "Write what can be translated, and answer 501 for the rest");
    convert
        .add_option("--haproxy-version", import_.haproxy_version, "The HAProxy that runs now, as in 2.8.5")
        ->type_name("VERSION");
  }

  CLI::App app_{"Ringway, a load balancer that keeps keys on their backends", "ringway"};
  std::function<int()> chosen_;
  RunArguments run_;
  CheckArguments check_;
  SignalArguments signal_;
  StatusArguments status_;
  BackendArguments backend_;
  LiveArguments reload_;
  ExplainArguments explain_;
  std::string help_topic_;
  DemoArguments demo_;
  LocateArguments locate_;
  SharesArguments shares_;
  PlanArguments plan_;
  CompareArguments compare_;
  ImportArguments import_;
};

int complain(const std::exception& error, int status) {
  std::cerr << "ringway: " << text::printable(error.what()) << '\n';
  return status;
}

}  // namespace
}  // namespace ringway::cli

int main(int count, char** words) {
  using namespace ringway::cli;
  std::ios::sync_with_stdio(false);
  try {
    const int status = CommandLine({words, words + count}).execute(count, words);
    if (!std::cout.flush()) throw std::runtime_error("cannot write to standard output");
    return status;
  } catch (const ringway::Invalid& invalid) {
    std::cerr << printable_lines(invalid.what()) << '\n';
    return wrong_usage;
  } catch (const UsageError& error) {
    return complain(error, wrong_usage);
  } catch (const std::exception& error) {
    return complain(error, failed);
  }
}
