#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "agw/context/commands.hpp"
#include "agw/context/error.hpp"
#include "agw/context/events.hpp"

namespace limen::agw::context {

class Termination;

// What signalling has settled about a bearer so far.
struct BearerTerms {
  struct Fallback {
    BearerControl control;
    std::vector<Fingerprint> remote_fingerprints;
  };

  BearerControl control;
  std::vector<Fingerprint> remote_fingerprints;
  ice::Parameters ice;
  std::optional<Fallback> fallback;  // The one earlier generation that a command may return to.

  [[nodiscard]] std::optional<std::uint32_t> fallback_generation() const {
    return fallback ? std::optional(fallback->control.generation) : std::nullopt;
  }

  // The terms after a command. Within a generation it may only fill in what was unknown, so that
  // no plain Configure can hand a verified association to another peer.
  [[nodiscard]] Outcome<BearerTerms> amended_by(const Descriptors& descriptors) const;
};

// What any user of a bearer last said about the way to its remote end.
struct BearerPath {
  std::optional<pipeline::RemoteDescriptor> remote;
  bool latching = false;
  std::optional<pipeline::SourceFilter> source_filter;

  void follow(const pipeline::LocalControl& control) {
    latching = control.latching;
    source_filter = control.source_filter;
  }
};

struct BearerFailure {
  Observed event = Observed::kConnectionEnded;
  std::string text;
};

// A port and the association or connection on it. Only bundled terminations share one.
struct Bearer {
  bool rtcp_handling = false;
  std::shared_ptr<const certificate::Certificate> certificate;  // Null without (D)TLS.
  BearerTerms terms;
  BearerPath path;
  std::optional<BearerFailure> failure;
  std::vector<Termination*> users;

  // Puts new terms in force, and forgets a failure that they overcome.
  void adopt(BearerTerms next);
  // A return to the fallback would overcome it.
  [[nodiscard]] bool withholds_failure() const {
    return failure && terms.fallback && failure->event != Observed::kConsentExpired;
  }
};

}  // namespace limen::agw::context
