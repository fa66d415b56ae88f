// A pool and two workers' views of it, without threads, on a clock that the test moves.
#pragma once

#include <set>

#include "config/load.hpp"
#include "fakes.hpp"
#include "telemetry/log.hpp"
#include "upstream/pool.hpp"

namespace ringway::upstream {

struct Rig final : Pool::Host {
  Rig() { log::configure({.level = log::Level::error}); }
  explicit Rig(const std::string& settings) : Rig() { configure(settings, 4); }

  /// With backends b0, b1 and so on, and then the extra ones. Throws Invalid.
  void configure(const std::string& settings, int backends, const std::string& extra = "") {
    std::string yaml = "pools: {p: {health_check: off, " + settings + ", backends: [";
    for (int i = 0; i < backends; ++i) yaml += "{name: b" + std::to_string(i) + ", address: 127.0.0.1:1},";
    pool->configure(PoolPlan(
        config::parse(yaml + extra + "]}}", "f.yaml", config::Purpose::inspect).config.pools.at("p")));
  }

  void publish(const Pool& changed, std::function<void()> applied) override {
    local.update(changed.snapshot());
    other.update(changed.snapshot());
    applied();
  }
  void on_progress() override {}

  std::set<int> keys_of(const std::string& backend) {
    std::set<int> held;
    for (int key = 0; key < 4000; ++key) {
      if (local.select({std::to_string(key)})->name() == backend) held.insert(key);
    }
    return held;
  }

  std::shared_ptr<Pool> create_pool() {
    workers = 2;
    return Pool::create(*this, "p");
  }

  fake::Loop loop;
  std::shared_ptr<Pool> pool = create_pool();
  LocalPool local{pool->link(), 0};
  LocalPool other{pool->link(), 1};
};

}  // namespace ringway::upstream
