#include "server/sockets.hpp"

#include <algorithm>
#include <thread>

#include <fmt/core.h>

namespace ringway::server {

namespace {

// io_uring lets go of a killed process's sockets a moment after it has gone, so a start is patient.
net::Fd bind(const SocketKey& key, int tries) {
  try {
    return net::listen_on(key.first, key.second);
  } catch (const std::system_error& error) {
    if (tries == 1 || error.code() != std::errc::address_in_use) throw;
  }
  std::this_thread::sleep_for(20ms);
  return bind(key, tries - 1);
}

}  // namespace

SocketKey socket_key(const config::Listener& listener) {
  return {listener.listen,
          listener.protocol == config::Protocol::udp ? net::Transport::datagram : net::Transport::stream};
}

Sockets::SocketFile::~SocketFile() {
  if (owned) ::unlink(path.c_str());
}

Sockets::Sockets(const std::vector<SocketKey>& wanted, const Sockets* current,
                 const InheritedSockets& inherited) {
  for (const SocketKey& key : wanted) {
    try {
      sockets_[key] = current != nullptr && current->sockets_.contains(key)
                          ? current->sockets_.at(key)
                          : open(key, inherited, current == nullptr);
    } catch (const std::system_error&) {
      if (current != nullptr) current->refuse_overlap(key);
      throw;
    }
  }
}

void Sockets::refuse_overlap(const SocketKey& key) const {
  for (const auto& [own, entry] : sockets_) {
    if (own.second != key.second || !overlap(own.first, key.first)) continue;
    throw std::runtime_error(
        fmt::format("cannot listen on {} while listening on {}: that change needs a restart",
                    key.first.text(), own.first.text()));
  }
}

Sockets::Entry Sockets::open(const SocketKey& key, const InheritedSockets& inherited, bool starting) {
  const auto found = std::ranges::find_if(
      inherited.all, [&](const SharedFd& fd) { return net::listens_on(fd->get(), key.first, key.second); });
  const bool is_new = found == inherited.all.end();
  Entry entry{is_new ? std::make_shared<net::Fd>(bind(key, starting ? 25 : 1)) : *found, nullptr};
  if (!is_new) net::prepare_listener(entry.fd->get(), key.second);
  if (key.first.kind == Address::Kind::path && (is_new || !inherited.from_systemd)) {
    entry.file.reset(new SocketFile{key.first.name, is_new});
  }
  return entry;
}

std::vector<SharedFd> Sockets::all() const {
  std::vector<SharedFd> fds;
  fds.reserve(sockets_.size());
  for (const auto& entry : sockets_) fds.push_back(entry.second.fd);
  return fds;
}

void Sockets::own_files(bool owned) {
  for (const auto& entry : sockets_) {
    if (entry.second.file) entry.second.file->owned = owned;
  }
}

}  // namespace ringway::server
