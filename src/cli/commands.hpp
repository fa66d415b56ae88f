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
};
int check(const CheckArguments& arguments);

struct SignalArguments {
  std::string action;
  int pid = 0;
  std::string pid_file;
  std::string timeout = "80s";
};
int send_signal(const SignalArguments& arguments);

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
