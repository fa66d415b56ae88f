#include "http/answer.hpp"

#include <array>
#include <ctime>

#include <fmt/core.h>
#include <nghttp2/nghttp2.h>

#include "base/text.hpp"

namespace ringway::http {
namespace {

std::string_view http_date() {
  thread_local std::array<char, 32> written{};
  thread_local std::time_t written_at = 0;
  if (const std::time_t second = std::time(nullptr); std::exchange(written_at, second) != second) {
    std::tm parts{};
    std::strftime(written.data(), written.size(), "%a, %d %b %Y %H:%M:%S GMT", gmtime_r(&second, &parts));
  }
  return written.data();
}

GrpcStatus grpc_status_of(int status) {
  switch (status) {
    case 400:
      return GrpcStatus::invalid_argument;
    case 408:
    case 504:
      return GrpcStatus::deadline_exceeded;
    case 413:
    case 431:
      return GrpcStatus::resource_exhausted;
    case 404:
    case 501:
      return GrpcStatus::unimplemented;
    default:
      return GrpcStatus::unavailable;
  }
}

// What a gRPC client would make of the reset if it saw it itself.
GrpcStatus grpc_status_of_reset(std::uint32_t code) {
  switch (code) {
    case NGHTTP2_REFUSED_STREAM:
      return GrpcStatus::unavailable;
    case NGHTTP2_CANCEL:
      return GrpcStatus::cancelled;
    case NGHTTP2_ENHANCE_YOUR_CALM:
      return GrpcStatus::resource_exhausted;
    case NGHTTP2_INADEQUATE_SECURITY:
      return GrpcStatus::permission_denied;
    default:
      return GrpcStatus::internal;
  }
}

}  // namespace

Problem problem_of(Fault fault) {
  // In the order of Fault.
  constexpr std::array<Problem, fault_count> problems{{
      {502, "connection_refused", "the backend refused the connection"},
      {504, "connection_timeout", "connecting to the backend timed out"},
      {502, "destination_ip_unroutable", "the backend cannot be reached"},
      {503, "proxy_internal_error", "the proxy is out of descriptors or memory"},
      {502, "tls_protocol_error", "TLS with the backend failed"},
      {502, "tls_certificate_error", "the backend's certificate is not trusted"},
      {502, "connection_terminated", "the backend closed the connection before it had answered"},
      {502, "http_protocol_error", "the backend's response is malformed"},
      {502, "http_response_header_section_size", "the backend's response head is over the header_size limit",
       GrpcStatus::resource_exhausted},
      {504, "http_response_timeout", "the backend did not answer in time"},
  }};
  return problems[static_cast<std::size_t>(fault)];
}

Problem problem_of(const Failure& failure) {
  if (failure.fault == Fault::head_too_large && !failure.sent)
    return bad_request("the request head is larger than the backend accepts", 431);
  Problem problem = problem_of(failure.fault);
  if (failure.reset) {
    problem.grpc_status = grpc_status_of_reset(*failure.reset);
    if (failure.fault == Fault::closed) problem.detail = "the backend reset the stream";
  }
  return problem;
}

Head answer_head(int status, std::string_view body, std::string_view type) {
  Head head{.status = status, .has_body = !body.empty()};
  if (!is_bodiless(status)) head.length = body.size();
  head.fields.add("Date", http_date());
  if (!body.empty()) head.fields.add("Content-Type", type);
  return head;
}

void send_answer(Channel& client, const Head& head, std::string_view body) {
  client.send_head(head);
  if (!body.empty()) client.send_data(body);
  client.send_end(no_trailers);
}

Answer answer_to(const Problem& problem, const Head* request) {
  Answer answer;
  if (request != nullptr && is_grpc(*request)) {
    answer.head.status = 200;
    answer.head.fields.add("Date", http_date());
    answer.head.fields.add("Content-Type", "application/grpc");
    add_grpc_status(answer.head.fields, problem);
  } else {
    answer.body = fmt::format("{} {}: {}\n", problem.status, reason_phrase(problem.status), problem.detail);
    answer.head = answer_head(problem.status, answer.body);
  }
  answer.head.fields.add("Proxy-Status", fmt::format("ringway; error={}", problem.type));
  return answer;
}

void name_request(Answer& error, std::string_view id) {
  error.head.fields.add("X-Request-Id", id);
  if (error.body.empty()) return;
  error.body += fmt::format("request id: {}\n", id);
  error.head.length = error.body.size();
  error.head.fields.add("X-Content-Type-Options", "nosniff");
}

bool is_grpc(const Head& head) {
  if (head.version != Version::http2) return false;
  const std::string_view type = head.fields.find("Content-Type").value_or("");
  return text::iequals(text::trim(type.substr(0, type.find_first_of("+;"))), "application/grpc");
}

void add_grpc_status(Fields& fields, const Problem& problem) {
  const GrpcStatus status = problem.grpc_status.value_or(grpc_status_of(problem.status));
  fields.add("grpc-status", std::to_string(static_cast<int>(status)));
  fields.add("grpc-message", fmt::format("ringway: {}", problem.detail));
}

}  // namespace ringway::http
