#include "kv/redis/commands.hpp"

#include "base/text.hpp"

namespace ringway::kv::redis {
namespace {

using More = KeyPlaces::More;

constexpr KeyPlaces first_word{1, 1, 1};
constexpr KeyPlaces two_words{1, 2, 1};
constexpr KeyPlaces all_words{1, -1, 1};
constexpr KeyPlaces pairs{1, -1, 2};

constexpr Command refused(std::string_view why) {
  return {.handling = Handling::refused, .why_refused = why};
}

struct Group {
  Command pattern;
  std::string_view members;  // each NAME or NAME:ARITY
};

// A test compares this with what the real server's COMMAND says.
constexpr auto groups = std::to_array<Group>({
    // Strings, keys, hashes, lists, sets, sorted sets, places, streams, arrays and vector sets.
    {{.keys = first_word},
     "append:3 bitcount:-2 bitfield:-2 bitfield_ro:-2 bitpos:-3 decr:2 decrby:3 delex:-2 delifeq:3 "
     "digest:2 get:2 getbit:3 getdel:2 getex:-2 getrange:4 getset:3 incr:2 incrby:3 incrbyfloat:3 "
     "increx:-2 psetex:4 set:-3 setbit:4 setex:4 setnx:3 setrange:4 strlen:2 substr:4"},
    {{.keys = first_word},
     "dump:2 expire:-3 expireat:-3 expiretime:2 persist:2 pexpire:-3 pexpireat:-3 pexpiretime:2 pttl:2 "
     "restore:-4 ttl:2 type:2"},
    {{.keys = first_word},
     "hdel:-3 hexists:3 hexpire:-6 hexpireat:-6 hexpiretime:-5 hget:3 hgetall:2 hgetdel:-5 hgetex:-5 "
     "hincrby:4 hincrbyfloat:4 hkeys:2 hlen:2 hmget:-3 hmset:-4 hpersist:-5 hpexpire:-6 hpexpireat:-6 "
     "hpexpiretime:-5 hpttl:-5 hrandfield:-2 hscan:-3 hset:-4 hsetex:-6 hsetnx:4 hstrlen:3 httl:-5 hvals:2"},
    {{.keys = first_word},
     "lindex:3 linsert:5 llen:2 lpop:-2 lpos:-3 lpush:-3 lpushx:-3 lrange:4 lrem:4 lset:4 ltrim:4 rpop:-2 "
     "rpush:-3 rpushx:-3"},
    {{.keys = first_word},
     "pfadd:-2 sadd:-3 scard:2 sismember:3 smembers:2 smismember:-3 spop:-2 srandmember:-2 srem:-3 "
     "sscan:-3"},
    {{.keys = first_word},
     "zadd:-4 zcard:2 zcount:4 zincrby:4 zlexcount:4 zmscore:-3 zpopmax:-2 zpopmin:-2 zrandmember:-2 "
     "zrange:-4 zrangebylex:-4 zrangebyscore:-4 zrank:-3 zrem:-3 zremrangebylex:4 zremrangebyrank:4 "
     "zremrangebyscore:4 zrevrange:-4 zrevrangebylex:-4 zrevrangebyscore:-4 zrevrank:-3 zscan:-3 zscore:3"},
    {{.keys = first_word},
     "geoadd:-5 geodist:-4 geohash:-2 geopos:-2 georadius_ro:-6 georadiusbymember_ro:-5 geosearch:-7"},
    {{.keys = first_word},
     "xack:-4 xackdel:-6 xadd:-5 xautoclaim:-6 xcfgset:-2 xclaim:-6 xdel:-3 xdelex:-5 xlen:2 xnack:-7 "
     "xpending:-3 xrange:-4 xrevrange:-4 xsetid:-3 xtrim:-4"},
    {{.keys = first_word},
     "arcount:2 ardel:-3 ardelrange:-4 arget:3 argetrange:4 argrep:-6 arinfo:-2 arinsert:-3 arlastitems:-3 "
     "arlen:2 armget:-3 armset:-4 arnext:2 arop:-5 arring:-4 arscan:-4 arseek:3 arset:-4"},
    {{.keys = first_word},
     "vadd:-5 vcard:2 vdim:2 vemb:-3 vgetattr:3 vinfo:2 vismember:3 vlinks:-3 vrandmember:-2 vrange:-4 "
     "vrem:3 vsetattr:4 vsim:-4"},
    {{.keys = {2, 2, 1}},
     "memory|usage:-3 object|encoding:3 object|freq:3 object|idletime:3 object|refcount:3 xgroup|create:-5 "
     "xgroup|createconsumer:5 xgroup|delconsumer:5 xgroup|destroy:4 xgroup|setid:-5 xinfo|consumers:4 "
     "xinfo|groups:3 xinfo|stream:-3"},

    // Split among backends.
    {{.keys = all_words, .join = Join::list}, "mget:-2"},
    {{.keys = all_words, .join = Join::sum}, "del:-2 exists:-2 touch:-2 unlink:-2"},
    {{.keys = pairs, .join = Join::alike}, "mset:-3"},

    // Several keys, which must share a backend.
    {{.keys = all_words},
     "pfcount:-2 pfmerge:-2 sdiff:-2 sdiffstore:-3 sinter:-2 sinterstore:-3 sunion:-2 sunionstore:-3"},
    {{.keys = pairs}, "msetnx:-3"},
    {{.keys = {2, -1, 1}}, "bitop:-4"},
    {{.keys = two_words},
     "geosearchstore:-8 lcs:-3 lmove:5 rename:3 renamenx:3 rpoplpush:3 smove:4 zrangestore:-5"},
    {{.keys = two_words, .handling = Handling::copy}, "copy:-3"},
    {{.keys = {0, 0, 0, More::counted, 1}},
     "lmpop:-4 sintercard:-3 zdiff:-3 zinter:-3 zintercard:-3 zmpop:-4 zunion:-3"},
    {{.keys = {0, 0, 0, More::counted_pairs, 1}}, "msetex:-4"},
    {{.keys = {0, 0, 0, More::counted, 2}},
     "eval:-3 eval_ro:-3 evalsha:-3 evalsha_ro:-3 fcall:-3 fcall_ro:-3"},
    {{.keys = {1, 1, 1, More::counted, 2}}, "zdiffstore:-4 zinterstore:-4 zunionstore:-4"},
    {{.keys = {1, 1, 1, More::sort, 2}}, "sort:-2 sort_ro:-2"},
    {{.keys = {1, 1, 1, More::radius, 5}}, "georadiusbymember:-5"},
    {{.keys = {1, 1, 1, More::radius, 6}}, "georadius:-6"},

    {{.keys = {1, -2, 1}, .handling = Handling::blocks_by_last}, "blpop:-3 brpop:-3 bzpopmax:-3 bzpopmin:-3"},
    {{.keys = two_words, .handling = Handling::blocks_by_last}, "blmove:6 brpoplpush:4"},
    {{.keys = {0, 0, 0, More::counted, 2}, .handling = Handling::blocks_by_first}, "blmpop:-5 bzmpop:-5"},
    {{.keys = {0, 0, 0, More::streams, 1}, .handling = Handling::blocks_by_option}, "xread:-4 xreadgroup:-7"},

    // A backend that misses a script says NOSCRIPT later, and clients then load it again.
    {{.handling = Handling::broadcast, .join = Join::reachable}, "script|load:3"},
    {{.handling = Handling::broadcast, .join = Join::all_true}, "script|exists:-3"},
    {{.handling = Handling::broadcast, .join = Join::alike},
     "function|delete:3 function|flush:-2 function|load:-3 function|restore:-3 script|flush:-2"},
    {{}, "function|dump:2 function|list:-2 time:1"},
    {{.handling = Handling::family}, "function:-2 memory:-2 object:-2 script:-2 xgroup:-2 xinfo:-2"},
    {{.handling = Handling::local},
     "auth:-2 client:-2 command:-1 echo:2 hello:-1 info:-1 ping:-1 quit:-1 select:2"},
    {{.handling = Handling::transaction}, "discard:1 exec:1 multi:1"},

    {refused("it would change a connection that other clients share"),
     "asking monitor readonly readwrite reset unwatch wait waitaof watch"},
    {refused("a channel has no one backend"),
     "psubscribe publish pubsub punsubscribe spublish ssubscribe subscribe sunsubscribe unsubscribe"},
    {refused("each backend has only some of the keys"),
     "clusterscan dbsize flushall flushdb keys randomkey scan"},
    {refused("there is only one database"), "move swapdb"},
    {refused("it is for one server, so send it there"),
     "acl bgrewriteaof bgsave cluster commandlog config debug failover hotkeys lastsave latency lolwut "
     "migrate module pfdebug pfselftest psync replconf replicaof restore-asking role save shutdown slaveof "
     "slowlog sync trimslots xidmprecord"},
});

class Table {
 public:
  Table() {
    for (const Group& group : groups) {
      for (std::string_view rest = group.members; !rest.empty();) {
        std::string_view member = text::take_until(rest, ' ');
        Command& command = commands_.emplace_back(group.pattern);
        command.name = text::take_until(member, ':');
        command.arity = text::to_number<int>(member).value_or(-1);
      }
    }
    for (const Command& command : commands_) slots_[slot_of(command.name)] = &command;
  }

