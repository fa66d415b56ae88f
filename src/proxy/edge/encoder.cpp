#include "proxy/edge/encoder.hpp"

#include <vector>

#define ZLIB_CONST
#include <utility>

#include <brotli/encode.h>
#include <libdeflate.h>
#include <zlib.h>
#include <zstd.h>

#include "net/spares.hpp"

namespace ringway::proxy {
namespace {

using config::Encoding;
using config::kib;

// A larger window gains little on web pages, and each slow client holds one.
constexpr int window_bits = 17;

auto& output_block() {
  return net::thread_buffer<Encoder, 32 * kib>();
}

class Gzip final : public Encoder {
 public:
  Gzip() : Encoder(Encoding::gzip) {}
  ~Gzip() override { deflateEnd(&stream_); }

  bool encode(std::string_view input, Then then, std::string& out) override {
    if (!std::exchange(is_streaming_, true)) {
      if (then == Then::end) return encode_whole(input, out);
      if (!begin_stream()) return false;
    }
    constexpr std::array modes{Z_NO_FLUSH, Z_SYNC_FLUSH, Z_FINISH};
    auto& block = output_block();
    stream_.next_in = reinterpret_cast<const Bytef*>(input.data());
    stream_.avail_in = static_cast<uInt>(input.size());
    do {
      stream_.next_out = reinterpret_cast<Bytef*>(block.data());
      stream_.avail_out = static_cast<uInt>(block.size());
      if (deflate(&stream_, modes[static_cast<std::size_t>(then)]) == Z_STREAM_ERROR) return false;
      out.append(block.data(), block.size() - stream_.avail_out);
    } while (stream_.avail_out == 0);
    return true;
  }

 private:
  bool begin(int level) override {
    level_ = level;
    is_streaming_ = false;
    return true;
  }

  bool begin_stream() {
    constexpr int with_gzip_header = 16;
    if (stream_level_ == level_) return deflateReset(&stream_) == Z_OK;
    deflateEnd(&stream_);
    const int result =
        deflateInit2(&stream_, level_, Z_DEFLATED, MAX_WBITS + with_gzip_header, 8, Z_DEFAULT_STRATEGY);
    stream_level_ = result == Z_OK ? level_ : 0;
    return result == Z_OK;
  }

  // libdeflate takes about half of zlib's time, but cannot stream.
  bool encode_whole(std::string_view input, std::string& out) const {
    struct Free {
      void operator()(libdeflate_compressor* made) const { libdeflate_free_compressor(made); }
    };
    using Compressor = std::unique_ptr<libdeflate_compressor, Free>;
    thread_local std::array<Compressor, 10> by_level;
    Compressor& compressor = by_level[level_];
    if (!compressor) compressor.reset(libdeflate_alloc_compressor(level_));
    if (!compressor) return false;
    const std::size_t start = out.size();
    out.resize(start + libdeflate_gzip_compress_bound(compressor.get(), input.size()));
    out.resize(start + libdeflate_gzip_compress(compressor.get(), input.data(), input.size(), &out[start],
                                                out.size() - start));
    return out.size() > start;
  }

  z_stream stream_{};
  int stream_level_ = 0;
  int level_ = 0;
  bool is_streaming_ = false;
};

class Zstd final : public Encoder {
 public:
  Zstd() : Encoder(Encoding::zstd) {}
  ~Zstd() override { ZSTD_freeCCtx(context_); }

  bool encode(std::string_view input, Then then, std::string& out) override {
    constexpr std::array modes{ZSTD_e_continue, ZSTD_e_flush, ZSTD_e_end};
    auto& block = output_block();
    ZSTD_inBuffer from{input.data(), input.size(), 0};
    while (true) {
      ZSTD_outBuffer to{block.data(), block.size(), 0};
      const std::size_t left =
          ZSTD_compressStream2(context_, &to, &from, modes[static_cast<std::size_t>(then)]);
      if (ZSTD_isError(left) != 0) return false;
      out.append(block.data(), to.pos);
      if (from.pos == from.size && (then == Then::more || left == 0)) return true;
    }
  }

