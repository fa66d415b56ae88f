// Tells when files have changed, on the current loop. It follows symbolic links, and so sees the swap by
// which Kubernetes updates a mounted ConfigMap or Secret.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "net/fd.hpp"
#include "net/loop/loop.hpp"

namespace ringway::net {

/// Differs once the file that a path leads to has been written, replaced, created or removed.
using FileVersion = std::array<std::int64_t, 5>;
FileVersion version_of(const std::string& path);

/// Create it before reading the files, so that no change falls between the two. They need not exist.
class FileWatch final : private Watch::Owner {
 public:
  /// `on_change` runs once the files have changed and then been still for a moment, and not while a writer
  /// has one open. It may destroy the watch.
  FileWatch(std::vector<std::string> paths, std::function<void()> on_change);
  FileWatch(const FileWatch&) = delete;
  ~FileWatch() = default;

  /// Acts as if the files had just changed.
  void repeat();

 private:
  /// An inotify watch, and a name in its folder. The name is empty where it watches the file itself.
  using Entry = std::pair<int, std::string>;

  void on_ready(Watch::Ready) override { read_events(); }
  bool read_events();
  void note_event(const Entry& entry, std::uint32_t mask);
  void follow_paths();
  void follow(const std::string& path);
  void add(const std::string& path, std::string name, std::uint32_t mask);
  std::vector<FileVersion> versions() const;
  void wait_for_stillness();
  void look();

  std::vector<std::string> paths_;
  std::function<void()> on_change_;
  Fd inotify_;
  Owned<Watch> watch_;
  std::set<Entry> entries_;
  std::set<Entry> being_written_;
  std::vector<FileVersion> seen_;      // at the last look
  std::vector<FileVersion> reported_;  // empty after a write, which timestamps can be too coarse to show
  std::optional<Time> changing_since_;
  Timer timer_{[this] { look(); }};
};

}  // namespace ringway::net
