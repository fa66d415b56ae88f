#include "expr/pattern.hpp"

#include <array>
#include <atomic>
#include <mutex>
#include <stdexcept>

#include <re2/re2.h>

#include "base/text.hpp"

namespace ringway::expr {
namespace {

constexpr std::int64_t max_memory = std::int64_t{2} << 20;

std::unique_ptr<const RE2> compile(const std::string& text) {
  RE2::Options options;
  options.set_encoding(RE2::Options::EncodingLatin1);
  options.set_dot_nl(true);
  options.set_log_errors(false);
  options.set_max_mem(max_memory);
  return std::make_unique<const RE2>(text, options);
}

// RE2's versions quote different lengths of what they refuse, so this looks at the pattern itself.
std::string advice(std::string_view pattern) {
  bool in_class = false;
  for (std::string_view rest = pattern; !rest.empty(); rest.remove_prefix(1)) {
    const auto at = [&](auto... starts) { return !in_class && (rest.starts_with(starts) || ...); };
    if (at("(?=", "(?!", "(?<=", "(?<!")) {
      return "RE2 has no look-around; instead, match the surrounding text and take a group of it, or "
             "exclude requests with \"not\" or an earlier route";
    }
    const bool numbered = at("\\") && rest.size() > 1 && rest[1] >= '1' && rest[1] <= '9';
    if (numbered || at("\\k", "\\g", "(?P=")) {
      return "RE2 has no back-references; instead, write the alternatives out, as in aa|bb, or use the "
             "group as {1} in \"format\"";
    }
    if (at("(?>", "++", "*+", "?+"))
      return "RE2 has no atomic groups or possessive repeats, and needs none; write the plain form instead";
    if (rest.front() == '[' || rest.front() == ']') in_class = rest.front() == '[';
    if (rest.front() == '\\' && rest.size() > 1) rest.remove_prefix(1);
  }
  return {};
}

// Other engines name a group (?<name>...), which RE2 accepts only from 2023 on.
std::string with_python_names(std::string_view pattern) {
  std::string out;
  for (std::string_view rest = pattern; !rest.empty();) {
    const bool named = rest.starts_with("(?<") && rest.size() > 3 && !text::is_one_of(rest[3], "=!");
    const std::size_t length = named ? 3 : std::min<std::size_t>(rest.front() == '\\' ? 2 : 1, rest.size());
    out += named ? "(?P<" : rest.substr(0, length);
    rest.remove_prefix(length);
  }
  return out;
}

}  // namespace

// An RE2 takes a lock on its cache for each search, so each thread compiles one of its own on first use.
class Pattern::Compiled {
 public:
  explicit Compiled(std::string_view pattern) : text(pattern), checked(compile(text)) {
    if (checked->error_code() == RE2::ErrorBadPerlOp) checked = compile(with_python_names(text));
  }

  const RE2& for_this_thread() const {
    static std::atomic<std::size_t> threads = 0;
    thread_local const std::size_t thread = threads++;
    Slot& slot = slots_[thread % slots_.size()];
    std::call_once(slot.once, [&] { slot.copy = compile(checked->pattern()); });
    return *slot.copy;
  }

  std::string text;
  std::unique_ptr<const RE2> checked;

 private:
  struct Slot {
    std::once_flag once;
    std::unique_ptr<const RE2> copy;
  };

  mutable std::array<Slot, 64> slots_;
};

Pattern::Pattern(std::string_view text) {
  if (text.size() > max_size) throw std::invalid_argument("a pattern has a limit of 16 KiB");
  compiled_ = std::make_shared<const Compiled>(text);
  const RE2& checked = *compiled_->checked;
  if (checked.ok()) return;
  if (checked.error_code() == RE2::ErrorPatternTooLarge)
    throw std::invalid_argument("compiled, this pattern is over the limit of 2 MiB; use smaller repeats");
  const std::string instead = advice(text);
  throw std::invalid_argument(instead.empty() ? "not a valid pattern: " + checked.error() : instead);
}

const std::string& Pattern::text() const {
  return compiled_->text;
}

std::size_t Pattern::group_count() const {
  return static_cast<std::size_t>(compiled_->checked->NumberOfCapturingGroups());
}

std::optional<std::size_t> Pattern::group_named(const std::string& name) const {
  const auto& names = compiled_->checked->NamedCapturingGroups();
  const auto found = names.find(name);
  return found == names.end() ? std::nullopt : std::optional(static_cast<std::size_t>(found->second));
}

bool Pattern::search(std::string_view text, std::span<std::string_view> groups) const {
  // re2::StringPiece is a class of its own in old versions, and Abseil's string_view in new ones.
  thread_local std::array<re2::StringPiece, max_group + 1> found;
  if (!compiled_->for_this_thread().Match(re2::StringPiece(text.data(), text.size()), 0, text.size(),
                                          RE2::UNANCHORED, found.data(), static_cast<int>(groups.size()))) {
    return false;
  }
  for (std::size_t i = 0; i < groups.size(); ++i)
    groups[i] = found[i].empty() ? text.substr(0, 0) : std::string_view(found[i].data(), found[i].size());
  return true;
}

}  // namespace ringway::expr
