// zstd, brotli and gzip as one kind of stream.
#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "config/stages.hpp"

namespace ringway::proxy {

class Encoder {
 public:
  enum class Then : std::uint8_t {
    more,
    flush,  // the client must be able to decode all so far
    end,
  };

  struct GiveBack {
    void operator()(Encoder* encoder) const;
  };
  using Ptr = std::unique_ptr<Encoder, GiveBack>;

  /// Null if this thread's encoders hold all the memory that they may.
  static Ptr take(config::Encoding encoding, int level);

  Encoder(const Encoder&) = delete;
  virtual ~Encoder() = default;

  /// Appends to `out`. Returns false if the library has failed.
  virtual bool encode(std::string_view input, Then then, std::string& out) = 0;

 protected:
  explicit Encoder(config::Encoding encoding) : encoding_(encoding) {}

 private:
  /// Starts a stream. Returns false if there is no memory for it.
  virtual bool begin(int level) = 0;

  config::Encoding encoding_;
};

}  // namespace ringway::proxy
