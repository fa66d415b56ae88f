// What a placement is made from: backends, an algorithm and its settings.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace ringway {

inline constexpr std::size_t max_backends = 10'000;
inline constexpr std::uint32_t max_weight = 1'000;
inline constexpr std::uint64_t max_ring_points = 16'000'000;
inline constexpr std::uint32_t max_table_size = 5'000'011;

struct Backend {
  std::string name;          ///< Its identity: keys follow the name, whatever the address.
  std::uint32_t weight = 1;  ///< 0 takes no keys.
  std::string zone = {};     ///< Replicas spread over zones. Empty is a zone of its own.
  bool backup = false;       ///< Comes after all the others in every order.
  std::uint32_t id = 0;      ///< For `haproxy_consistent`. 0 numbers it as HAProxy does.
  std::string address = {};  ///< For CompatOptions::hash_key: `IP:PORT`, with IPv6 in brackets.

  bool operator==(const Backend&) const = default;
};

/// The options of the proxies whose placement Ringway reproduces.
struct CompatOptions {
  std::string hash = {};                ///< One of AlgorithmInfo::hashes. Empty is the first.
  std::string hash_tag = {};            ///< `ketama`: the same as Options::hash_tag.
  std::optional<bool> avalanche = {};   ///< HAProxy's. Unset is on only for the ring with an empty `hash`.
  bool mixed_ids = false;               ///< `haproxy_consistent`: the ring of HAProxy 3.0 to 3.2.
  std::uint32_t min_ring_size = 1'024;  ///< `envoy_ring`
  std::uint32_t max_ring_size = 8'388'608;  ///< `envoy_ring`
  /// `haproxy_consistent`: what a backend's points come from. One of `id` (also if empty), `id32`, `addr`,
  /// `addr-port`, and `guid`, which is its name.
  std::string hash_key = {};
  std::uint32_t len = 0;    ///< HAProxy's: hashes only this many bytes of a key. 0 is all.
  std::uint32_t depth = 0;  ///< HAProxy's: a key ends before the slash after this many. 0 is never.
  bool dual_stack = false;  ///< nginx's and HAProxy's: an IPv4 client counts as `::ffff:a.b.c.d`.
  bool binary_ip = false;   ///< nginx's and HAProxy's: a client's address is a key of 4 or 16 bytes.
  /// `haproxy_consistent`: after the owner, an order goes upwards along the ring, as HAProxy's retries do.
  bool redispatch = false;

  bool places_by_address() const { return hash_key == "addr" || hash_key == "addr-port"; }

  bool operator==(const CompatOptions&) const = default;
};

struct Options {
  std::string algorithm = "rendezvous";
  std::uint64_t seed = 0;
  std::uint32_t vnodes = 160;         ///< `ring`: points for each unit of weight.
  std::uint32_t table_size = 65'537;  ///< `maglev` and `envoy_maglev`: a prime.
  CompatOptions compat = {};
  std::string hash_tag = {};  ///< Two characters around the part of a key to hash, under any algorithm.

  bool operator==(const Options&) const = default;
};

struct AlgorithmInfo {
  std::string_view name;
  std::vector<std::string_view> settings = {};  ///< The fields of Options, and `id`, that it reads.
  std::vector<std::string_view> hashes = {};    ///< The choices of CompatOptions::hash.
  bool ordered = false;                         ///< The order of the backend list affects the mapping.
  bool numbered = false;                        ///< Keys follow a backend's place in the list, not its name.
  bool minimal = true;                          ///< A change of health moves only that backend's keys.

  bool reads(std::string_view setting) const;
};

std::vector<const AlgorithmInfo*> algorithms();

/// Null for an unknown name.
const AlgorithmInfo* find_algorithm(std::string_view name);

/// A reason why a placement cannot be built.
struct Problem {
  std::string message;
  std::string_view setting = {};            ///< The field at fault, if there is one.
  std::optional<std::size_t> backend = {};  ///< The backend at fault, if there is one.
};

/// Checks without building any table.
std::vector<Problem> validate(std::span<const Backend> backends, const Options& options);

/// The smallest valid `table_size` that is at least `size`.
std::uint32_t next_prime(std::uint32_t size);

}  // namespace ringway
