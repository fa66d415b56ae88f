// A client's command, or one backend's part of it, from when it is sent until its reply has left.
#pragma once

#include "kv/join.hpp"
#include "kv/reply_scanner.hpp"
#include "net/spares.hpp"
#include "proxy/frontend.hpp"

namespace ringway::proxy {

class BackendLink;
class Pipeline;

/// What the parts of a command share. They stand next to each other in their pipeline.
struct Parts {
  using Stock = net::Spares<Parts>;

  kv::Split split;
  std::uint32_t count = 0;
  std::uint32_t unanswered = 0;
};

/// All of a call that starts afresh when it is used again.
struct CallFacts {
  enum class State : std::uint8_t {
    collecting,
    streaming,   // the client has the start of the reply
    discarding,  // `reply` is what the client gets in its place
    answered,
  };

  Pipeline* pipeline = nullptr;
  BackendLink* link = nullptr;  // until it is answered
  Parts* parts = nullptr;
  net::Time started;
  std::size_t received = 0;
  std::uint64_t key_hash = 0;  // of its first key, or 0
  kv::Expected expected;
  kv::Wire wire = kv::Wire::resp2;
  State state = State::collecting;
  CommandResult result = CommandResult::served;
  bool silent = false;
};

/// Its pipeline owns it. If the client leaves first, its link does, until the reply has been read past.
struct Call : CallFacts, net::Link<Pipeline>, net::Link<BackendLink> {
  using Stock = net::Spares<Call, 4096>;

  static Call& take() {
    Call& call = *Stock::take().release();
    static_cast<CallFacts&>(call) = {};
    return call;
  }

  void recycle() {
    constexpr std::size_t most_kept = std::size_t{8} * 1024;
    net::Link<Pipeline>::unlink();
    reply.clear();
    if (reply.capacity() > most_kept) reply.shrink_to_fit();
    Stock::GiveBack()(this);
  }

  upstream::Lease lease;
  std::string reply;  // what has come and could not leave yet
};

}  // namespace ringway::proxy
