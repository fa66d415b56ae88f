// The admin server's routes: metrics, probes, the API and the dashboard. It runs on the control thread.
#pragma once

#include <boost/json/value.hpp>

#include "admin/controls.hpp"
#include "admin/overview/overview.hpp"

namespace ringway::admin {

class AdminServer {
 public:
  /// The listening descriptor must outlive this.
  AdminServer(int listener, Address listen, Controls& controls, Extension extension);

  void stop_accepting() { server_.stop_accepting(); }

 private:
  using Reply = http::SimpleServer::Reply;

  void respond(const http::Head& request, const Reply& reply);
  void respond_api(const http::Head& request, std::string_view path, const Reply& reply);

  Address listen_;
  Controls& controls_;
  Extension extension_;
  Overview overview_{controls_};
  http::SimpleServer server_;
};

http::Answer json_answer(int status, const boost::json::value& body);
http::Answer error_answer(int status, std::string_view message);

}  // namespace ringway::admin
