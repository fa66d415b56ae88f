#include "proxy/edge/password_check.hpp"

#include <algorithm>
#include <condition_variable>
#include <csignal>
#include <list>
#include <map>
#include <set>
#include <thread>

#include <openssl/sha.h>
#include <sys/resource.h>

#include "net/random.hpp"
#include "proxy/edge/password_hash.hpp"

namespace ringway::proxy {

using Question = PasswordCheck::Question;
using Result = PasswordCheck::Result;

struct PasswordCheck::Waiter {
  /// One question, for all who ask it at the same time.
  struct Job {
    Question question;
    std::set<std::shared_ptr<Waiter>> waiters = {};
  };

  net::Loop& loop;
  net::Task* wake;  // this and the result belong to the loop's thread
  std::optional<Result> result = {};
  std::shared_ptr<Job> job = {};
};

namespace {

using Waiter = PasswordCheck::Waiter;
using Job = Waiter::Job;
using JobPtr = std::shared_ptr<Job>;

// Those that have passed lately. The older half is dropped when the newer is full.
class Proofs {
 public:
  bool has(const Proof& proof) {
    if (newer_.contains(proof)) return true;
    if (!older_.contains(proof)) return false;
    add(proof);
    return true;
  }

  void add(const Proof& proof) {
    constexpr std::size_t half = 50'000;
    if (newer_.size() == half) older_ = std::exchange(newer_, {});
    newer_.insert(proof);
  }

 private:
  std::set<Proof> newer_;
  std::set<Proof> older_;
};

thread_local Proofs proven_here;

// Lines that are served in turn, each first come first served within itself.
template <class Name, class Line>
class Turns {
 public:
  std::size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  const Line* find(const Name& name) const {
    const auto found = index_.find(name);
    return found != index_.end() ? &found->second->second : nullptr;
  }

  void change(const Name& name, const auto& edit) {
    const auto [entry, is_new] = index_.try_emplace(name);
    if (is_new) entry->second = lines_.emplace(lines_.end(), name, Line());
    Line& line = entry->second->second;
    size_ -= line.size();
    edit(line);
    size_ += line.size();
    if (!line.empty()) return;
    lines_.erase(entry->second);
    index_.erase(entry);
  }

  /// The line whose turn it is, which then goes last.
  Line& rotate() {
    lines_.splice(lines_.end(), lines_, lines_.begin());
    return lines_.back().second;
  }

 private:
  using Lines = std::list<std::pair<Name, Line>>;

  Lines lines_;
  std::map<Name, typename Lines::iterator> index_;
  std::size_t size_ = 0;
};

class Checker {
 public:
  static Checker& shared() {
    static Checker checker;
    return checker;
  }

  ~Checker() {
    std::unique_lock lock(mutex_);
    stopping_ = true;
    lock.unlock();
    has_work_.notify_all();
  }

  std::optional<Result> ask(Question question, const std::shared_ptr<Waiter>& waiter) {
    const std::lock_guard lock(mutex_);
    if (proven_.has(question.proof)) return Result::right;
    const auto same = jobs_.find(identity_of(question));
    if (same == jobs_.end() && !has_room_for(question)) return Result::too_many;
    waiter->job = same != jobs_.end() ? same->second : add(std::move(question));
    waiter->job->waiters.insert(waiter);
    return std::nullopt;
  }

  void leave(const std::shared_ptr<Waiter>& waiter) {
    const std::lock_guard lock(mutex_);
    const JobPtr job = std::exchange(waiter->job, nullptr);
    if (job && job->waiters.erase(waiter) > 0 && job->waiters.empty() && take_from_line(job))
      jobs_.erase(identity_of(job->question));
  }

 private:
  using Guesses = std::list<JobPtr>;
  using Users = Turns<std::string, Guesses>;

  Checker() {
    const unsigned count = std::clamp(std::thread::hardware_concurrency() / 2, 1U, 4U);
    for (unsigned i = 0; i < count; ++i) threads_.emplace_back([this] { work(); });
  }

