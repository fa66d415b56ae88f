#include "config/document.hpp"

#include <array>
#include <sstream>
#include <unordered_map>
#include <unordered_set>

#include <fmt/core.h>
#include <yaml-cpp/eventhandler.h>
#include <yaml-cpp/exceptions.h>
#include <yaml-cpp/parser.h>

#include "base/text.hpp"

namespace ringway::config {
namespace {

constexpr std::size_t max_depth = 64;
// Each value counts as a few bytes and its text, so that aliases cannot multiply either without bound.
constexpr std::size_t bytes_per_value = 16;
constexpr std::size_t max_expanded_size = std::size_t{64} << 20;

Mark mark_of(const YAML::Mark& mark) {
  return {std::max(mark.line, 0), std::max(mark.column, 0)};
}

// yaml-cpp reads a quote that is never closed to the end of the file, without complaint.
bool quote_is_open(std::string_view from_scalar) {
  if (from_scalar.empty() || !text::is_one_of(from_scalar[0], "\"'")) return false;
  const char quote = from_scalar[0];
  for (std::size_t i = 1; i < from_scalar.size(); ++i) {
    if (quote == '"' ? from_scalar[i] == '\\' : from_scalar.substr(i, 2) == "''") {
      ++i;
    } else if (from_scalar[i] == quote) {
      return false;
    }
  }
  return true;
}

class TreeBuilder final : public YAML::EventHandler {
 public:
  TreeBuilder(std::string_view source, Report& report) : source_(source), report_(report) {}

  NodePtr root() const { return root_ ? root_ : std::make_shared<Node>(); }

  void OnDocumentStart(const YAML::Mark& mark) override { document_start_ = mark; }
  void OnDocumentEnd() override {}

  void OnNull(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    // A final "---" opens a document with nothing in it, which loses nothing.
    if (!root_) add(std::make_shared<Node>(Node{Node::Kind::null, mark_of(mark)}), anchor);
  }

  void OnAlias(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    const auto found = anchors_.find(anchor);
    if (found == anchors_.end())
      throw YAML::ParserException(mark, "this alias refers to a value that contains it");
    add(found->second, YAML::NullAnchor);
  }

  void OnScalar(const YAML::Mark& mark, const std::string&, YAML::anchor_t anchor,
                const std::string& value) override {
    refuse_second_document();
    if (quote_is_open(source_.substr(std::min<std::size_t>(mark.pos, source_.size())))) {
      throw YAML::ParserException(mark, "this quote is never closed");
    }
    add(std::make_shared<Node>(Node{.kind = Node::Kind::scalar,
                                    .mark = mark_of(mark),
                                    .text = value,
                                    .size = bytes_per_value + value.size()}),
        anchor);
  }

  void OnSequenceStart(const YAML::Mark& mark, const std::string&, YAML::anchor_t anchor,
                       YAML::EmitterStyle::value) override {
    open(Node::Kind::list, mark, anchor);
  }
  void OnSequenceEnd() override { close(); }

  void OnMapStart(const YAML::Mark& mark, const std::string&, YAML::anchor_t anchor,
                  YAML::EmitterStyle::value) override {
    open(Node::Kind::map, mark, anchor);
  }
  void OnMapEnd() override { close(); }

 private:
  struct Open {
    std::shared_ptr<Node> node;
    YAML::anchor_t anchor;
    YAML::Mark mark;
  };

  void refuse_second_document() const {
    if (root_)
      throw YAML::ParserException(document_start_, "a second document starts here; a file holds one");
  }

  void open(Node::Kind kind, const YAML::Mark& mark, YAML::anchor_t anchor) {
    refuse_second_document();
    if (open_.size() == max_depth) throw YAML::ParserException(mark, "nested past the limit of 64 levels");
    open_.push_back({std::make_shared<Node>(
                         Node{.kind = kind, .mark = mark_of(mark), .size = bytes_per_value, .depth = 1}),
                     anchor, mark});
  }

  void close() {
    const Open done = std::move(open_.back());
    open_.pop_back();
    if (done.node->kind == Node::Kind::map) pair_up(*done.node);
    add(done.node, done.anchor);
  }

  void add(const NodePtr& node, YAML::anchor_t anchor) {
    if (anchor != YAML::NullAnchor) anchors_[anchor] = node;
    if (open_.empty()) {
      root_ = node;
      return;
    }
    Node& parent = *open_.back().node;
    parent.items.push_back(node);
    parent.size += std::max(node->size, bytes_per_value);
    parent.depth = std::max(parent.depth, node->depth + 1);
    if (parent.depth > max_depth)
      throw YAML::ParserException(open_.back().mark, "nested past the limit of 64 levels");
    if (parent.size > max_expanded_size) {
      throw YAML::ParserException(open_.back().mark,
                                  "with its aliases expanded, this is over the limit of 64 MiB");
    }
  }

