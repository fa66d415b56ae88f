#include "proxy/http/moves/escort.hpp"

namespace ringway::proxy::moves {

std::optional<upstream::Passage> passage_of(const Dispatch& dispatch) {
  upstream::LocalPool& pool = *dispatch.pool;
  if (!pool.snapshot().past) return std::nullopt;
  return upstream::Passage(pool.snapshot(), dispatch.key, pool.weights().time());
}

void name_source(http::Fields& fields, upstream::LocalPool& pool, const upstream::Passage& passage,
                 upstream::MemberIndex told) {
  const auto& name = pool.settings().moves->header;
  const upstream::MemberIndex source = name ? passage.source_for(told) : upstream::nobody;
  if (source == upstream::nobody) return;
  fields.set(*name, address_text(*member_at(pool.snapshot(), source).endpoint));
  pool.counters().moves.headers.add();
}

std::vector<std::uint32_t> replicas_of(const Permits& permits) {
  std::vector<std::uint32_t> ids;
  for (const upstream::Lease& copy : permits.copies) {
    if (copy) ids.push_back(upstream::backend_id(copy->name()));
  }
  return ids;
}

void Escort::forward(Outset& outset) {
  SendOptions options = outset.options;
  // Replicas share one head, and each has another past.
  if (pool().settings().moves->header && outset.passage.has_moved() && outset.permits.first) {
    request_ = std::exchange(options.head, &addressed_.emplace(*options.head));
    options.addresser = this;
  }
  forwarder_ = start_unescorted(*this, dispatch_, std::move(options), std::move(outset.permits));
}

// A retry may go to the former owner itself, which must not be sent to fetch from itself.
void Escort::address_to(const upstream::LocalBackend& backend) {
  addressed_->fields = request_->fields;
  if (const auto passage = passage_of(dispatch_)) {
    name_source(addressed_->fields, pool(), *passage,
                pool().snapshot().past->member_by_id(upstream::backend_id(backend.name())));
  }
}

void Escort::relay(HeldResponse& response) {
  listener_->on_response_head(response.head);
  response.body.for_each([&](std::string_view bytes) {
    if (listener_ != nullptr) listener_->on_response_data(bytes);
  });
  if (response.trailers && listener_ != nullptr) listener_->on_response_end(*response.trailers);
}

void Escort::dispose() {
  listener_ = nullptr;
  forwarder_.reset();
  retire();
}

}  // namespace ringway::proxy::moves
