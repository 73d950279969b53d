#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <unordered_map>
#include <vector>

#include "agw/context/attachment.hpp"
#include "agw/context/census.hpp"
#include "agw/context/error.hpp"
#include "agw/context/events.hpp"
#include "agw/context/forwarder.hpp"
#include "agw/context/journal.hpp"
#include "agw/context/sdes_keys.hpp"
#include "common/timer_queue.hpp"

namespace limen::agw::context {

// What all terminations share. It outlives them.
struct Environment {
  std::vector<io::Realm> realms;
  Planes planes;
  const srtp::Engine& engine;
  TimerQueue& timers;
  std::function<void(const Notification&)> notify;
  Journal journal;
  SendingKeys sending_keys;
  // Those with a handshake or a connection.
  std::unordered_map<Attachment::Handle, Termination*, Attachment::HandleHash> may_fail;
  Census census;
};

// One end of a context: the descriptors in force, and the events that were asked for.
class Termination {
 public:
  // `context` outlives it. It has no ports until open() succeeds.
  Termination(Environment& environment, const ContextId& context, const AddCommand& command,
              std::size_t realm);
  Termination(const Termination&) = delete;
  Termination& operator=(const Termination&) = delete;
  ~Termination();

  // `peer` is the context's other termination, and `lender` the one of `bundle_with`, if any.
  [[nodiscard]] Outcome<void> open(const AddCommand& command, const Termination* peer,
                                   const Termination* lender);
  // In place of open(). `lender` is a user of the same bearer that has been resumed, if any.
  [[nodiscard]] Outcome<void> resume(const SavedTermination& saved, const Termination* peer,
                                     const Termination* lender);
  [[nodiscard]] Outcome<void> modify(const ModifyCommand& command);
  // Frees its ports. Only the destructor may follow.
  [[nodiscard]] TerminationState close();

  [[nodiscard]] std::uint32_t number() const { return number_; }
  [[nodiscard]] bool was_made_by(const AddCommand& command) const {
    return command.digest == add_digest_;
  }
  [[nodiscard]] LocalConnectionPoint local() const;
  [[nodiscard]] TerminationState state() const;
  [[nodiscard]] Instant last_activity() const;

  [[nodiscard]] SavedTermination saved() const;
  // Those of its bearer's other users.
  [[nodiscard]] std::vector<ContextId> bundled_contexts() const;
  [[nodiscard]] std::vector<std::shared_ptr<const void>> hold_keys() const { return keys_.hold(); }

  // Notifies once each time the keys of a direction have run out.
  void check_key_expiry();
  // Tells each user of its bearer, unless the report is of an earlier generation.
  void fail(const FailureReport& report);
  // What it has notified that is still so.
  [[nodiscard]] std::vector<Notification> standing_notifications() const;

 private:
  [[nodiscard]] Outcome<void> choose_bearer(const AddCommand& command, const Termination* lender);
  [[nodiscard]] Outcome<Attachment::Change> prepare(const Descriptors& descriptors,
                                                    bool rekey) const;
  [[nodiscard]] Outcome<void> resume_bearer(const SavedTermination& saved,
                                            const Termination* lender);
  [[nodiscard]] Outcome<void> attach(const Attachment::Change& initial, const Termination* peer,
                                     const Termination* lender,
                                     const std::optional<Endpoint>& resumed_at);
  void commit(Attachment::Change change);
  [[nodiscard]] TerminationState describe(const pipeline::TerminationStatus& status) const;
  [[nodiscard]] Notification notification(Observed event) const;

  void request(const RequestedEvents& events);
  void schedule_heartbeat(std::optional<Duration> delay);
  void check_inactivity();
  // To each user of its bearer that has one to report.
  void notify_failure() const;
  // The bearer's failure, if it has one that this termination was asked to report.
  [[nodiscard]] std::optional<Notification> failure_notification() const;

  Environment& environment_;
  const ContextId& context_;
  std::uint32_t number_;
  Digest add_digest_;
  std::size_t realm_;
  TransportProtocol transport_;
  bool ipv4_ = true;
  bundle::Member member_ = 0;  // Among the users of its bearer.
  std::shared_ptr<Bearer> bearer_;
  std::unique_ptr<Attachment> attachment_;

  std::uint64_t sequence_ = 0;
  pipeline::LocalControl control_;
  SdesKeys keys_;
  bool keys_expired_ = false;
  bool fingerprint_requested_ = false;
  std::unique_ptr<bundle::Media> bundled_;

  RequestedEvents events_;
  Timer heartbeat_timer_;
  Timer inactivity_timer_;
  std::optional<Instant> silent_since_;  // The last activity, while inactivity stands notified.
};

}  // namespace limen::agw::context
