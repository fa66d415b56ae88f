#include "server/sockets.hpp"

#include <algorithm>
#include <thread>

#include <fmt/core.h>

#include "telemetry/log.hpp"

namespace ringway::server {

namespace {

// io_uring lets go of a killed process's sockets a moment after it has gone, so a start is patient.
net::Fd bind(const SocketKey& key, net::FileMode mode, int tries) {
  try {
    return net::listen_on(key.first, key.second, mode);
  } catch (const std::system_error& error) {
    if (tries == 1 || error.code() != std::errc::address_in_use) throw;
  }
  std::this_thread::sleep_for(20ms);
  return bind(key, mode, tries - 1);
}

// A socket unit cannot be changed from here, so a bare port and one family's wildcard stand for each other.
bool is_near_enough(const SharedFd& socket, const SocketKey& key) {
  const Address held = net::listening_address(socket->get());
  const auto& [wanted, transport] = key;
  if (net::transport_of(socket->get()) != transport || held.port != wanted.port) return false;
  if (wanted.kind == Address::Kind::any) return held.kind == Address::Kind::ip && held.ip.is_unspecified();
  return held.kind == Address::Kind::any && wanted.kind == Address::Kind::ip && wanted.ip == Ip();
}

SocketGroup find(const InheritedSockets& inherited, const SocketKey& key) {
  SocketGroup found;
  for (const SharedFd& socket : inherited.all) {
    if (net::listens_on(socket->get(), key.first, key.second)) found.push_back(socket);
  }
  if (!found.empty()) return found;
  for (const SharedFd& socket : inherited.all) {
    if (!inherited.is_systemds(socket) || !is_near_enough(socket, key)) continue;
    log::warn("the socket that systemd holds for {} listens on {}", key.first.text(),
              net::listening_address(socket->get()).text());
    found.push_back(socket);
  }
  return found;
}

void refuse_overlap(const SocketKey& key, const std::vector<SharedFd>& open) {
  for (const SharedFd& socket : open) {
    const Address own = net::listening_address(socket->get());
    if (net::transport_of(socket->get()) != key.second || !overlap(own, key.first)) continue;
    throw std::runtime_error(
        fmt::format("cannot listen on {} while listening on {}: that change needs a restart",
                    key.first.text(), own.text()));
  }
}

}  // namespace

SocketKey socket_key(const config::Listener& listener) {
  return {listener.listen,
          listener.protocol == config::Protocol::udp ? net::Transport::datagram : net::Transport::stream};
}

Sockets::SocketFile::~SocketFile() {
  if (owned) ::unlink(path.c_str());
}

Sockets::Sockets(const WantedSockets& wanted, const Sockets* current, const InheritedSockets& inherited) {
  for (const WantedSocket& one : wanted) {
    const SocketKey& key = one.key;
    try {
      sockets_[key] = current != nullptr && current->sockets_.contains(key)
                          ? current->sockets_.at(key)
                          : open(one, inherited, current == nullptr);
    } catch (const std::system_error&) {
      refuse_overlap(key, current != nullptr ? current->all() : inherited.all);
      throw;
    }
    net::check_file_mode(key.first, one.mode);
    sockets_[key].mode = one.mode;
  }
}

// An inherited group is not added to: its new sockets would get clients that the old process cannot see.
Sockets::Entry Sockets::open(const WantedSocket& wanted, const InheritedSockets& inherited, bool starting) {
  const auto& [address, transport] = wanted.key;
  Entry entry{find(inherited, wanted.key), nullptr};
  SocketGroup& group = entry.group;
  const bool is_new = group.empty();
  for (const SharedFd& socket : group) net::prepare_listener(socket->get(), transport);
  if (is_new) group.push_back(std::make_shared<net::Fd>(bind(wanted.key, wanted.mode, starting ? 25 : 1)));
  if (address.kind == Address::Kind::path) {
    if (!inherited.is_systemds(group.front())) entry.file.reset(new SocketFile{address.name, is_new});
    return entry;
  }
  while (is_new && group.size() < wanted.readers) {
    net::Fd further = net::listen_beside(group.front()->get());
    if (!further) break;
    group.push_back(std::make_shared<net::Fd>(std::move(further)));
  }
  return entry;
}

void Sockets::apply_modes() const {
  for (const auto& [key, entry] : sockets_) {
    try {
      if (key.first.kind == Address::Kind::path)
        net::set_file_mode(entry.group.front()->get(), key.first, entry.mode);
    } catch (const std::system_error& error) {
      log::error("{}", error.what());
    }
  }
}

std::vector<SharedFd> Sockets::all() const {
  std::vector<SharedFd> fds;
  for (const auto& entry : sockets_)
    fds.insert(fds.end(), entry.second.group.begin(), entry.second.group.end());
  return fds;
}

void Sockets::own_files(bool owned) {
  for (const auto& entry : sockets_) {
    if (entry.second.file) entry.second.file->owned = owned;
  }
}

}  // namespace ringway::server
