// Dialogs as `state_dir` keeps them, and what a restart makes of them. A set is saved before each
// of its messages goes on, so no peer knows of more than its record does.

#include "alg/sip/saved.hpp"

#include <algorithm>

#include "alg/proxy/proxy.hpp"
#include "common/log.hpp"
#include "common/state/store.hpp"

namespace limen::alg::proxy {
namespace {

constexpr std::string_view kDialogRecords = "dialog/";
constexpr std::string_view kRestarted = "the edge restarted";

// What a set is made from. DialogSet::describe has the other numbers.
struct SavedOrigin {
  DialogSet::Origin origin;
  std::string phone;  // The key of its record.
  std::string call_id;

  void describe(state::Archive& field) {
    field(1, call_id);
    field(2, phone);
    field(3, origin.caller);
    field(4, origin.aor);
    field(5, origin.emergency);
    field(6, origin.icid);
  }
};

struct SavedMedia {
  std::optional<std::string> session;  // Present for a call. Empty until that is set up.

  void describe(state::Archive& field) { field(7, session); }
};

}  // namespace

// An ACK's body is left out: a 2xx that is repeated after a restart finds no transaction.
void describe(state::Archive& field, Dialog::Ack& ack) { field(1, ack.cseq); }

void describe(state::Archive& field, Dialog& dialog) {
  field(1, dialog.state);
  field(2, dialog.party);
  field(3, dialog.target);
  field(4, dialog.cseq);
  field(5, dialog.ack);
  field(6, dialog.route);
  field(7, dialog.session_ends_at);
  field(8, dialog.transfer_pending);
  field(9, dialog.invite_cseq);
}

void DialogSet::OpenInvite::describe(state::Archive& field) {
  field(1, from);
  field(2, cseq);
  field(3, callee_tag);
  field(4, refusal);
  field(5, cancel);
}

void DialogSet::describe(state::Archive& field) {
  field(8, first_);
  field(9, dialogs_);
  field(10, expires_at_);
  field(11, open_invites_);
  field(12, started_at_);
}

void DialogSet::note_invite(const sip::ServerTransaction& transaction) {
  if (edge_.store == nullptr) {
    return;
  }
  const sip::Message& invite = transaction.request();
  const Side from = transaction.side();
  transport::Flow flow = transaction.reply_flow();
  if (from == Side::kCore && flow.protocol == transport::Protocol::kTcp) {
    // For a new connection (RFC 3261 18.2.2).
    flow.remote.port = invite.vias.front().listening_port();
  }
  const sip::Refusal refusal{500, std::string(kRestarted)};
  std::erase_if(open_invites_, [&](const auto& old) { return old.from == from && !old.refusal; });
  open_invites_.push_back({from, invite.cseq, callee_tag(from, invite),
                           sip::Letter{flow, sip::make_response(invite, refusal).bytes()}});
  if (dialogs_.empty()) {
    save();  // The caller has had 100, and would wait for ever.
  }
}

void DialogSet::note_ringing(Side from, std::uint32_t cseq, const sip::Delivery& delivery) {
  for (OpenInvite& invite : open_invites_) {
    if (invite.from == from && invite.cseq == cseq && invite.refusal && !invite.cancel) {
      invite.cancel = delivery.cancellation();
    }
  }
}

void DialogSet::note_outcome(Side from, const sip::Message& message) {
  const bool is_ack = message.method == "ACK";
  if (!is_ack && (message.method != "INVITE" || message.status < 200)) {
    return;
  }
  const auto invite = std::ranges::find_if(open_invites_, [&](const OpenInvite& each) {
    return (each.from == from) == is_ack && each.cseq == message.cseq;
  });
  if (invite == open_invites_.end()) {
    return;
  }
  if (message.is_success() && !invite->callee_tag.empty()) {
    invite->refusal = invite->cancel = std::nullopt;
  } else {
    open_invites_.erase(invite);
  }
}

void DialogSet::save() {
  if (edge_.store == nullptr || over_) {
    return;
  }
  if (!record_) {
    record_ = state::Slot::fresh(edge_.store, kDialogRecords);
  }
  registration::Phone& phone = *origin_.phone;
  if (!phone.listed) {  // The directory saves the others.
    if (!phone.record) {
      phone.record = state::Slot::fresh(edge_.store, registration::kPhoneRecords);
    }
    phone.save();
  }
  SavedMedia media;
  if (media_) {
    const auto is_set_up = [&](const auto& entry) {
      return entry.second.ack[origin_.caller].has_value();
    };
    media.session = std::ranges::any_of(dialogs_, is_set_up) ? media_->saved() : "";
  }
  record_.put(state::encode(SavedOrigin{origin_, phone.record.key(), call_id_}) +
              state::encode(media) + state::encode(*this));
}

void DialogSet::resume(state::Slot record) {
  const auto self = shared_from_this();
  const std::string bytes = record.get();
  record_ = std::move(record);
  answered_ = true;
  SavedMedia media;
  if (!state::decode(bytes, media) || !state::decode(bytes, *this)) {
    log::warning({.call_id = call_id_}, "a dialog is not resumed: its record cannot be read");
    dialogs_.clear();
    return end_if_over();
  }
  if (!origin_.phone->record) {  // Nothing may go to it: without its SAs, that would be in clear.
    for (const OpenInvite& invite : open_invites_) {
      if (const auto& letter = invite.from == Side::kCore ? invite.refusal : invite.cancel) {
        edge_.network.send(letter->flow, letter->bytes, nullptr);
      }
    }
    for (auto& [tag, dialog] : std::exchange(dialogs_, {})) {
      if (media.session && dialog.state == Dialog::State::kConfirmed) {
        send_bye(dialog, Side::kCore, kRestarted);
      }
    }
    return end_if_over();
  }
  expire_after(expires_at_ - edge_.timers.now());
  if (media.session) {
    media_.emplace(edge_.media, origin_.caller, *media.session,
                   [this](std::string_view cause) { release(std::string(cause)); });
    edge_.calls.add();
    watch_sessions();
    give_up_invites();
    if (media_->closed()) {
      release(kRestarted);
    }
  }
  end_if_over();
  save();
}

void DialogSet::give_up_invites() {
  const auto flow_for = [&phone = origin_.phone->channel.arrival()](const transport::Flow& first) {
    const bool moved = first.side == Side::kAccess && !phone.sas && phone.reply.remote.port != 0 &&
                       phone.reply.protocol == first.protocol && phone.flow.remote != first.remote;
    return moved ? phone.reply : first;
  };
  for (const OpenInvite& invite : std::exchange(open_invites_, {})) {
    for (const auto& letter : {invite.refusal, invite.cancel}) {
      if (letter) {
        edge_.network.send(flow_for(letter->flow), letter->bytes, nullptr);
      }
    }
    // A re-INVITE may have been accepted meanwhile, and without an ACK that end would hang up.
    if (const auto found = dialogs_.find(invite.callee_tag);
        found != dialogs_.end() && found->second.state == Dialog::State::kConfirmed) {
      send_ack(found->second, opposite(invite.from), invite.cseq);
    }
  }
  // The caller may never have had the 2xx, and a repeated one would not reach it.
  const Side caller = origin_.caller;
  for (auto& [tag, dialog] : dialogs_) {
    if (dialog.state == Dialog::State::kConfirmed && !dialog.ack[caller]) {
      send_ack(dialog, opposite(caller), first_.cseq[caller]);
      for (const Side side : kSides) {
        send_bye(dialog, side, kRestarted);
      }
      end(dialog);
    }
  }
}

void DialogTable::resume(state::Store& store, const registration::Phones& phones) {
  for (const std::string& key : store.keys(kDialogRecords)) {
    state::Slot record(store, key);
    SavedOrigin saved;
    if (!state::decode(record.get(), saved)) {
      log::warning("{} is not resumed: its record cannot be read", key);
      continue;
    }
    if (const auto phone = phones.find(saved.phone); phone != phones.end()) {
      saved.origin.phone = phone->second;
    } else {
      log::warning({.call_id = saved.call_id}, "a dialog is not resumed: its phone is gone");
      // A stand-in without a record, so that the set can take its leave of the core.
      saved.origin.phone =
          std::make_shared<registration::Phone>(registration::Channel({}, {}, edge_.network));
    }
    add(std::move(saved.origin), {.call_id = saved.call_id})->resume(std::move(record));
  }
}

void Proxy::resume(state::Store& store) {
  edge_.store = &store;
  const auto phones = registration::read_phones(store, edge_.network, sas_);
  directory_.resume(store, phones);
  reg_events_.resume(store, directory_, phones);
  dialogs_.resume(store, phones);
  if (!phones.empty()) {
    log::info("resumed {} registrations and {} calls", directory_.size(), edge_.calls.value());
  }
}

}  // namespace limen::alg::proxy
