#include "net/file_watch.hpp"

#include <filesystem>
#include <fstream>

#include <doctest/doctest.h>

namespace ringway::net {
namespace {

namespace fs = std::filesystem;

struct Folder {
  Folder() { fs::create_directory(path); }
  ~Folder() { fs::remove_all(path); }

  void write(const std::string& name, const std::string& text) const { std::ofstream(path / name) << text; }

  // As the kubelet updates a volume.
  void publish(const std::string& version) const {
    fs::create_directory(path / version);
    write(version + "/file", version);
    fs::create_directory_symlink(version, path / "..data_tmp");
    fs::rename(path / "..data_tmp", path / "..data");
  }

  fs::path path = fs::temp_directory_path() / ("ringway-watch-" + std::to_string(::getpid()));
};

// Runs each step after the change that the one before caused. Returns what the file held at each change.
std::vector<std::string> contents_seen(const fs::path& file,
                                       const std::vector<std::function<void()>>& steps) {
  std::vector<std::string> seen;
  const FileWatch watch({file}, [&] {
    std::getline(std::ifstream(file), seen.emplace_back());
    seen.size() < steps.size() ? steps[seen.size()]() : Loop::current().stop();
  });
  Timer limit([] { Loop::current().stop(); });
  limit.expire_in(20s);
  steps.front()();
  Loop::current().run();
  return seen;
}

TEST_CASE("a file watch sees a file appear, change, be replaced and go") {
  const auto loop = make_epoll_loop();
  const Folder folder;
  const fs::path file = folder.path / "file";
  const auto replace = [&] {
    folder.write("new", "c");
    fs::rename(folder.path / "new", file);
  };
  CHECK(contents_seen(file, {[&] { folder.write("file", "a"); }, [&] { folder.write("file", "b"); }, replace,
                             [&] { fs::remove(file); }}) == std::vector<std::string>{"a", "b", "c", ""});
}

TEST_CASE("a file watch follows each swap of a mounted volume") {
  const auto loop = make_epoll_loop();
  const Folder folder;
  folder.publish("v1");
  fs::create_symlink("..data/file", folder.path / "file");
  CHECK(contents_seen(folder.path / "file", {[&] { folder.publish("v2"); }, [&] { folder.publish("v3"); }}) ==
        std::vector<std::string>{"v2", "v3"});
}

TEST_CASE("a file watch waits for a writer that pauses") {
  const auto loop = make_epoll_loop();
  const Folder folder;
  folder.write("file", "old");
  std::ofstream writer;
  Timer finish([&] {
    writer << " and the rest";
    writer.close();
  });
  const auto begin = [&] {
    writer.open(folder.path / "file");
    writer << "half" << std::flush;
    finish.expire_in(600ms);
  };
  CHECK(contents_seen(folder.path / "file", {begin}) == std::vector<std::string>{"half and the rest"});
}

}  // namespace
}  // namespace ringway::net
