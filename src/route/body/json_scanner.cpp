#include "route/body/json_scanner.hpp"

#include <boost/json/basic_parser_impl.hpp>

namespace ringway::route {

namespace json = boost::json;

struct JsonScanner::Parser {
  // Each member returns whether to go on.
  class Events {
   public:
    static constexpr std::size_t max_object_size = SIZE_MAX;
    static constexpr std::size_t max_array_size = SIZE_MAX;
    static constexpr std::size_t max_key_size = SIZE_MAX;
    static constexpr std::size_t max_string_size = SIZE_MAX;
    using Text = json::string_view;
    using Error = boost::system::error_code;

    explicit Events(JsonScanner& scanner) : scanner_(scanner) {}

    static bool on_document_begin(Error&) { return true; }
    static bool on_document_end(Error&) { return true; }
    static bool on_comment_part(Text, Error&) { return true; }
    static bool on_comment(Text, Error&) { return true; }
    bool on_object_begin(Error&) { return open(false); }
    bool on_array_begin(Error&) { return open(true); }
    bool on_object_end(std::size_t, Error& error) { return close(error); }
    bool on_array_end(std::size_t, Error& error) { return close(error); }
    bool on_key_part(Text part, std::size_t, Error&) { return add_to_name(part); }
    bool on_key(Text part, std::size_t, Error&) { return add_to_name(part); }
    bool on_string_part(Text part, std::size_t, Error& error) { return text(part, error); }
    bool on_string(Text part, std::size_t, Error& error) {
      return text(part, error) && value_end(Type::string, error);
    }
    bool on_number_part(Text part, Error& error) { return text(part, error); }
    bool on_int64(std::int64_t, Text part, Error& error) { return plain(part, error); }
    bool on_uint64(std::uint64_t, Text part, Error& error) { return plain(part, error); }
    bool on_double(double, Text part, Error& error) { return plain(part, error); }
    bool on_bool(bool value, Error& error) { return plain(value ? "true" : "false", error); }
    bool on_null(Error& error) { return value_end(Type::null, error); }

   private:
    bool open(bool array) {
      path_.push_back({array});
      return true;
    }

    bool close(Error& error) {
      path_.pop_back();
      return value_end(Type::container, error);
    }

    bool add_to_name(Text part) {
      path_.back().name.append(part.data(), part.size());
      return true;
    }

    bool plain(Text part, Error& error) {
      return text(part, error) && value_end(Type::number_or_boolean, error);
    }

    bool text(Text part, Error& error) {
      scanner_.on_text(path_, {part.data(), part.size()});
      return go_on(error);
    }

    bool value_end(Type type, Error& error) {
      scanner_.on_value_end(path_, type);
      if (path_.empty()) {
        if (!scanner_.is_done()) scanner_.conclude();
      } else {
        ++path_.back().index;
        path_.back().name.clear();
      }
      return go_on(error);
    }

    bool go_on(Error& error) const {
      if (scanner_.is_done()) error = json::error::extra_data;
      return !scanner_.is_done();
    }

    JsonScanner& scanner_;
    Path path_;
  };

  static json::parse_options options() {
    json::parse_options options;
    options.max_depth = max_depth;
    return options;
  }

  explicit Parser(JsonScanner& scanner) : reader(options(), scanner) {}

  bool write(std::string_view bytes, bool more) {
    boost::system::error_code error;
    reader.write_some(more, bytes.data(), bytes.size(), error);
    return !error;
  }

  json::basic_parser<Events> reader;
  std::string_view byte_order_mark = "\xEF\xBB\xBF";  // what may still come of one
};

JsonScanner::JsonScanner() : parser_(std::make_unique<Parser>(*this)) {}
JsonScanner::~JsonScanner() = default;

void JsonScanner::feed(std::string_view bytes) {
  std::string_view& mark = parser_->byte_order_mark;
  for (; !bytes.empty() && mark.starts_with(bytes.front()); bytes.remove_prefix(1)) mark.remove_prefix(1);
  if (bytes.empty()) return;
  mark = {};
  if (!parser_->write(bytes, true) && !is_done()) conclude();
}

// Whatever is still open has been cut short, even a number that looks whole.
void JsonScanner::end() {
  conclude();
}

}  // namespace ringway::route
