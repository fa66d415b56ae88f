// The key lays out the model servers' caches, so it is a storage format and must never change. It depends on
// what the model reads, and not on how a client spells that: blanks, escapes, the order of members, or
// content as a string or as a list of parts.
#include <algorithm>
#include <array>
#include <utility>

#include <fmt/core.h>

#include "placement/hash.hpp"
#include "route/body/json_scanner.hpp"

namespace ringway::route {
namespace {

class Digest {
 public:
  Digest() { XXH64_reset(&state_, 0); }

  void add(std::string_view bytes) { XXH64_update(&state_, bytes.data(), bytes.size()); }
  std::uint64_t value() const { return XXH64_digest(&state_); }

 private:
  XXH64_state_t state_;
};

class PromptScanner final : public JsonScanner {
 public:
  explicit PromptScanner(std::size_t prefix) : prefix_left_(prefix) {}

 private:
  static bool is_content(const Path& path) {
    if (path.size() < 3 || !path[2].is("content")) return false;
    // A part has one of these. The rest are options, which clients order and move as they like.
    constexpr std::array payloads{"text", "image_url", "url", "data", "file_data", "file_id"};
    return path.size() < 5 || std::ranges::count(payloads, path.back().name) > 0;
  }

  void on_text(const Path& path, std::string_view part) override {
    if (path.empty()) return;
    if (path.size() == 1 && path[0].is("model") && !has_model_) model_.add(part);
    if (start_) return;
    if (path[0].is("prompt")) return add_to_prompt(part);
    if (!path[0].is("messages")) return;
    if (path.size() == 3 && path[2].is("role")) role_ += part;
    if (is_content(path)) content_.add(part);
  }

  void add_to_prompt(std::string_view part) {
    part = part.substr(0, prefix_left_);
    content_.add(part);
    has_text_ = has_text_ || !part.empty();
    prefix_left_ -= part.size();
    if (prefix_left_ == 0) end_start(content_.value());
  }

  void on_value_end(const Path& path, Type type) override {
    if (path.empty()) return start_ ? conclude_with_key() : conclude();
    if (path.size() == 1 && path[0].is("model")) {
      has_model_ = true;
      if (start_) conclude_with_key();
    }
    if (start_) return;
    if (path[0].is("prompt")) {
      if (path.size() > 1 && type == Type::number_or_boolean) add_to_prompt(",");  // a list of tokens
      if (path.size() == 1 && has_text_) end_start(content_.value());
    } else if (path[0].is("messages")) {
      if (path.size() == 2 && !role_.empty()) end_message();
      if (path.size() == 1 && has_text_) end_start(messages_.value());
    }
  }

  void end_message() {
    messages_.add(fmt::format("{}:{:016x}\n", role_, std::exchange(content_, {}).value()));
    has_text_ = true;
    if (std::exchange(role_, {}) == "user") end_start(messages_.value());
  }

  void end_start(std::uint64_t digest) {
    start_ = digest;
    if (has_model_) conclude_with_key();
  }

  void conclude_with_key() { conclude(fmt::format("{:016x}{:016x}", model_.value(), *start_)); }

  std::size_t prefix_left_;
  Digest model_;
  Digest messages_;
  Digest content_;  // of the message that is being read, or of the prompt
  std::string role_;
  std::optional<std::uint64_t> start_;
  bool has_model_ = false;
  bool has_text_ = false;
};

}  // namespace

std::unique_ptr<Scanner> scan_prompt(std::size_t prefix) {
  return std::make_unique<PromptScanner>(prefix);
}

}  // namespace ringway::route
