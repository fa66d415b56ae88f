#include "route/body/body_keys.hpp"

#include <algorithm>

#include "base/text.hpp"
#include "http/answer.hpp"

namespace ringway::route {
namespace {

std::unique_ptr<Scanner> make_scanner(const expr::Source& source, const http::Head& request) {
  constexpr std::size_t usual_prompt_prefix = 256;
  // A gRPC client may wait for the server before it sends anything.
  if (http::is_grpc(request) ||
      !text::iequals(request.fields.find("Content-Encoding").value_or("identity"), "identity"))
    return nullptr;
  if (source.kind == expr::Source::Kind::json) return scan_json(source.name);
  if (source.kind == expr::Source::Kind::prompt)
    return scan_prompt(source.segment != 0 ? source.segment : usual_prompt_prefix);
  return scan_form(source.name, request.fields.find("Content-Type").value_or(""));
}

}  // namespace

BodyKeys::BodyKeys(std::span<const expr::Source> sources, const http::Head& request, std::size_t limit)
    : sources_(sources), limit_(limit) {
  for (const expr::Source& source : sources) scanners_.push_back(make_scanner(source, request));
}

template <class Visit>
void BodyKeys::for_each_open(Visit visit) {
  for (const auto& scanner : scanners_) {
    if (scanner && !scanner->is_done()) visit(*scanner);
  }
}

void BodyKeys::feed(std::string_view bytes) {
  const std::string_view allowed = bytes.substr(0, limit_ - read_);
  read_ += allowed.size();
  for_each_open([&](Scanner& scanner) { scanner.feed(allowed); });
  if (allowed.size() == bytes.size()) return;
  for_each_open([&](Scanner& scanner) {
    hit_limit_ = true;
    scanner.conclude();
  });
}

void BodyKeys::end() {
  for_each_open([](Scanner& scanner) { scanner.end(); });
}

bool BodyKeys::is_needed_by(const config::KeyRule& rule, const expr::Subject& subject) const {
  thread_local std::string text;
  was_asked_too_early_ = false;
  for (const expr::Value& choice : rule) {
    text.clear();
    if (choice.append(text, subject) || was_asked_too_early_) break;
  }
  return was_asked_too_early_;
}

const Scanner* BodyKeys::scanner_for(const expr::Source& source) const {
  const auto found = std::ranges::find(sources_, source);
  return found != sources_.end() ? scanners_[found - sources_.begin()].get() : nullptr;
}

bool BodyKeys::append(std::string& out, const expr::Source& source) const {
  const Scanner* scanner = scanner_for(source);
  if (scanner == nullptr) return false;
  if (!scanner->is_done()) was_asked_too_early_ = true;
  if (scanner->found()) out += *scanner->found();
  return scanner->found().has_value();
}

bool BodyKeys::has_found_any() const {
  return std::ranges::any_of(scanners_, [](const auto& scanner) { return scanner && scanner->found(); });
}

}  // namespace ringway::route