  static std::pair<Ip, Proof> identity_of(const Question& question) {
    return {question.client, question.proof};
  }

  bool has_room_for(const Question& question) const {
    constexpr std::size_t most_for_a_user = 64;
    constexpr std::size_t most_for_a_client = 1024;
    constexpr std::size_t most = 16'384;
    const Users* users = waiting_.find(question.client);
    if (users == nullptr) return true;  // bounded by the connections, and no guesser can keep a newcomer out
    const Guesses* guesses = users->find(question.user);
    return (guesses == nullptr || guesses->size() < most_for_a_user) && users->size() < most_for_a_client &&
           waiting_.size() < most;
  }

  void change_line(const Question& question, const auto& edit) {
    waiting_.change(question.client, [&](Users& users) { users.change(question.user, edit); });
  }

  JobPtr add(Question question) {
    auto job = std::make_shared<Job>(Job{std::move(question)});
    jobs_.emplace(identity_of(job->question), job);
    change_line(job->question, [&](Guesses& guesses) { guesses.push_back(job); });
    has_work_.notify_one();
    return job;
  }

  // Returns false if it has been started.
  bool take_from_line(const JobPtr& job) {
    bool found = false;
    change_line(job->question, [&](Guesses& guesses) { found = guesses.remove(job) > 0; });
    return found;
  }

  void work() {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, nullptr);
    pthread_setname_np(pthread_self(), "passwords");
    setpriority(PRIO_PROCESS, 0, getpriority(PRIO_PROCESS, 0) + 5);  // on Linux, only this thread's
    std::unique_lock lock(mutex_);
    while (true) {
      has_work_.wait(lock, [&] { return stopping_ || !waiting_.empty(); });
      if (stopping_) return;
      const JobPtr job = waiting_.rotate().rotate().front();
      take_from_line(job);
      lock.unlock();
      const bool matches = password_matches(job->question.password, job->question.hash);
      lock.lock();
      tell(*job, matches && job->question.user_exists ? Result::right : Result::wrong);
    }
  }

  // A waiter leaves under the same lock before its loop ends.
  void tell(Job& job, Result result) {
    if (result == Result::right) proven_.add(job.question.proof);
    jobs_.erase(identity_of(job.question));
    for (const auto& waiter : std::exchange(job.waiters, {})) {
      waiter->loop.post([waiter, result, proof = job.question.proof] {
        if (result == Result::right) proven_here.add(proof);
        waiter->result = result;
        if (waiter->wake != nullptr) waiter->wake->run_this_turn();
      });
    }
  }

  std::mutex mutex_;
  std::condition_variable has_work_;
  Turns<Ip, Users> waiting_;
  std::map<std::pair<Ip, Proof>, JobPtr> jobs_;  // waiting or under way
  Proofs proven_;
  bool stopping_ = false;
  std::vector<std::jthread> threads_;
};

}  // namespace

Proof proof_of(std::string_view credentials, std::string_view hash) {
  static const std::string secret = [] {
    std::string made;
    net::append_random_token(made);
    return made;
  }();
  thread_local std::string input;
  input.assign(secret).append(hash).append(":").append(credentials);
  Proof proof{};
  SHA256(reinterpret_cast<const unsigned char*>(input.data()), input.size(), proof.data());
  return proof;
}

bool is_proven(const Proof& proof) {
  return proven_here.has(proof);
}

PasswordCheck::PasswordCheck(Question question, net::Task& wake)
    : waiter_(std::make_shared<Waiter>(Waiter{net::Loop::current(), &wake})) {
  const Proof proof = question.proof;
  waiter_->result = Checker::shared().ask(std::move(question), waiter_);
  if (waiter_->result == Result::right) proven_here.add(proof);
}

PasswordCheck::~PasswordCheck() {
  waiter_->wake = nullptr;
  Checker::shared().leave(waiter_);
}

std::optional<Result> PasswordCheck::result() const {
  return waiter_->result;
}

}  // namespace ringway::proxy
