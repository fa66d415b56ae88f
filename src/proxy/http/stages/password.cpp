// Basic authentication (RFC 7617) against an htpasswd file.
#include "base/text.hpp"
#include "proxy/edge/password_check.hpp"
#include "proxy/edge/password_hash.hpp"
#include "proxy/edge/user_file.hpp"
#include "proxy/http/stages/stages.hpp"

namespace ringway::proxy::stages {
namespace {

struct Login final : StageState {
  Login(std::string_view user, PasswordCheck::Question question, net::Task& wake)
      : user(user), check(std::move(question), wake) {}

  std::string user;
  PasswordCheck check;
};

// USER:PASSWORD. With a second field, the backend might believe another user than the one that was checked.
std::optional<std::string> credentials_of(const http::Fields& fields) {
  constexpr std::size_t longest = 2048;
  std::string_view value;
  std::size_t count = 0;
  for (std::size_t i = 0; i < fields.size(); ++i) {
    if (!text::iequals(fields[i].name, "Authorization")) continue;
    value = fields[i].value;
    ++count;
  }
  if (count != 1 || value.size() > longest || !text::iequals(text::take_until(value, ' '), "Basic"))
    return std::nullopt;
  auto credentials = decode_base64(text::trim(value));
  return credentials && text::is_one_of(':', *credentials) ? credentials : std::nullopt;
}

Verdict admit(Transaction& transaction, std::string_view user) {
  transaction.establish_identity().add("user", user);
  transaction.note(Authenticated::admitted);
  return Verdict::go_on;
}

Verdict challenge(Transaction& transaction) {
  transaction.note(Authenticated::denied);
  transaction.refuse({401, "http_request_denied", "the request needs a valid user and password",
                      http::GrpcStatus::unauthenticated});
  std::string field = "Basic realm=\"";
  for (const char letter : transaction.line().settings.auth->realm)
    field.append(text::is_one_of(letter, "\"\\") ? "\\" : "") += letter;
  transaction.answer->head.fields.add("WWW-Authenticate", field + R"(", charset="UTF-8")");
  return Verdict::answer;
}

Verdict conclude(Transaction& transaction, const Login& login) {
  const auto result = login.check.result();
  if (!result) return Verdict::hold;
  if (result == PasswordCheck::Result::right) return admit(transaction, login.user);
  if (result == PasswordCheck::Result::wrong) return challenge(transaction);
  transaction.note(Authenticated::busy);
  transaction.refuse({429, "http_request_denied",
                      "too many of this client's passwords are waiting to be checked",
                      http::GrpcStatus::resource_exhausted});
  transaction.answer->head.fields.add("Retry-After", "1");
  return Verdict::answer;
}

}  // namespace

Verdict check_password(Transaction& transaction) {
  if (transaction.waiting) return conclude(transaction, static_cast<Login&>(*transaction.waiting));
  const auto credentials = credentials_of(transaction.request.fields);
  if (!credentials) return challenge(transaction);
  std::string_view password = *credentials;
  const std::string_view user = text::take_until(password, ':');
  const UserFile& users = *transaction.line().users;
  const std::string* known = users.hash_of(user);
  // The decoy may be the hash that this user had before a reload, and must not revive what was proven then.
  const Proof proof = proof_of(*credentials, known != nullptr ? *known : "");
  if (is_proven(proof)) return admit(transaction, user);

  PasswordCheck::Question question{client_network(transaction.view.client().value_or(Ip{})),
                                   std::string(user),
                                   known != nullptr,
                                   std::string(password),
                                   known != nullptr ? *known : users.decoy(),
                                   proof};
  transaction.waiting = std::make_unique<Login>(user, std::move(question), transaction.wake);
  const Login& login = static_cast<Login&>(*transaction.waiting);
  if (!login.check.result()) transaction.counters().password_checks.add();
  return conclude(transaction, login);
}

}  // namespace ringway::proxy::stages
