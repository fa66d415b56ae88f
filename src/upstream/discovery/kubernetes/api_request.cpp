#include "upstream/discovery/kubernetes/api_request.hpp"

#include <fmt/core.h>

#include "base/text.hpp"
#include "upstream/discovery/kubernetes/json_fields.hpp"
#include "upstream/endpoint.hpp"

namespace ringway::upstream {
namespace {

constexpr Duration connect_timeout = 3s;
constexpr Duration head_timeout = 10s;
constexpr std::size_t max_head_size = std::size_t{64} << 10;
constexpr std::size_t max_document_size = std::size_t{64} << 20;
constexpr std::size_t max_message_size = 500;
constexpr unsigned longest_retry_after = 60;
constexpr int ok = 200;

std::shared_ptr<const Endpoint> endpoint_of(const config::ClusterAccess& access,
                                            std::vector<Address> addresses) {
  const auto endpoint = std::make_shared<Endpoint>();
  endpoint->address = access.server;
  endpoint->resolved = std::move(addresses);
  endpoint->tls = access.tls;
  endpoint->tls_name = access.tls_name;
  return endpoint;
}

}  // namespace

ApiRequest::ApiRequest(Handler& handler, const config::ClusterAccess& access, std::vector<Address> addresses,
                       const std::string& target, Duration lifetime)
    : handler_(handler),
      lifetime_(lifetime),
      connection_(make_client_pool(endpoint_of(access, std::move(addresses)), config::HttpVersion::http1)),
      channel_(connection_->open(*this, {connect_timeout, 0s, max_head_size})) {
  const std::string whole_target = access.path_prefix + target;
  http::Head request{.method = "GET", .target = whole_target};
  request.fields.add("Host", access.server.authority());
  request.fields.add("User-Agent", "ringway");
  request.fields.add("Accept", "application/json");
  if (!access.token.empty()) request.fields.add("Authorization", "Bearer " + access.token);
  channel_->send_head(request);
  channel_->send_end(http::no_trailers);
  deadline_.expire_in(head_timeout);
}

void ApiRequest::dispose() {
  channel_.reset();
  connection_.reset();
  deadline_.cancel();
  retire();
}

void ApiRequest::end(std::string problem) {
  channel_.reset();
  deadline_.cancel();
  // A refusal says more than whatever went wrong with its body.
  if (ending_.problem.empty()) ending_.problem = std::move(problem);
  handler_.on_ending(ending_);
}

void ApiRequest::refuse(std::string problem) {
  ending_.resumable = false;
  end(std::move(problem));
}

void ApiRequest::on_head(http::Head& response) {
  if (response.is_interim()) return;
  ending_.status = response.status;
  if (response.status == ok) {
    deadline_.expire_in(lifetime_);
    return handler_.on_accepted();
  }
  ending_.problem = fmt::format("status {}", response.status);
  const auto seconds = text::to_number<unsigned>(response.fields.find("Retry-After").value_or(""));
  ending_.retry_after = std::chrono::seconds(std::min(seconds.value_or(0), longest_retry_after));
}

void ApiRequest::on_data(std::string_view bytes) {
  while (channel_ && !bytes.empty()) {
    boost::system::error_code error;
    const std::size_t used = parser_.write_some(bytes.data(), bytes.size(), error);
    if (error) return refuse("the answer is not JSON");
    bytes.remove_prefix(used);
    document_size_ += used;
    if (document_size_ > max_document_size) return refuse("the answer is over the limit of 64 MiB");
    if (!parser_.done()) continue;
    const boost::json::value document = parser_.release();
    parser_.reset();
    document_size_ = 0;
    if (ending_.status != ok) {
      const std::string_view message = JsonFields(document)["message"].text();
      if (!message.empty()) ending_.problem += fmt::format(": {}", message.substr(0, max_message_size));
      return end({});
    }
    handler_.on_document(document);
  }
}

void ApiRequest::on_end(const http::Fields&) {
  end({});
}

void ApiRequest::on_failure(const http::Failure& failure) {
  end(failure.describe());
}

}  // namespace ringway::upstream
