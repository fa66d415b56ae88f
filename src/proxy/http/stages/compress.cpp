#include "proxy/http/stages/compress.hpp"

#include "proxy/edge/negotiation.hpp"
#include "proxy/http/stages/stages.hpp"

namespace ringway::proxy::stages {
namespace {

constexpr std::size_t slice_size = 32 * config::kib;
constexpr std::size_t last_slice_size = 2 * slice_size;  // a whole body is quicker in one piece

Encoder::Ptr negotiate(Transaction& transaction, http::Head& response) {
  const config::Compress& settings = *transaction.line().settings.compress;
  if (http::is_grpc(transaction.request) || !is_compressible(response, settings)) return nullptr;
  vary_by_encoding(response.fields);
  if (response.status == 304) match_weak_tag(response.fields, transaction.request.fields);
  const bool is_part = response.status == 206 || response.fields.find("Content-Range");
  if (!transaction.encoding || response.status == 304 || is_part) return nullptr;
  const bool is_head = transaction.request.method == "HEAD";
  if (!is_head && !response.has_body) return nullptr;

  Encoder::Ptr encoder = is_head ? nullptr : Encoder::take(*transaction.encoding, settings.level);
  if (!is_head && !encoder) {
    transaction.counters().compression_skipped.add();
    return nullptr;
  }
  mark_encoded(response, *transaction.encoding);
  const auto kind = static_cast<std::size_t>(*transaction.encoding);
  transaction.results.encoding = &config::encoding_names[kind];
  transaction.counters().compressed[kind].add();
  return encoder;
}

}  // namespace

Verdict choose_encoding(Transaction& transaction) {
  transaction.encoding = accepted_encoding(transaction.request, *transaction.line().settings.compress);
  return Verdict::go_on;
}

void compress_answer(Transaction& transaction, http::Answer& answer) {
  // It is done in one turn, so the size bounds how long others wait.
  if (answer.body.size() > 8 * slice_size) return;
  const Encoder::Ptr encoder = negotiate(transaction, answer.head);
  if (!encoder) return;
  const std::string plain = std::exchange(answer.body, {});
  if (!encoder->encode(plain, Encoder::Then::end, answer.body))
    answer = http::answer_to({500, "proxy_internal_error", "compression has failed"}, &transaction.request);
  answer.head.length = answer.body.size();
  transaction.counters().compression_input.add(plain.size());
  transaction.counters().compression_output.add(answer.body.size());
}

net::Owned<Compression> Compression::start(Transaction& transaction, http::Head& response, Output& output) {
  Encoder::Ptr encoder = negotiate(transaction, response);
  return net::Owned<Compression>(encoder ? new Compression(std::move(encoder), transaction.counters(), output)
                                         : nullptr);
}

void Compression::add_data(std::string_view bytes) {
  input_.append(bytes);
  schedule();
}

void Compression::add_end(const http::Fields& trailers) {
  remove_digests(trailers_.emplace(trailers));
  schedule();
}

void Compression::set_paused(bool paused) {
  paused_ = paused;
  schedule();
}

void Compression::flush_now() {
  if (!input_.empty()) run();
}

void Compression::dispose() {
  cancel_run();
  encoder_.reset();
  retire();
}

bool Compression::is_behind() const {
  return input_.size() > last_slice_size;
}

void Compression::schedule() {
  if (!is_linked() && !paused_ && encoder_ && (!input_.empty() || trailers_)) run_this_turn();
}

std::string_view Compression::next_part() const {
  if (input_.empty()) return "";
  if (!trailers_ || input_.size() > last_slice_size || input_.front().size() == input_.size())
    return input_.front();
  thread_local std::string rest;
  rest.clear();
  input_.for_each([&](std::string_view bytes) { rest += bytes; });
  return rest;
}

void Compression::run() {
  if (paused_) return;
  thread_local std::string out;
  out.clear();
  std::size_t taken = 0;
  do {
    const std::string_view part = next_part();
    // Whatever the backend has sent reaches the client now, however long it then stays silent.
    const auto then = part.size() < input_.size() ? Encoder::Then::more
                      : trailers_                 ? Encoder::Then::end
                                                  : Encoder::Then::flush;
    if (!encoder_->encode(part, then, out)) return output_.on_compression_failed();
    taken += part.size();
    input_.drop(part.size());
  } while (!input_.empty() && taken < slice_size);
  counters_.compression_input.add(taken);
  counters_.compression_output.add(out.size());

  const bool is_last = input_.empty() && trailers_;
  if (is_last) encoder_.reset();
  if (!input_.empty()) run_next_turn();
  output_.on_compressed(out);
  if (is_last) output_.on_compressed_end(*trailers_);
}

}  // namespace ringway::proxy::stages
