// Something that says who a pool's members are, and may change its mind: a name in DNS, a file, or a
// Kubernetes service. One that fails keeps what it last knew.
#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "net/loop/loop.hpp"

namespace ringway::upstream {

class Subscription;

class Source {
 public:
  enum class Kind : std::uint8_t { dns, file, kubernetes };

  Source(const Source&) = delete;

  Kind kind() const { return kind_; }
  const std::string& name() const { return name_; }
  /// Whether it has had a first answer or failure.
  bool settled() const { return settled_; }
  /// Why it is failing. Empty if it is not.
  const std::string& problem() const { return problem_; }
  std::uint64_t failures() const { return failures_; }
  /// For how long a change could have gone unnoticed.
  net::Clock::duration age() const { return live_ ? net::Clock::duration() : net::now() - fresh_at_; }

 protected:
  Source(Kind kind, std::string name) : kind_(kind), name_(std::move(name)) {}
  ~Source() = default;

  /// Tells the subscribers that there is something new.
  void announce();
  /// Logs a problem once, however often it recurs.
  void note_failure(std::string problem);
  void note_success();
  /// A live source is told of changes as they happen, and so does not age.
  void set_live(bool live);

 private:
  friend Subscription;

  Kind kind_;
  std::string name_;
  std::string problem_;
  bool settled_ = false;
  bool live_ = false;
  std::uint64_t failures_ = 0;
  net::Time fresh_at_ = net::now();
  net::List<Subscription> subscribers_;
};

/// Keeps a source going. `on_change` runs later in each turn in which it changed or settled.
class Subscription : public net::Link<> {
 public:
  Subscription(std::shared_ptr<Source> source, net::Task& on_change);
  Subscription(const Subscription&) = delete;
  ~Subscription() { unlink(); }

 private:
  friend Source;

  std::shared_ptr<Source> source_;
  net::Task& on_change_;
};

}  // namespace ringway::upstream
