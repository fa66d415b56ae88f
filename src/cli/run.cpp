#include "cli/commands.hpp"
#include "server/server.hpp"
#include "telemetry/log.hpp"

namespace ringway::cli {

int run(const RunArguments& arguments) {
  server::Signals::block();
  auto inheritance = server::Inheritance::take();
  const auto loop = net::make_epoll_loop();
  {
    const auto load = [&](const config::OnFile& on_file) {
      return config::load(arguments.config, config::Purpose::serve, on_file);
    };
    server::Server server({load, arguments.command, arguments.pid_file}, std::move(inheritance));
    loop->run();
  }
  log::info("stopped");
  return 0;
}

}  // namespace ringway::cli
