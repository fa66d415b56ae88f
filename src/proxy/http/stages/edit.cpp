#include "proxy/http/rewrite.hpp"
#include "proxy/http/stages/stages.hpp"
#include "route/edits.hpp"

namespace ringway::proxy::stages {
namespace {

using expr::Written;
using Step = route::RoutePlan::Step;

constexpr http::Problem unfit_field =
    http::bad_request("a part of the request cannot stand in a header that the route sets");

// What the steps have worked out. The head changes only after the last, so that each reads it as it was sent.
struct Changes {
  http::Fields fields;
  std::string target;  // empty: it stays
};

Verdict redirect(Transaction& transaction, const config::Redirect& redirect) {
  ensure_host(transaction.request.fields, transaction.client);
  std::string location;
  if (route::assign_location(location, redirect, transaction.view, transaction.client.secure) !=
      Written::done)
    return transaction.refuse(http::bad_request("the request does not give a location to redirect to"));
  return reply_with_redirect(transaction, redirect.status, std::move(location));
}

Verdict respond(Transaction& transaction, const config::Respond& respond) {
  if (respond.close) return Verdict::answer;
  std::string body;
  respond.body.append(body, transaction.view);
  http::Head head = http::answer_head(respond.status, body);
  return transaction.reply({std::move(head), std::move(body)});
}

bool evaluate_response_fields(Transaction::Notes& notes, const config::Route& route,
                              const route::Request& view) {
  route::evaluate_locations(notes.locations, route.rewrite_location, view);
  return route::evaluate_fields(notes.response_fields, route.response_headers, view) &&
         route::evaluate_fields(notes.success_fields, route.success_headers, view);
}

Verdict take(Step step, Transaction& transaction, Changes& changes) {
  const config::Route& route = *transaction.destination->route;
  const route::Request& view = transaction.view;
  switch (step) {
    case Step::evaluate_response_fields:
      if (!evaluate_response_fields(*transaction.notes, route, view)) return transaction.refuse(unfit_field);
      break;
    case Step::redirect:
      return redirect(transaction, *route.redirect);
    case Step::respond:
      return respond(transaction, *route.respond);
    case Step::evaluate_request_fields:
      if (!route::evaluate_fields(changes.fields, route.request_headers, view))
        return transaction.refuse(unfit_field);
      break;
    case Step::strip_prefix:
      route::assign_stripped_target(changes.target, transaction.request, *route.match.path_prefix);
      break;
    case Step::rewrite:
      if (route::assign_rewritten_target(changes.target, *route.rewrite, view) == Written::unfit)
        return transaction.refuse(http::bad_request("the rewritten path would hold a dot segment"));
      break;
  }
  return Verdict::go_on;
}

void add_request_id(Transaction& transaction) {
  const route::Request& view = transaction.view;
  if ((transaction.frontend->access_log.enabled() || view.new_id.is_made()) && !view.sent_id())
    transaction.request.fields.set("X-Request-Id", view.new_id.text());
}

void add_own_fields(Transaction& transaction) {
  http::Head& request = transaction.request;
  if (transaction.frontend->settings().habits.forwarded_headers) {
    add_forwarded_fields(request.fields, transaction.client, transaction.client.address,
                         transaction.trusted_peer);
  } else {
    ensure_host(request.fields, transaction.client);
  }
  add_request_id(transaction);
  if (const auto& name = transaction.frontend->settings().via) add_via(request, *name);
}

Verdict follow_plan(Transaction& transaction) {
  thread_local Changes changes;
  changes.fields.clear();
  changes.target.clear();
  Verdict verdict = Verdict::go_on;
  for (const Step step : transaction.destination->plan.steps()) {
    if (verdict == Verdict::go_on) verdict = take(step, transaction, changes);
  }
  add_own_fields(transaction);
  if (verdict != Verdict::go_on) return verdict;
  if (!changes.target.empty()) transaction.request.target = changes.target;
  route::apply_edits(transaction.request.fields, transaction.destination->route->request_headers,
                     changes.fields);
  return Verdict::go_on;
}

}  // namespace

void prepare_early_answer(Transaction& transaction) {
  if (transaction.edited) return;
  const config::Route* route = transaction.destination != nullptr ? transaction.destination->route : nullptr;
  if (route != nullptr)
    route::evaluate_fields(transaction.notes->response_fields, route->response_headers, transaction.view);
  add_request_id(transaction);
}

Verdict reply_with_redirect(Transaction& transaction, int status, std::string location) {
  if (transaction.frontend->settings().habits.absolute_redirects) {
    route::make_absolute(location, transaction.request.fields.find(http::Name::host).value_or(""),
                         transaction.view, transaction.client.secure);
  }
  http::Answer answer{http::answer_head(status, ""), ""};
  answer.head.fields.add("Location", location);
  return transaction.reply(std::move(answer));
}

Verdict edit(Transaction& transaction) {
  transaction.edited = true;
  if (!transaction.destination->plan.steps().empty()) return follow_plan(transaction);
  add_own_fields(transaction);
  return Verdict::go_on;
}

}  // namespace ringway::proxy::stages
