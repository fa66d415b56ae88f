#include "cli/commands.hpp"
#include "server/server.hpp"
#include "telemetry/log.hpp"

namespace ringway::cli {

int run(const RunArguments& arguments) {
  server::Signals::block();
  auto inheritance = server::Inheritance::take();
  const auto loop = net::make_asio_loop();
  {
    server::Server server(
        {[&] { return config::load(arguments.config); }, arguments.command, arguments.pid_file},
        std::move(inheritance));
    loop->run();
  }
  log::info("stopped");
  return 0;
}

}  // namespace ringway::cli
