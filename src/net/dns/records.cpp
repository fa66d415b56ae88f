// libresolv reads the messages, because c-ares 1.18 leaves out the TTLs of aliases and of SRV records.
#include "net/dns/records.hpp"

#include <algorithm>
#include <array>

#include <arpa/nameser.h>
#include <resolv.h>

#include "base/text.hpp"

namespace ringway::net {
namespace {

void add_service(const ns_msg& message, const ns_rr& record, std::vector<Service>& services) {
  constexpr int numbers_size = 6;
  std::array<char, NS_MAXDNAME> target{};
  if (record.rdlength <= numbers_size ||
      dn_expand(ns_msg_base(message), ns_msg_end(message), record.rdata + numbers_size, target.data(),
                NS_MAXDNAME) < 0)
    return;
  const auto number = [&](int at) { return static_cast<std::uint16_t>(ns_get16(record.rdata + at)); };
  // A target of "." means that there is no such service.
  if (is_host_name(target.data()) && number(4) != 0)
    services.push_back({text::lower(target.data()), number(4), number(0), number(2)});
}

}  // namespace

std::optional<Records> read_records(std::span<const unsigned char> message, RecordType type) {
  ns_msg parsed;
  if (ns_initparse(message.data(), static_cast<int>(message.size()), &parsed) != 0) return std::nullopt;
  Records records;
  for (int i = 0; i < ns_msg_count(parsed, ns_s_an); ++i) {
    ns_rr record;
    if (ns_parserr(&parsed, ns_s_an, i, &record) != 0) return std::nullopt;
    // With its top bit set, a TTL counts as zero (RFC 2181, section 8).
    records.ttl =
        std::min<Duration>(records.ttl, std::chrono::seconds(record.ttl > INT32_MAX ? 0 : record.ttl));
    if (record.type != static_cast<int>(type) || record.rr_class != ns_c_in) continue;
    if (type == RecordType::srv) add_service(parsed, record, records.services);
    if (type == RecordType::a && record.rdlength == NS_INADDRSZ)
      records.addresses.push_back(Ip::from_v4(record.rdata));
    if (type == RecordType::aaaa && record.rdlength == NS_IN6ADDRSZ)
      records.addresses.push_back(Ip::from_v6(record.rdata));
  }
  return records;
}

}  // namespace ringway::net