  std::span<const Command> commands() const { return commands_; }
  const Command* find(std::string_view name) const { return slots_[slot_of(name)]; }

 private:
  // The name's own, or the empty one that it would take.
  std::size_t slot_of(std::string_view name) const {
    constexpr unsigned char case_bit = 0x20;
    std::size_t hash = 0;
    for (const char letter : name) hash = hash * 31 + (static_cast<unsigned char>(letter) | case_bit);
    while (slots_[hash % slots_.size()] != nullptr &&
           !text::iequals(slots_[hash % slots_.size()]->name, name))
      ++hash;
    return hash % slots_.size();
  }

  std::vector<Command> commands_;
  std::array<const Command*, 2048> slots_{};
};

const Table& table() {
  static const Table built;
  return built;
}

constexpr std::size_t most_name_size = 32;

}  // namespace

std::span<const Command> commands() {
  return table().commands();
}

const Command* find_command(std::string_view name) {
  const Command* found = name.size() <= most_name_size ? table().find(name) : nullptr;
  return found != nullptr && std::ranges::count(name, '|') == 0 ? found : nullptr;
}

const Command* find_subcommand(const Command& family, std::string_view name) {
  if (name.size() > most_name_size) return nullptr;
  std::array<char, 2 * most_name_size> full{};
  std::size_t size = family.name.copy(full.data(), family.name.size());
  full[size++] = '|';
  size += name.copy(&full[size], name.size());
  return table().find({full.data(), size});
}

}  // namespace ringway::kv::redis
