#include "upstream/health/step_probe.hpp"

#include <fmt/core.h>

#include "upstream/health/timed_probe.hpp"

namespace ringway::upstream {
namespace {

constexpr std::size_t most_heard = std::size_t{64} * 1024;

class StepProbe final : public TimedProbe, private net::Stream::Handler {
 public:
  StepProbe(const config::HealthCheck& check, net::StreamPtr stream, Done done)
      : TimedProbe(check.timeout, std::move(done)), steps_(check.steps), stream_(std::move(stream)) {
    stream_->set_handler(*this);
    advance();
  }

 private:
  // Returns whether all steps are done.
  bool advance() {
    for (; next_ < steps_.size(); ++next_) {
      const auto& [bytes, expected] = steps_[next_];
      if (expected && (heard_.empty() || !expected->search(heard_))) return false;
      if (expected) continue;
      heard_.clear();
      stream_->write(bytes);
    }
    return true;
  }

  void on_writable() override {
    if (next_ == steps_.size()) pass();
  }

  std::size_t on_data(std::string_view bytes) override {
    heard_ += bytes.substr(0, most_heard - heard_.size());
    if (advance()) {
      pass();
    } else if (heard_.size() == most_heard) {
      on_end();
    }
    return bytes.size();
  }

  void on_end() override { next_ == steps_.size() ? pass() : fail(unmet()); }
  void on_error(std::error_code error) override { fail(http::Failure::of(*stream_, error)); }
  void on_silence(Duration timeout) override { heard_.empty() ? TimedProbe::on_silence(timeout) : on_end(); }

  std::string unmet() const {
    return fmt::format("the answer does not match {}", steps_[next_].expect->text());
  }

  void dispose() override {
    stream_.reset();
    TimedProbe::dispose();
  }

  std::vector<config::HealthCheck::Step> steps_;
  std::size_t next_ = 0;
  std::string heard_;  // since the last thing was sent
  net::StreamPtr stream_;
};

}  // namespace

net::Owned<Probe> start_step_probe(const config::HealthCheck& check, net::StreamPtr stream,
                                   Probe::Done done) {
  return net::Owned<Probe>(new StepProbe(check, std::move(stream), std::move(done)));
}

}  // namespace ringway::upstream
