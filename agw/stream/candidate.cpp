#include "agw/stream/candidate.hpp"

#include "agw/stream/admission.hpp"

namespace limen::agw::stream {

Candidate::Candidate(Environment& environment, PeerSocket socket, bool dialled)
    : environment_(environment),
      connection_(
          std::make_unique<Connection>(environment.loop, environment.scratch, std::move(socket))),
      dialled_(dialled),
      stage_(dialled ? Stage::kConnecting : Stage::kConnected) {
  environment_.figures.pending.add();
}

Candidate::~Candidate() {
  environment_.figures.pending.subtract();
  if (connection_) {
    connection_->discard_input();
  }
}

void Candidate::on_ready(std::function<void()> action) { connection_->on_ready(std::move(action)); }

Candidate::Verdict Candidate::advance(const Configuration& configuration,
                                      const certificate::Certificate* own) {
  patient_ = configuration.fallback.has_value();
  if (stage_ == Stage::kConnecting) {
    const auto connected = connection_->connected();
    if (!connected) {
      return Rejected{Refusal::kHandshake, error_text(connected.error())};
    }
    if (!*connected) {
      return wait(Awaited::kPeer);
    }
    stage_ = Stage::kConnected;
  }
  const Admission source =
      dialled_ ? Admission::kAdmit : admission(configuration, own != nullptr, peer().address);
  if (source == Admission::kRefuse) {
    return Rejected{Refusal::kSource, "it is not the expected source"};
  }
  if (own != nullptr) {
    return secure(configuration, *own, source == Admission::kAdmit);
  }
  // One that has come and gone without a word, as a port scan does, must not take the place.
  if (source == Admission::kWait ||
      (!dialled_ && !connection_->look() && connection_->input_ended())) {
    return idle(Awaited::kAnswer);
  }
  return Admitted{};
}

Candidate::Verdict Candidate::hold() {
  patient_ = false;
  return idle(Awaited::kRenewal);
}

// The handshake does not wait for the SDP answer, since the peer may send that only afterwards.
Candidate::Verdict Candidate::secure(const Configuration& configuration,
                                     const certificate::Certificate& own, bool source_admitted) {
  const Role role = configuration.tls_role;
  const auto& fingerprints = configuration.remote_fingerprints;
  if (stage_ == Stage::kConnected) {
    if (role == Role::kUnknown && !connection_->look()) {
      return idle(Awaited::kAnswer);
    }
    // A peer that speaks first is a client.
    connection_->start_tls(own, role == Role::kUnknown ? Role::kAwait : role);
    stage_ = Stage::kHandshaking;
  }
  if (role != Role::kUnknown && role != connection_->tls()->role()) {
    return Rejected{Refusal::kHandshake, "the peer took the gateway's TLS role"};
  }
  connection_->flush();
  if (stage_ == Stage::kHandshaking) {
    switch (connection_->shake_hands(fingerprints)) {
      case TlsSession::Handshake::kUnfinished:
        return wait(Awaited::kPeer);
      case TlsSession::Handshake::kWrongCertificate:
        return Rejected{Refusal::kCertificate,
                        "its certificate is missing or matches no fingerprint"};
      case TlsSession::Handshake::kFailed: {
        const std::string& problem = connection_->tls()->problem();
        return Rejected{Refusal::kHandshake, problem.empty() ? "it left the handshake" : problem};
      }
      case TlsSession::Handshake::kDone:
        stage_ = Stage::kUnverified;
    }
  }
  if (fingerprints.empty() || role == Role::kUnknown || !source_admitted) {
    return idle(Awaited::kAnswer);
  }
  if (!connection_->verify(fingerprints)) {
    return Rejected{Refusal::kCertificate, "its certificate matches no fingerprint"};
  }
  return Admitted{};
}

Candidate::Verdict Candidate::idle(Awaited awaited) {
  if (!connection_->look() && connection_->input_ended()) {
    return Rejected{Refusal::kHandshake, "it closed the connection"};
  }
  return wait(awaited);
}

// The time starts again only when what is awaited changes, so trickling bytes gains none.
Candidate::Verdict Candidate::wait(Awaited awaited) {
  if (patient_) {
    awaited_ = Awaited::kNothing;
    timer_.cancel();
    return Unfinished{};
  }
  if (std::exchange(awaited_, awaited) != awaited) {
    const Settings& settings = environment_.settings;
    overdue_ = false;
    timer_ = environment_.loop.timers().after(
        awaited == Awaited::kAnswer ? settings.setup_timeout : settings.handshake_timeout, [this] {
          overdue_ = true;
          connection_->again();
        });
  }
  return overdue_ ? Verdict(Rejected{Refusal::kTimeout, "it took too long"}) : Unfinished{};
}

}  // namespace limen::agw::stream