  // A map's items arrive as key, value, key, value. Its own keys win over those merged in by `<<`.
  void pair_up(Node& map) {
    std::unordered_set<std::string> seen;
    std::vector<NodePtr> merged;
    for (std::size_t i = 0; i + 1 < map.items.size(); i += 2) {
      const Node& key = *map.items[i];
      const NodePtr& value = map.items[i + 1];
      if (key.kind != Node::Kind::scalar) {
        report_.error(key.mark, "a key must be text; an IPv6 address needs quotes, as in \"[::1]:80\"");
      } else if (key.text == "<<") {
        const auto& sources = value->kind == Node::Kind::list ? value->items : std::vector{value};
        merged.insert(merged.end(), sources.begin(), sources.end());
      } else if (seen.insert(key.text).second) {
        map.entries.push_back({key.text, key.mark, value});
      } else {
        report_.error(key.mark, fmt::format("duplicate key \"{}\"", key.text));
      }
    }
    for (const NodePtr& source : merged) {
      if (source->kind != Node::Kind::map)
        report_.error(map.mark, "<< takes a mapping or a list of mappings");
      for (const Node::Entry& entry : source->entries) {
        if (seen.insert(entry.key).second) map.entries.push_back(entry);
      }
    }
    map.items.clear();
  }

  std::string_view source_;
  Report& report_;
  YAML::Mark document_start_;
  NodePtr root_;
  std::vector<Open> open_;
  std::unordered_map<YAML::anchor_t, NodePtr> anchors_;
};

// `key: header: X-User` is not YAML, but it is what people write. Returns the line without that space.
std::string tighten_key(std::string_view line) {
  const std::size_t start = line.find_first_not_of(" -");
  const std::string_view setting = line.substr(std::min(start, line.size()));
  if (!setting.starts_with("key: ") && !setting.starts_with("from: ")) return std::string(line);
  const std::string lowered = text::lower(line);
  std::string result;
  for (std::size_t i = 0; i < line.size(); ++i) {
    const auto ends_here = [&](std::string_view source) {
      return std::string_view(lowered).substr(0, i + 1).ends_with(source);
    };
    if (std::ranges::none_of(std::array{"header: ", "cookie: ", "query: ", "path_segment: "}, ends_here))
      result += line[i];
  }
  return result;
}

bool opens_block(std::string_view line) {
  line = text::trim(line.substr(0, line.find(" #")));
  line = line.substr(0, line.find_last_not_of("+-123456789") + 1);
  return line.ends_with(" |") || line.ends_with(" >");
}

// Leaves the text of block scalars alone. `block` is the indentation of the line that opened one.
std::string tighten_keys(std::string_view source) {
  constexpr std::size_t none = std::string_view::npos;
  std::string result;
  for (std::size_t block = none; !source.empty();) {
    const std::string_view line = text::take_until(source, '\n');
    if (block != none && line.find_first_not_of(' ') > block) {
      result += line;
    } else {
      block = opens_block(line) ? line.find_first_not_of(" -") : none;
      result += tighten_key(line);
    }
    result += '\n';
  }
  return result;
}

std::string advice(std::string_view line) {
  const auto has = [&](std::string_view part) { return line.find(part) != std::string_view::npos; };
  if (line.substr(0, line.find_first_not_of(" \t")).find('\t') != std::string_view::npos) {
    return "; indent with spaces, not tabs";
  }
  if (has("\xC2\xA0")) return "; this line has a no-break space where a plain one belongs";
  if (has("*.")) return "; a name that starts with * needs quotes, as in \"*.example.com\"";
  if (has("]:")) return "; an IPv6 address needs quotes, as in \"[::1]:80\"";
  if (has("${")) return "; inside brackets or braces, ${VAR} needs quotes";
  return {};
}

}  // namespace

NodePtr parse_document(const std::string& source, Report& report) {
  TreeBuilder builder(source, report);
  try {
    std::istringstream stream(source);
    YAML::Parser parser(stream);
    // Bounded, because on some input yaml-cpp finds empty documents for ever.
    constexpr int max_documents = 3;
    int documents = 0;
    while (documents < max_documents && parser.HandleNextDocument(builder)) ++documents;
    if (documents == max_documents) report.error({}, "a second document, or stray text, follows the first");
    return builder.root();
  } catch (const YAML::Exception& error) {
    const Mark mark = mark_of(error.mark);
    const std::string_view line = report.line(mark.line);
    if (tighten_key(line) != line) {
      if (const std::string tight = tighten_keys(source); tight != source) {
        return parse_document(tight, report);
      }
    }
    report.error(mark, error.msg + advice(line));
    return nullptr;
  }
}

}  // namespace ringway::config
