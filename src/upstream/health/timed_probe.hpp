// What every kind of probe has: a deadline, and one verdict.
#pragma once

#include "base/formats.hpp"
#include "upstream/health/probe.hpp"

namespace ringway::upstream {

class TimedProbe : public Probe {
 protected:
  using Verdict = ProbeResult::Verdict;

  TimedProbe(Duration timeout, Done done)
      : done_(std::move(done)), patience_([this, timeout] { on_silence(timeout); }) {
    patience_.start(timeout);
  }

  virtual void on_silence(Duration timeout) { fail("no answer in " + duration_text(timeout)); }

  void pass() { done_({Verdict::pass}); }
  void fail(std::string reason) { done_({Verdict::fail, std::move(reason)}); }
  void fail(const http::Failure& failure) {
    done_({failure.fault == http::Fault::shortage ? Verdict::unknown : Verdict::fail, failure.describe()});
  }

  void dispose() override {
    patience_.cancel();
    retire();
  }

 private:
  Done done_;
  net::Patience patience_;
};

}  // namespace ringway::upstream
