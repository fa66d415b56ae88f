#include "proxy/edge/negotiation.hpp"

#include "base/text.hpp"

namespace ringway::proxy {
namespace {

using config::Encoding;

// The items of a list, over all the lines of its field.
void for_each_item(const http::Fields& fields, std::string_view name, const auto& visit) {
  for (std::size_t i = 0; i < fields.size(); ++i) {
    if (!text::iequals(fields[i].name, name)) continue;
    for (std::string_view rest = fields[i].value; !rest.empty();)
      visit(text::trim(text::take_until(rest, ',')));
  }
}

bool lists(const http::Fields& fields, std::string_view name, std::string_view wanted) {
  bool found = false;
  for_each_item(fields, name, [&](std::string_view item) { found = found || text::iequals(item, wanted); });
  return found;
}

double weight_of(std::string_view parameters) {
  parameters = text::trim(parameters);
  if (parameters.empty()) return 1;
  if (!text::istarts_with(parameters, "q=")) return 0;
  const double weight = text::to_number<double>(parameters.substr(2)).value_or(0);
  return weight >= 0 && weight <= 1 ? weight : 0;
}

bool type_matches(std::string_view pattern, std::string_view type) {
  const std::string_view wanted = text::take_until(pattern, '/');
  const std::string_view given = text::take_until(type, '/');
  if (wanted != "*" && !text::iequals(wanted, given)) return false;
  if (!pattern.starts_with('*')) return text::iequals(pattern, type);
  pattern.remove_prefix(1);
  return type.size() >= pattern.size() && text::iequals(type.substr(type.size() - pattern.size()), pattern);
}

bool has_listed_type(std::string_view type, const config::Compress& settings) {
  constexpr std::string_view events = "text/event-stream";
  type = text::trim(type.substr(0, type.find(';')));
  if (text::istarts_with(type, "application/grpc") || text::iequals(type, "multipart/byteranges"))
    return false;
  // Such a stream would hold an encoder for hours, so no wildcard stands for it.
  if (text::iequals(type, events)) return std::ranges::count(settings.types, events) > 0;
  return std::ranges::any_of(settings.types,
                             [&](std::string_view pattern) { return type_matches(pattern, type); });
}

void weaken_tag(http::Fields& response) {
  const auto tag = response.find("ETag");
  if (!tag || tag->starts_with("W/")) return;
  if (!tag->starts_with('"')) return response.remove("ETag");
  response.set("ETag", "W/" + std::string(*tag));
}

}  // namespace

std::optional<Encoding> accepted_encoding(const http::Head& request, const config::Compress& settings) {
  std::array<std::optional<double>, config::encoding_names.size()> weights;
  double of_others = 0;
  double of_identity = 0;
  for_each_item(request.fields, "Accept-Encoding", [&](std::string_view item) {
    std::string_view name = text::trim(text::take_until(item, ';'));
    if (text::iequals(name, "x-gzip")) name = "gzip";
    if (name == "*") of_others = weight_of(item);
    if (text::iequals(name, "identity")) of_identity = weight_of(item);
    for (std::size_t i = 0; i < weights.size(); ++i) {
      if (text::iequals(name, config::encoding_names[i])) weights[i] = weight_of(item);
    }
  });
  const auto weight = [&](Encoding encoding) {
    return weights[static_cast<std::size_t>(encoding)].value_or(of_others);
  };
  const Encoding best = *std::ranges::max_element(settings.algorithms, {}, weight);
  if (weight(best) == 0 || weight(best) < of_identity || request.fields.find("Range") ||
      lists(request.fields, "Cache-Control", "no-transform"))
    return std::nullopt;
  return best;
}

bool is_compressible(const http::Head& response, const config::Compress& settings) {
  const http::Fields& fields = response.fields;
  const auto type = fields.find("Content-Type");
  if (response.status == 304 || response.status == 206) {
    if (type && !has_listed_type(*type, settings)) return false;
  } else if (http::is_bodiless(response.status) || response.status == 205 ||
             response.length.value_or(UINT64_MAX) < std::max<std::size_t>(settings.min_size, 1) ||
             !has_listed_type(type.value_or(""), settings)) {
    return false;
  }
  bool is_encoded = false;
  for_each_item(fields, "Content-Encoding", [&](std::string_view item) {
    is_encoded = is_encoded || !(item.empty() || text::iequals(item, "identity"));
  });
  return !is_encoded && !lists(fields, "Cache-Control", "no-transform");
}

// As one line, because some caches read only one.
void vary_by_encoding(http::Fields& response) {
  if (lists(response, "Vary", "Accept-Encoding") || lists(response, "Vary", "*")) return;
  thread_local std::string names;
  names.clear();
  for_each_item(response, "Vary", [&](std::string_view name) {
    if (!name.empty()) names.append(name).append(", ");
  });
  response.set("Vary", names.append("Accept-Encoding"));
}

void mark_encoded(http::Head& response, Encoding encoding) {
  response.length.reset();
  response.fields.set("Content-Encoding", config::encoding_names[static_cast<std::size_t>(encoding)]);
  response.fields.remove("Accept-Ranges");
  remove_digests(response.fields);
  weaken_tag(response.fields);
}

void match_weak_tag(http::Fields& response, const http::Fields& request) {
  const auto tag = response.find("ETag");
  if (tag && lists(request, "If-None-Match", "W/" + std::string(*tag))) weaken_tag(response);
}

void remove_digests(http::Fields& fields) {
  for (const std::string_view name : {"Content-MD5", "Digest", "Content-Digest", "Repr-Digest"})
    fields.remove(name);
}

}  // namespace ringway::proxy
