#include "http/channel.hpp"

#include "http/answer.hpp"
#include "net/fd.hpp"
#include "net/tls/stream.hpp"

namespace ringway::http {

Failure Failure::of(const net::Stream& stream, std::error_code cause) {
  const auto fault = [&] {
    if (cause.category() == net::certificate_category()) return Fault::certificate;
    if (cause.category() == net::tls_category()) return Fault::tls;
    if (stream.established()) return Fault::closed;
    if (net::is_local_shortage(cause)) return Fault::shortage;
    if (cause == std::errc::timed_out) return Fault::connect_timeout;
    if (cause == std::errc::connection_aborted || cause == std::errc::connection_reset) return Fault::tls;
    const bool refused = cause == std::errc::connection_refused ||
                         cause == std::errc::no_such_file_or_directory ||
                         cause == std::errc::resource_unavailable_try_again;
    return refused ? Fault::refused : Fault::unreachable;
  };
  return {.fault = fault(), .sent = stream.established(), .cause = cause};
}

std::string Failure::describe() const {
  return cause ? cause.message() : std::string(problem_of(*this).detail);
}

}  // namespace ringway::http
