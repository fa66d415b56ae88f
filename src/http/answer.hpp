// Responses that Ringway makes itself.
#pragma once

#include <optional>
#include <string_view>

#include "http/channel.hpp"

namespace ringway::http {

enum class GrpcStatus : std::uint8_t {
  cancelled = 1,
  invalid_argument = 3,
  deadline_exceeded = 4,
  permission_denied = 7,
  resource_exhausted = 8,
  unimplemented = 12,
  internal = 13,
  unavailable = 14,
  unauthenticated = 16,
};

/// Why a request gets an error from Ringway.
struct Problem {
  int status;
  std::string_view type;  // for Proxy-Status (RFC 9209)
  std::string_view detail;
  std::optional<GrpcStatus> grpc_status = {};  // where it does not follow from the status
};

constexpr Problem bad_request(std::string_view detail, int status = 400) {
  return {status, "http_request_error", detail};
}

/// What a client is told when its backend fails.
Problem problem_of(Fault fault);
Problem problem_of(const Failure& failure);

/// A head with its reason, Date, type and length.
Head answer_head(int status, std::string_view body, std::string_view type = "text/plain; charset=utf-8");

void send_answer(Channel& client, const Head& head, std::string_view body);

struct Answer {
  Head head;
  std::string body;
};

/// A gRPC client gets a gRPC status. `request` may be null.
Answer answer_to(const Problem& problem, const Head* request);

/// Lets whoever gets an error find its line in the access log.
void name_request(Answer& error, std::string_view id);

bool is_grpc(const Head& head);

/// Adds the gRPC status that stands for the problem.
void add_grpc_status(Fields& fields, const Problem& problem);

/// The registered phrase, or an empty one.
std::string_view reason_phrase(int status);

}  // namespace ringway::http
