// The subcommands. Each returns the exit status, or throws: UsageError and Invalid for status 2,
// and anything else for 1.
#pragma once

#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

namespace ringway::cli {

struct UsageError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

struct PoolChoice {
  std::string config = "ringway.yaml";
  std::string pool;
  std::vector<std::string> down;
};

struct RunArguments {
  std::string config = "ringway.yaml";
  std::string pid_file;
  std::vector<std::string> command;
};
int run(const RunArguments& arguments);

struct CheckArguments {
  std::string config = "ringway.yaml";
  bool print = false;
  bool strict = false;
  bool json = false;
};
int check(const CheckArguments& arguments);

struct SignalArguments {
  std::string action;
  int pid = 0;
  std::string pid_file;
  std::string timeout = "80s";
};
int send_signal(const SignalArguments& arguments);

/// How to reach the running proxy.
struct LiveArguments {
  std::string config;  // empty: ringway.yaml if there is one
  std::string admin;   // overrides its address
  bool json = false;
};

struct StatusArguments : LiveArguments {
  std::string pool;
};
int status(const StatusArguments& arguments);

struct BackendArguments : LiveArguments {
  std::string pool;
  std::string backend;
  std::string over;
  std::string timeout;
  bool wait = false;
  bool force = false;
};
int drain(const BackendArguments& arguments);
int enable(const BackendArguments& arguments);
int reload(const LiveArguments& arguments);

struct ExplainArguments : LiveArguments {
  std::string url;
  std::string method;
  std::vector<std::string> fields;
  std::string client;
  std::string listener;
  std::optional<std::string> body;
  bool live = false;
};
int explain(const ExplainArguments& arguments);

struct LocateArguments : PoolChoice {
  std::size_t replicas = 1;
  std::vector<std::string> keys;
};
int locate(const LocateArguments& arguments);

struct SharesArguments : PoolChoice {
  bool ranges = false;
  bool json = false;
};
int shares(const SharesArguments& arguments);

struct PlanArguments : PoolChoice {
  std::string new_config;
  std::string keys;
  std::string keys_as;  // empty: by their look
  std::string column;
  std::optional<std::string> max_moved;
  bool list = false;
  bool ranges = false;
  bool json = false;
};
int plan(const PlanArguments& arguments);

struct CompareArguments {
  std::size_t from = 10;
  std::size_t to = 11;
  std::uint32_t vnodes = 160;
  bool json = false;
};
int compare(const CompareArguments& arguments);

struct ImportArguments {
  std::string peer;
  std::string file;
  std::string output;
  std::string haproxy_version;
  bool partial = false;
};
int import_file(const ImportArguments& arguments);

struct DemoArguments {
  std::uint16_t port = 8080;
  std::uint16_t admin_port = 9901;
};
int demo(const DemoArguments& arguments);

}  // namespace ringway::cli
