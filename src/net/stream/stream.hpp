// A connection as its user sees it, plain or TLS, on either engine: it delivers the bytes that have
// come, takes bytes to send, and can be paused. It never calls its handler from inside a call to it.
#pragma once

#include <string>
#include <string_view>
#include <system_error>

#include "net/loop/loop.hpp"

namespace ringway::net {

class Stream : public Retirable, protected Task {
 public:
  class Handler {
   public:
    /// Returns how many bytes it used. The rest is offered again: at once if it used some, and
    /// otherwise when more has come or after resume().
    virtual std::size_t on_data(std::string_view bytes) = 0;
    /// The peer will send no more. It may still read.
    virtual void on_end() = 0;
    /// Connecting or receiving failed. Nothing more will happen.
    virtual void on_error(std::error_code error) = 0;
    /// The connection is established, or all that was written has gone out.
    virtual void on_writable() {}
    /// Output is discarded from now on. What the peer sent before can still be read.
    virtual void on_send_failed(std::error_code error) { on_error(error); }
    /// Bytes went straight to the sink of splice_to().
    virtual void on_spliced(std::size_t /*count*/) {}
    /// How many more may go that way.
    virtual std::size_t splice_allowance() const { return SIZE_MAX; }

   protected:
    ~Handler() = default;
  };

  /// The new handler is offered what the last one left, and told of an end that has already come.
  void set_handler(Handler& handler);

  void pause();
  void resume();

  /// Copies the bytes. All writes of one turn leave together.
  virtual void write(std::string_view bytes) = 0;
  /// Ends the output once it has all gone out.
  virtual void shutdown() = 0;
  /// Makes dispose() drop the output and reset the connection, so that the peer sees an error.
  virtual void abort() = 0;
  /// Lets bulk input bypass user space, if both streams can. Null ends that, before the sink is disposed.
  virtual void splice_to(Stream* /*sink*/) {}
  /// Makes a peer that vanishes without a word end in on_error(). An accepted connection needs no such call.
  virtual void probe_when_silent() {}
  /// Sends what it can without waiting, and closes.
  void dispose();

  virtual bool established() const = 0;
  /// Bytes written that the kernel has not taken yet.
  virtual std::size_t backlog() const = 0;
  /// Whether the writer should wait for on_writable().
  virtual bool congested() const = 0;
  /// Grows whenever bytes may have reached the peer.
  virtual std::uint64_t sent_total() const = 0;
  /// When the peer last took bytes, which can be long after the last write. Costs a system call.
  virtual Time last_sent() const = 0;

 protected:
  static constexpr std::size_t congestion_mark = std::size_t{32} * 1024;

  void deliver(std::string_view bytes);
  /// No error is an orderly end. Either comes after the bytes still held.
  void deliver_end(std::error_code error = {});

  /// Null once disposed.
  Handler* handler() const { return handler_; }
  bool wants_input() const { return handler_ != nullptr && !paused_ && input_ == Input::open; }
  bool input_ended() const { return input_ != Input::open; }
  bool holds_input() const { return held_ != nullptr; }
  std::size_t held_size() const { return held_ ? held_->size() : 0; }

 private:
  enum class Input : std::uint8_t { open, ending, ended };

  void run() final;
  std::size_t offer(std::string_view bytes);
  void offer_held();

  /// Called late in a turn after run_this_turn(), to send and to follow wants_input().
  virtual void work() = 0;
  /// Releases the connection, and retires this when that is safe.
  virtual void close() = 0;

  Handler* handler_ = nullptr;
  std::unique_ptr<std::string> held_;  // null if there is none, which keeps an idle connection small
  std::error_code end_error_;
  Input input_ = Input::open;
  bool paused_ = false;
  bool offer_due_ = false;
};

using StreamPtr = Owned<Stream>;

}  // namespace ringway::net
