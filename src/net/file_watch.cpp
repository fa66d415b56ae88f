#include "net/file_watch.hpp"

#include <algorithm>
#include <cstring>
#include <deque>
#include <filesystem>

#include <sys/inotify.h>
#include <sys/stat.h>

namespace ringway::net {
namespace {

namespace fs = std::filesystem;

constexpr Duration stillness = 200ms;
// Files that are never still are reported this often, between two writers.
constexpr Duration longest_wait = 5s;
// A writer may keep its file open for good, and truncate() has no close to wait for.
constexpr Duration writer_patience = 60s;
// For what inotify misses: network file systems, a renamed parent, and a user who has no watches left.
constexpr Duration poll_interval = 1s;
constexpr int max_links = 40;  // as in the kernel

constexpr std::uint32_t naming = IN_CREATE | IN_DELETE | IN_MOVED_FROM | IN_MOVED_TO;
constexpr std::uint32_t writing = IN_MODIFY | IN_CLOSE_WRITE;

}  // namespace

FileVersion version_of(const std::string& path) {
  struct stat file{};
  if (::stat(path.c_str(), &file) != 0) return {};
  return {static_cast<std::int64_t>(file.st_dev), static_cast<std::int64_t>(file.st_ino), file.st_size,
          file.st_ctim.tv_sec, file.st_ctim.tv_nsec};
}

FileWatch::FileWatch(std::vector<std::string> paths, std::function<void()> on_change)
    : paths_(std::move(paths)),
      on_change_(std::move(on_change)),
      inotify_(::inotify_init1(IN_NONBLOCK | IN_CLOEXEC)) {
  if (inotify_) watch_ = Loop::current().watch(inotify_.get(), *this);
  follow_paths();
  reported_ = seen_ = versions();
  timer_.expire_in(poll_interval);
}

std::vector<FileVersion> FileWatch::versions() const {
  std::vector<FileVersion> all(paths_.size());
  std::ranges::transform(paths_, all.begin(), version_of);
  return all;
}

void FileWatch::add(const std::string& path, std::string name, std::uint32_t mask) {
  const int watch = ::inotify_add_watch(inotify_.get(), path.c_str(), mask | IN_MASK_ADD);
  if (watch >= 0) entries_.emplace(watch, std::move(name));
}

// Walks the path as the kernel does, and watches each link on the way and the name where it ends.
void FileWatch::follow(const std::string& path) {
  std::error_code error;
  const fs::path whole = fs::absolute(path, error);
  std::deque<fs::path> parts(whole.begin(), whole.end());
  fs::path folder;
  for (int links = 0; !parts.empty() && links <= max_links;) {
    const fs::path name = std::move(parts.front());
    parts.pop_front();
    const fs::path next = folder / name;
    if (const fs::path target = fs::read_symlink(next, error); !error) {
      add(folder, name, naming);
      parts.insert(parts.begin(), target.begin(), target.end());
      ++links;
    } else if (!parts.empty() && fs::is_directory(next, error)) {
      folder = next;
    } else {
      add(folder, name, naming | writing);
      // A file that is mounted by itself tells its folder nothing.
      return add(next, "", writing | IN_ATTRIB);
    }
  }
}

void FileWatch::follow_paths() {
  const std::set<Entry> before = std::exchange(entries_, {});
  for (const std::string& path : paths_) follow(path);
  for (const auto& [watch, name] : before) {
    const auto kept = entries_.lower_bound({watch, ""});
    if (kept == entries_.end() || kept->first != watch) ::inotify_rm_watch(inotify_.get(), watch);
  }
  std::erase_if(being_written_, [&](const Entry& entry) { return !entries_.contains(entry); });
}

void FileWatch::note_event(const Entry& entry, std::uint32_t mask) {
  if ((mask & IN_MODIFY) != 0) {
    being_written_.insert(entry);
    reported_.clear();
  } else if ((mask & IN_ATTRIB) == 0) {
    being_written_.erase(entry);
  }
}

// Returns whether any concerned these files.
bool FileWatch::read_events() {
  bool concerned = false;
  std::array<char, 4096> buffer{};
  for (ssize_t size = 0; (size = ::read(inotify_.get(), buffer.data(), buffer.size())) > 0;) {
    inotify_event event{};
    for (const char* at = buffer.data(); at < buffer.data() + size; at += sizeof event + event.len) {
      std::memcpy(&event, at, sizeof event);
      const Entry entry(event.wd, event.len > 0 ? at + sizeof event : "");
      if ((event.mask & IN_Q_OVERFLOW) != 0) {
        being_written_.clear();
      } else if (entries_.contains(entry)) {
        note_event(entry, event.mask);
      } else {
        continue;
      }
      concerned = true;
    }
  }
  if (concerned) wait_for_stillness();
  return concerned;
}

void FileWatch::wait_for_stillness() {
  follow_paths();
  seen_ = versions();
  if (!changing_since_) changing_since_ = now();
  timer_.expire_at(being_written_.empty() ? std::min(now() + stillness, *changing_since_ + longest_wait)
                                          : now() + writer_patience);
}

void FileWatch::repeat() {
  reported_.clear();
  wait_for_stillness();
}

void FileWatch::look() {
  if (read_events()) return;
  if (versions() != seen_) return wait_for_stillness();
  being_written_.clear();
  changing_since_.reset();
  timer_.expire_in(poll_interval);
  if (std::exchange(reported_, seen_) == seen_) return;
  const auto on_change = on_change_;  // it may destroy this
  on_change();
}

}  // namespace ringway::net
