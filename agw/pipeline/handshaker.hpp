#pragma once

#include <array>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <thread>
#include <unordered_map>
#include <vector>

#include "agw/dtls/channel.hpp"
#include "agw/pipeline/association_keys.hpp"
#include "agw/pipeline/bearer.hpp"
#include "agw/pipeline/core.hpp"
#include "common/timer_queue.hpp"

namespace limen::agw::pipeline {

// What the handshakes of one bearer need of all that has been signalled.
struct HandshakePlan {
  dtls::Agreement agreement;
  bool ice = false;
  bool separate_rtcp = false;
  std::array<std::optional<Endpoint>, 2> signalled;  // By component.

  bool operator==(const HandshakePlan&) const = default;
};

// The thread that runs DTLS for every bearer, so that no forwarding core waits for a signature. It
// owns the keys that it makes, and lends them to the cores.
class Handshaker {
 public:
  struct Opening {
    Bearer* bearer;
    io::LocalPort local;
    unsigned core;
    std::shared_ptr<const certificate::Certificate> certificate;
    dtls::Purpose purpose;
  };

  struct Report {
    io::LocalPort local;
    dtls::Failure failure;
  };

  Handshaker(const dtls::Settings& settings, srtp::Engine engine, const PostOffice& post_office,
             std::deque<Core>& cores);
  Handshaker(const Handshaker&) = delete;
  Handshaker& operator=(const Handshaker&) = delete;
  ~Handshaker();

  // The thread keeps off `forwarding_cpus` if it has any other.
  void start(const std::vector<unsigned>& forwarding_cpus);

  // These three return once the thread has obeyed. Close a bearer on its core first.
  void open(const Opening& opening, std::array<AssociationKeys, 2> keys, const HandshakePlan& plan,
            Instant now);
  void replan(const Bearer& bearer, const HandshakePlan& plan);
  void close(const Bearer& bearer);

  // From any thread.
  [[nodiscard]] std::vector<Report> take_reports();
  void collect(Metrics& metrics) const;

  // Reads a mail from each core, and returns how many that was.
  std::size_t turn(Instant now);

 private:
  struct Component {
    std::optional<dtls::Channel> channel;
    Timer timer;
    AssociationKeys keys;
    AssociationKeys::Keys lent;  // Those of `published`, which live until the core lets go of them.
    Bulletin published;
  };

  struct Session {
    Opening opening;
    HandshakePlan plan;
    std::array<Component, 2> components;
    Timer consent_timer;
    bool failed = false;  // In this generation.
  };

  void run();
  void wake_cores();
  void execute(const std::function<void()>& command);
  void replan(Session& session, const HandshakePlan& plan);
  void rest_rtcp(Session& session);
  void close_channel(Session& session, std::size_t index);
  void open_channel(Session& session, std::size_t index);
  void read(const Mail& mail);

  void carry_out(Session& session, std::size_t index, const dtls::Effects& effects);
  void take_up(Session& session, std::size_t index, const dtls::Effects::Establishment& made);
  void fail(Session& session, const dtls::Failure& failure);
  void publish(Session& session, std::size_t index, const std::optional<Endpoint>& peer = {});
  void post(const Session& session, std::size_t index, Mail::Kind kind, const Endpoint& remote,
            dtls::ByteView bytes);
  [[nodiscard]] bool post(const Session& session, std::size_t index, Mail mail);
  void wake(Session& session, std::size_t index);
  void review_consent(Session& session);
  void report(const Session& session, const dtls::Failure& failure);
  void retract_reports(const Session& session, bool also_consent);

  dtls::Context context_;
  srtp::Engine engine_;
  PostOffice post_office_;
  std::deque<Core>& cores_;
  TimerQueue timers_;
  Tally pending_;
  Tally established_;
  std::array<Tally, 5> failures_;                        // By cause.
  std::unordered_map<std::uint64_t, Session> sessions_;  // By the bearer's serial number.
  Mail mail_;
  std::uint64_t cores_to_wake_ = 0;  // A bit for each.
  bool obeying_ = false;

  std::mutex reports_mutex_;
  std::vector<Report> reports_;

  Intercom intercom_;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace limen::agw::pipeline
