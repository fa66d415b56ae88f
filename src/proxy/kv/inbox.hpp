// What a client has sent and Ringway has not used yet. It holds no memory while it is empty.
#pragma once

#include <string>
#include <string_view>
#include <utility>

#include "net/spares.hpp"

namespace ringway::proxy {

class Inbox {
 public:
  bool empty() const { return !bytes_; }
  std::string_view view() const {
    return bytes_ ? std::string_view(*bytes_).substr(used_) : std::string_view();
  }

  void append(std::string_view bytes) {
    if (bytes.empty()) return;
    if (!bytes_) bytes_ = Stock::take();
    // Only once half has been used, so that each byte is moved about once.
    if (2 * used_ > bytes_->size()) bytes_->erase(0, std::exchange(used_, 0));
    *bytes_ += bytes;
  }

  void drop(std::size_t count) {
    constexpr std::size_t most_kept = std::size_t{128} * 1024;
    used_ += count;
    if (!bytes_ || used_ < bytes_->size()) return;
    used_ = 0;
    bytes_->clear();
    if (bytes_->capacity() > most_kept) bytes_->shrink_to_fit();
    bytes_.reset();
  }

  ~Inbox() { drop(view().size()); }

 private:
  using Stock = net::Spares<std::string, 64>;

  Stock::Ptr bytes_;
  std::size_t used_ = 0;
};

}  // namespace ringway::proxy
