// Compresses a response as it streams by, a slice in each turn of the loop, so that other clients go between.
#pragma once

#include "proxy/edge/encoder.hpp"
#include "proxy/http/transaction.hpp"

namespace ringway::proxy::stages {

class Compression final : public net::Pooled<Compression>, private net::Task, private net::Retirable {
 public:
  class Output {
   public:
    /// After each slice, which may have given no bytes yet.
    virtual void on_compressed(std::string_view bytes) = 0;
    virtual void on_compressed_end(const http::Fields& trailers) = 0;
    virtual void on_compression_failed() = 0;

   protected:
    ~Output() = default;
  };

  /// Makes the head right for this client. Null if the body is to go as it is.
  static net::Owned<Compression> start(Transaction& transaction, http::Head& response, Output& output);

  void add_data(std::string_view bytes);
  void add_end(const http::Fields& trailers);
  void set_paused(bool paused);
  /// For a body that is about to be cut off: its last words may say why.
  void flush_now();
  void dispose();

  /// Whether the backend should wait.
  bool is_behind() const;
  bool has_all_input() const { return trailers_.has_value(); }

 private:
  Compression(Encoder::Ptr encoder, StageCounters& counters, Output& output)
      : encoder_(std::move(encoder)), counters_(counters), output_(output) {}

  void schedule();
  std::string_view next_part() const;
  void run() override;

  Encoder::Ptr encoder_;
  StageCounters& counters_;
  Output& output_;
  net::ByteQueue input_;
  std::optional<http::Fields> trailers_;
  bool paused_ = false;
};

/// For an answer that Ringway holds whole.
void compress_answer(Transaction& transaction, http::Answer& answer);

}  // namespace ringway::proxy::stages
