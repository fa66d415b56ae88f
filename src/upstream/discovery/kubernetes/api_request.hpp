// One GET to a Kubernetes API server, on a connection of its own, whose answer is a stream of JSON documents.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include <boost/json/stream_parser.hpp>

#include "config/discovery/cluster_access.hpp"
#include "http/client.hpp"

namespace ringway::upstream {

class ApiRequest final : public net::Retirable, private http::Channel::Listener {
 public:
  struct Ending {
    std::string problem = {};  // empty if the answer was whole
    int status = 0;
    Duration retry_after = 0s;
    bool resumable = true;  // asking for the same again would not meet the same trouble
  };

  /// Any of these may dispose of the request.
  class Handler {
   public:
    virtual void on_accepted() = 0;
    virtual void on_document(const boost::json::value& document) = 0;
    virtual void on_ending(const Ending& ending) = 0;

   protected:
    ~Handler() = default;
  };

  /// `lifetime` is how long the answer may take to end, once it has begun.
  ApiRequest(Handler& handler, const config::ClusterAccess& access, std::vector<Address> addresses,
             const std::string& target, Duration lifetime);
  void dispose();

 private:
  void on_head(http::Head& response) override;
  void on_data(std::string_view bytes) override;
  void on_end(const http::Fields& trailers) override;
  void on_failure(const http::Failure& failure) override;
  void refuse(std::string problem);
  void end(std::string problem);

  Handler& handler_;
  Duration lifetime_;
  std::unique_ptr<http::ClientPool> connection_;
  http::ChannelPtr channel_;
  boost::json::stream_parser parser_;
  std::size_t document_size_ = 0;
  Ending ending_;
  net::Timer deadline_{[this] { end("the API server has gone silent"); }};
};

}  // namespace ringway::upstream
