#include "import/nginx/parser.hpp"

#include <algorithm>
#include <array>
#include <filesystem>
#include <map>
#include <set>

#include "base/text.hpp"
#include "import/nginx/words.hpp"

namespace ringway::import::nginx {
namespace {

namespace fs = std::filesystem;
using End = Statement::End;

constexpr std::size_t max_depth = 32;
constexpr std::size_t max_directives = 1'000'000;

struct Dump {
  std::string main;
  std::map<std::string, std::string> files;
};

// `nginx -T` writes each file under such a line, after its own messages if they were captured too.
Dump read_dump(std::string_view text) {
  constexpr std::string_view heading = "# configuration file ";
  Dump dump;
  std::string* file = nullptr;
  while (!text.empty()) {
    const std::string_view line = text::take_until(text, '\n');
    const bool is_message = line.starts_with("nginx: ") ||
                            (file == nullptr && (line.empty() || line.find("] ") != std::string_view::npos));
    if (line.starts_with(heading) && line.ends_with(':')) {
      const std::string path =
          fs::path(line.substr(heading.size(), line.size() - heading.size() - 1)).lexically_normal();
      if (file == nullptr) dump.main = path;
      if (dump.files.contains(path))
        import::reject({path}, "the dump has two headings for this file; is one of them a comment?");
      file = &dump.files[path];
    } else if (!is_message && file == nullptr) {
      return {};
    } else if (!is_message) {
      file->append(line).push_back('\n');
    }
  }
  return dump;
}

// These come with nginx, and hold no rules.
bool is_stock_file(const std::string& path) {
  constexpr std::array names{"mime.types", "fastcgi_params", "fastcgi.conf", "uwsgi_params", "scgi_params"};
  return std::ranges::count(names, fs::path(path).filename().string()) > 0;
}

class Parser {
 public:
  Parser(Job& job, const std::string& main) : job_(job), folder_(fs::path(main).parent_path()) {}

  void read_text(Directive& into, const std::string& text, const std::string& path, std::size_t depth) {
    read_.insert(path);
    reject_template(text, {path, 1});
    Words words(text, path);
    if (const Statement last = read_block(into, words, depth); last.end == End::closing)
      import::reject(last.place, "unexpected }");
  }

  bool has_read(const std::string& path) const { return read_.contains(path); }

 private:
  // Returns the brace or the end of the file that stopped it.
  Statement read_block(Directive& into, Words& words, std::size_t depth) {
    while (true) {
      Statement statement = words.next();
      if (statement.words.empty()) return statement;
      Directive directive{statement.words.front(),
                          {statement.words.begin() + 1, statement.words.end()},
                          statement.place,
                          statement.end == End::opening};
      if (++count_ > max_directives) reject(directive, "this is past the limit of 1,000,000 directives");
      if (directive.name == "include") {
        include(into, directive, depth);
        continue;
      }
      if (directive.is_block) read_inside(directive, words, depth + 1);
      into.add(std::move(directive));
    }
  }

  void read_inside(Directive& block, Words& words, std::size_t depth) {
    if (depth > max_depth) reject(block, "blocks are nested past the limit of 32 levels");
    if (block.name.ends_with("_by_lua_block")) return words.skip_lua();
    if (read_block(block, words, depth).end == End::file) reject(block, "this block is never closed");
  }

  // Names start at the main file's folder. For a lone file of conf.d, that is the folder above.
  std::string path_of(const std::string& name, const Place& from) const {
    const std::string beside = (folder_ / name).lexically_normal();
    const std::string above = (folder_ / ".." / name).lexically_normal();
    const std::string last = fs::path(absolute_from(folder_, "x")).parent_path().filename();
    const bool is_fragment = last.ends_with(".d") || last.starts_with("sites-");
    return is_fragment && job_.files.matching(beside, from).empty() &&
                   !job_.files.matching(above, from).empty()
               ? above
               : beside;
  }

  void include(Directive& into, const Directive& directive, std::size_t depth) {
    if (directive.args.size() != 1 || directive.is_block) reject(directive, "it takes one file or pattern");
    if (directive.args[0].find("${") != std::string::npos)
      reject(directive, "this is a template that has not been rendered; render it first");
    const std::string wanted = path_of(directive.args[0], directive.place);
    std::vector<std::string> paths{wanted};
    if (directive.args[0].find_first_of("*?[") != std::string::npos) {
      paths = job_.files.matching(wanted, directive.place);
      if (paths.empty()) job_.findings.note(directive.place, directive.text() + ": no file matches");
    } else if (is_stock_file(wanted) && !job_.files.exists(wanted)) {
      return job_.findings.harmless(
          directive.place, directive.text() + ": it is missing, but nothing that is translated needs it");
    }
    for (const std::string& path : paths) {
      const Files::Inclusion inclusion(job_.files, path, directive.place);
      read_text(into, job_.files.read(path, directive.place), path, depth);
    }
  }

  Job& job_;
  fs::path folder_;
  std::set<std::string> read_;
  std::size_t count_ = 0;
};

}  // namespace

Directive parse(Job& job) {
  Directive root{.name = "main", .place = {job.path}, .is_block = true};
  std::string text = job.files.read(job.path);
  const Dump dump = read_dump(text);
  if (!dump.main.empty()) {
    root.place.file = dump.main;
    text = dump.files.at(dump.main);
    job.files = Files(dump.files);
  }
  const Files::Inclusion inclusion(job.files, root.place.file, root.place);
  Parser parser(job, root.place.file);
  parser.read_text(root, text, root.place.file, 0);
  // The lines under such a heading belong to the file before it.
  for (const auto& file : dump.files) {
    if (!parser.has_read(file.first))
      import::reject({file.first},
                     "nothing in the dump includes this file; if its heading is a comment, remove that");
  }
  return root;
}

}  // namespace ringway::import::nginx
