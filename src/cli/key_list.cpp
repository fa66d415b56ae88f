#include "cli/key_list.hpp"

#include <array>
#include <cstring>
#include <iostream>
#include <vector>

#include <fcntl.h>
#include <fmt/core.h>
#include <zlib.h>

#include "base/text.hpp"
#include "cli/commands.hpp"
#include "net/fd.hpp"

namespace ringway::cli {
namespace {

constexpr std::size_t longest_line = std::size_t{1} << 20;
constexpr std::size_t block_size = std::size_t{64} * 1024;

class LineSplitter {
 public:
  explicit LineSplitter(const std::function<void(std::string_view)>& visit) : visit_(visit) {}

  // Uses the whole lines. The rest waits for more, unless there is no more.
  void add(std::string_view bytes, bool last) {
    pending_ += bytes;
    if (!started_ && pending_.size() < 2 && !last) return;
    if (!std::exchange(started_, true) && text::is_utf16(pending_)) {
      utf16_mark_ = pending_[0] == '\xFE' || pending_[0] == '\0' ? "\xFE\xFF" : "\xFF\xFE";
    }
    const std::size_t end = last ? pending_.size() : whole_lines();
    const std::string lines =
        utf16_mark_.empty() ? pending_.substr(0, end) : text::decode(utf16_mark_ + pending_.substr(0, end));
    pending_.erase(0, end);
    check_length(pending_.size() / (utf16_mark_.empty() ? 1 : 2));
    for (std::string_view rest = lines; !rest.empty();) {
      const auto length = static_cast<std::size_t>(std::ranges::find_if(rest, is_line_end) - rest.begin());
      std::string_view key = rest.substr(0, length);
      rest.remove_prefix(std::min(length + 1, rest.size()));
      // Files that were joined have a byte-order mark in the middle too.
      if (key.starts_with("\xEF\xBB\xBF")) key.remove_prefix(3);
      check_length(key.size());
      if (!text::trim(key).empty()) visit_(key);
    }
  }

 private:
  static void check_length(std::size_t size) {
    if (size > longest_line)
      throw UsageError("a key is over the limit of 1 MiB; the list takes one key a line");
  }

  static bool is_line_end(char byte) { return byte == '\n' || byte == '\r'; }

  std::size_t whole_lines() const {
    if (utf16_mark_.empty()) return pending_.find_last_of("\r\n") + 1;
    const std::size_t low = utf16_mark_[0] == '\xFE' ? 1 : 0;
    std::size_t end = pending_.size() / 2 * 2;
    while (end > 0 && !(is_line_end(pending_[end - 2 + low]) && pending_[end - 1 - low] == '\0')) end -= 2;
    return end;
  }

  const std::function<void(std::string_view)>& visit_;
  std::string pending_;
  std::string utf16_mark_;
  bool started_ = false;
};

// Passes bytes on, unpacked if they start as gzip does.
class Unpacker {
 public:
  Unpacker(const std::string& path, LineSplitter& lines) : path_(path), lines_(lines) {}
  Unpacker(const Unpacker&) = delete;
  ~Unpacker() { inflateEnd(&stream_); }

  void add(std::string_view bytes, bool last) {
    // A pipe may hand over half of gzip's mark.
    if (!started_ && bytes == gzip_mark.substr(0, 1) && !std::exchange(has_half_mark_, true)) return;
    if (!std::exchange(started_, true)) {
      const std::string start = std::string(gzip_mark.substr(0, has_half_mark_ ? 1 : 0)).append(bytes);
      recognise(start);
      return add(start, last);
    }
    if (!is_gzip_) return lines_.add(bytes, last);
    stream_.next_in = reinterpret_cast<Bytef*>(const_cast<char*>(bytes.data()));
    stream_.avail_in = static_cast<uInt>(bytes.size());
    while (stream_.avail_in > 0 || (result_ == Z_OK && stream_.avail_out == 0)) unpack_some();
    if (last && result_ != Z_STREAM_END) throw UsageError(path_ + " is a gzip file that has been cut short");
    if (last) lines_.add("", true);
  }

 private:
  static constexpr std::string_view gzip_mark = "\x1F\x8B";

  void recognise(std::string_view start) {
    constexpr auto others =
        std::to_array<std::pair<std::string_view, std::string_view>>({{"\x28\xB5\x2F\xFD", "zstd"},
                                                                      {"\xFD"
                                                                       "7zXZ",
                                                                       "xz"},
                                                                      {"BZh91AY&SY", "bzip2"},
                                                                      {"PK\x03\x04", "zip or spreadsheet"}});
    for (const auto& [magic, name] : others) {
      if (start.starts_with(magic))
        throw UsageError(
            fmt::format("{} is a {} file; unpack it or save it as CSV first, or use gzip", path_, name));
    }
    constexpr int only_gzip = MAX_WBITS + 16;
    is_gzip_ = start.starts_with(gzip_mark) && inflateInit2(&stream_, only_gzip) == Z_OK;
  }

  void unpack_some() {
    // Tapes and `dd` pad a file with zeros, which gzip ignores too.
    if (result_ == Z_STREAM_END && *stream_.next_in == 0) {
      ++stream_.next_in;
      --stream_.avail_in;
      return;
    }
    if (result_ == Z_STREAM_END) inflateReset(&stream_);  // rotated logs are often joined
    stream_.next_out = reinterpret_cast<Bytef*>(block_.data());
    stream_.avail_out = static_cast<uInt>(block_.size());
    result_ = inflate(&stream_, Z_NO_FLUSH);
    if (result_ != Z_OK && result_ != Z_STREAM_END && result_ != Z_BUF_ERROR)
      throw UsageError(path_ + " is a damaged gzip file");
    lines_.add({block_.data(), block_.size() - stream_.avail_out}, false);
  }

  const std::string& path_;
  LineSplitter& lines_;
  std::vector<char> block_ = std::vector<char>(block_size);
  z_stream stream_{};
  int result_ = Z_BUF_ERROR;
  bool started_ = false;
  bool has_half_mark_ = false;
  bool is_gzip_ = false;
};

}  // namespace

void for_each_key(const std::string& path, const std::function<void(std::string_view key)>& visit) {
  const net::Fd file(path == "-" ? ::dup(STDIN_FILENO) : ::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  LineSplitter lines(visit);
  Unpacker bytes(path, lines);
  std::vector<char> block(block_size);
  for (ssize_t size = 1; size > 0;) {
    size = file ? ::read(file.get(), block.data(), block.size()) : -1;
    if (size < 0) throw UsageError(fmt::format("cannot read {}: {}", path, std::strerror(errno)));
    bytes.add({block.data(), static_cast<std::size_t>(size)}, size == 0);
    // A program that asks one key at a time is waiting for the answer.
    std::cout.flush();
  }
}

}  // namespace ringway::cli
