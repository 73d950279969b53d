#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "alg/media/origin.hpp"
#include "alg/media/sdp.hpp"
#include "alg/media/stream.hpp"
#include "alg/media/terms.hpp"

namespace limen::alg::iq {
class SavedContexts;
}

namespace limen::alg::media {

struct Transaction {
  Side client = Side::kAccess;
  std::string method;
  std::uint32_t cseq = 0;

  // An ACK counts with its INVITE.
  [[nodiscard]] static Transaction of(const Signal& signal);
  bool operator==(const Transaction&) const = default;
};

// One description as it came and as it went on.
struct Translation {
  std::shared_ptr<const sdp::Description> received;
  std::shared_ptr<const sdp::Description> sent;
};

// The offer/answer state of one dialog (RFC 6337). It is a value: a fork starts as a copy of the
// state after the first INVITE, and a signal is tried on a copy that is kept only if all goes well.
class Dialog {
 public:
  enum class Role : std::uint8_t {
    kNone,  // No SDP.
    kOffer,
    kAnswer,  // Also one that replaces an earlier answer to the same INVITE.
    kRepeat,  // SDP that changes nothing.
  };

  // For any signal but a failure response. `description` is null without SDP.
  [[nodiscard]] Verdict<Role> role_of(const Signal& signal,
                                      const sdp::Description* description) const;

  [[nodiscard]] const Streams& established() const { return agreement_.streams; }
  [[nodiscard]] Streams& established() { return agreement_.streams; }
  // Of the latest offer, where the role is kAnswer.
  [[nodiscard]] const Streams& offered() const { return offer_->streams; }
  // What to send for a kRepeat. Null if that side has never had a description.
  [[nodiscard]] std::shared_ptr<const sdp::Description> repetition(
      Side to, const sdp::Description& received) const;

  [[nodiscard]] Origin& origin(Side to) { return origins_[to]; }

  // Moves on by a signal that passed. `streams` are those of its offer or answer.
  void advance(const Signal& signal, Role role, Streams streams, const Translation& translation);
  // Returns to the state before the transaction. A re-INVITE takes with it the exchanges that
  // PRACK and UPDATE made inside it (RFC 3261 14.1, RFC 6141 3.3).
  void roll_back(const Transaction& transaction);
  void release_contexts();
  // Takes back the contexts that it shared with the fork that has had the media.
  void inherit_contexts(const Dialog& former);

  [[nodiscard]] bool negotiating() const { return offer_ || invite_; }
  // An INVITE is open, and its failure would undo what has been agreed since.
  [[nodiscard]] bool inviting() const { return invite_.has_value(); }
  void describe(state::Archive& field, iq::SavedContexts& contexts);

 private:
  struct Agreement {
    Streams streams;
    PerSide<std::shared_ptr<const sdp::Description>> sent;
  };
  struct Offer {
    Transaction carrier;
    Side from = Side::kAccess;
    Streams streams;
    std::shared_ptr<const sdp::Description> sent;
    bool answered = false;

    [[nodiscard]] bool came_in_response() const { return from != carrier.client; }
  };
  // An INVITE that has no final response yet.
  struct Invite {
    Transaction transaction;
    bool wants_offer = false;
    Agreement before;
    Translation response;  // The latest SDP in its responses.
  };

  [[nodiscard]] bool awaits_answer() const { return offer_ && !offer_->answered; }
  [[nodiscard]] bool repeats_response(const sdp::Description& description) const;
  [[nodiscard]] Verdict<Role> role_of_request(const Signal& signal, bool has_sdp) const;
  [[nodiscard]] Verdict<Role> role_of_response(const Signal& signal,
                                               const sdp::Description* description) const;
  [[nodiscard]] Verdict<Role> missing_answer() const;
  void agree(Streams streams, const Translation& answer);

  Agreement agreement_;
  PerSide<Origin> origins_;  // A rollback leaves them: what was sent has been seen.
  std::optional<Offer> offer_;
  std::optional<Invite> invite_;
};

}  // namespace limen::alg::media