 private:
  bool begin(int level) override {
    if (context_ == nullptr) return false;
    ZSTD_CCtx_reset(context_, ZSTD_reset_session_only);
    ZSTD_CCtx_setParameter(context_, ZSTD_c_compressionLevel, level);
    ZSTD_CCtx_setParameter(context_, ZSTD_c_windowLog, window_bits);
    ZSTD_CCtx_setParameter(context_, ZSTD_c_hashLog, 16);
    ZSTD_CCtx_setParameter(context_, ZSTD_c_chainLog, 16);
    return true;
  }

  ZSTD_CCtx* context_ = ZSTD_createCCtx();
};

class Brotli final : public Encoder {
 public:
  Brotli() : Encoder(Encoding::br) {}
  ~Brotli() override { BrotliEncoderDestroyInstance(state_); }

  bool encode(std::string_view input, Then then, std::string& out) override {
    constexpr std::array modes{BROTLI_OPERATION_PROCESS, BROTLI_OPERATION_FLUSH, BROTLI_OPERATION_FINISH};
    const auto* next = reinterpret_cast<const std::uint8_t*>(input.data());
    std::size_t left = input.size();
    while (true) {
      std::size_t no_room = 0;  // the output is taken from the encoder's own buffer
      if (BrotliEncoderCompressStream(state_, modes[static_cast<std::size_t>(then)], &left, &next, &no_room,
                                      nullptr, nullptr) == BROTLI_FALSE)
        return false;
      if (left == 0 && BrotliEncoderHasMoreOutput(state_) == BROTLI_FALSE) return true;
      std::size_t size = 0;
      const std::uint8_t* bytes = BrotliEncoderTakeOutput(state_, &size);
      out.append(reinterpret_cast<const char*>(bytes), size);
    }
  }

 private:
  bool begin(int level) override {
    BrotliEncoderDestroyInstance(
        std::exchange(state_, BrotliEncoderCreateInstance(nullptr, nullptr, nullptr)));
    if (state_ == nullptr) return false;
    BrotliEncoderSetParameter(state_, BROTLI_PARAM_QUALITY, static_cast<std::uint32_t>(level));
    // Above a window of 64 KiB, the higher levels take tables of up to 32 MiB.
    BrotliEncoderSetParameter(state_, BROTLI_PARAM_LGWIN, level <= 4 ? window_bits : 16);
    return true;
  }

  BrotliEncoderState* state_ = nullptr;
};

// In the order of Encoding, roughly.
constexpr std::array<std::size_t, 3> memory_held{1280 * kib, 2048 * kib, 272 * kib};
constexpr std::size_t most_memory = 128 * kib * kib;

struct Shelf {
  std::array<std::vector<std::unique_ptr<Encoder>>, 3> spare;
  std::size_t in_use = 0;  // bytes
};
thread_local Shelf shelf;

std::unique_ptr<Encoder> make(Encoding encoding) {
  if (encoding == Encoding::zstd) return std::make_unique<Zstd>();
  if (encoding == Encoding::br) return std::make_unique<Brotli>();
  return std::make_unique<Gzip>();
}

}  // namespace

Encoder::Ptr Encoder::take(Encoding encoding, int level) {
  const auto kind = static_cast<std::size_t>(encoding);
  if (shelf.in_use + memory_held[kind] > most_memory) return nullptr;
  auto& spare = shelf.spare[kind];
  if (spare.empty()) spare.push_back(make(encoding));
  std::unique_ptr<Encoder> encoder = std::move(spare.back());
  spare.pop_back();
  if (!encoder->begin(level)) return nullptr;
  shelf.in_use += memory_held[kind];
  return Ptr(encoder.release());
}

void Encoder::GiveBack::operator()(Encoder* encoder) const {
  constexpr std::size_t most_spare_memory = 8 * kib * kib;
  std::unique_ptr<Encoder> owned(encoder);
  const auto kind = static_cast<std::size_t>(encoder->encoding_);
  shelf.in_use -= memory_held[kind];
  if (shelf.spare[kind].size() < most_spare_memory / memory_held[kind])
    shelf.spare[kind].push_back(std::move(owned));
}

}  // namespace ringway::proxy
