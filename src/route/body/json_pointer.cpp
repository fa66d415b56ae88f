#include "base/text.hpp"
#include "route/body/json_scanner.hpp"

namespace ringway::route {
namespace {

class PointerScanner final : public JsonScanner {
 public:
  explicit PointerScanner(std::string_view pointer) {
    for (std::size_t i = 0; i < pointer.size(); ++i) {
      if (pointer[i] == '/') {
        tokens_.emplace_back();
      } else if (pointer[i] == '~') {
        tokens_.back().name += pointer[++i] == '0' ? '~' : '/';
      } else {
        tokens_.back().name += pointer[i];
      }
    }
    for (Token& token : tokens_) {
      if (token.name == "0" || !token.name.starts_with('0'))
        token.index = text::to_number<std::size_t>(token.name);
    }
  }

 private:
  struct Token {
    std::string name;
    std::optional<std::size_t> index;
  };

  bool leads_there(const Path& path) const {
    if (path.size() > tokens_.size()) return false;
    return std::equal(path.begin(), path.end(), tokens_.begin(), [](const Step& step, const Token& token) {
      return step.in_array ? step.index == token.index : step.name == token.name;
    });
  }

  void on_text(const Path& path, std::string_view part) override {
    if (path.size() == tokens_.size() && leads_there(path)) text_ += part;
  }

  // Once a value on the way has ended, nothing more can be found in it.
  void on_value_end(const Path& path, Type type) override {
    if (!leads_there(path)) return;
    const bool has_text = path.size() == tokens_.size() && type != Type::null && type != Type::container;
    conclude(has_text ? std::optional(std::move(text_)) : std::nullopt);
  }

  std::vector<Token> tokens_;
  std::string text_;
};

}  // namespace

std::unique_ptr<Scanner> scan_json(std::string_view pointer) {
  return std::make_unique<PointerScanner>(pointer);
}

}  // namespace ringway::route
