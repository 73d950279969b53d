#include "agw/context/bearer.hpp"

#include <algorithm>
#include <utility>

namespace limen::agw::context {
namespace {

// False if the role was known as another.
bool settle(Role& role, Role wanted) {
  if (role == Role::kUnknown) {
    role = wanted;
  }
  return wanted == Role::kUnknown || wanted == role;
}

bool settle(std::vector<Fingerprint>& fingerprints, const std::vector<Fingerprint>& wanted) {
  if (fingerprints.empty()) {
    fingerprints = wanted;
  }
  return wanted.empty() || std::ranges::is_permutation(fingerprints, wanted);
}

// What is known of a generation, before a command adds to it.
BearerTerms::Fallback known_of(const BearerTerms& terms, std::uint32_t generation) {
  if (generation == terms.control.generation) {
    return {terms.control, terms.remote_fingerprints};
  }
  return terms.fallback && generation == terms.fallback_generation()
             ? *terms.fallback
             : BearerTerms::Fallback{{generation}};
}

}  // namespace

Outcome<BearerTerms> BearerTerms::amended_by(const Descriptors& descriptors) const {
  const BearerControl wanted = descriptors.bearer.value_or(control);
  const auto kept = descriptors.bearer ? descriptors.fallback_generation : fallback_generation();
  if (wanted.generation < control.generation && wanted.generation != fallback_generation()) {
    return refusal(ErrorCode::kConflictingValues, "generation {} is over: the bearer is in {}",
                   wanted.generation, control.generation);
  }
  if (kept >= wanted.generation) {
    return refusal(ErrorCode::kConflictingValues, "a fallback must be an earlier generation");
  }
  auto [settled, fingerprints] = known_of(*this, wanted.generation);
  BearerTerms next{settled, std::move(fingerprints), ice};
  // Any other is gone, or its command was lost. Only a return to it is refused.
  if (kept && (kept == control.generation || kept == fallback_generation())) {
    next.fallback = known_of(*this, *kept);
  }
  if (!settle(next.control.tcp_role, wanted.tcp_role) ||
      !settle(next.control.tls_role, wanted.tls_role)) {
    return refusal(ErrorCode::kConflictingValues, "another role needs a new generation");
  }
  if (!settle(next.remote_fingerprints, descriptors.remote_fingerprints)) {
    return refusal(ErrorCode::kConflictingValues,
                   "other remote certificate fingerprints need a new generation");
  }
  if (descriptors.local_ice) {
    next.ice.local_ufrag = descriptors.local_ice->ufrag;
    next.ice.local_password = descriptors.local_ice->password;
  }
  if (descriptors.remote) {
    next.ice.remote_ufrag = descriptors.remote_ufrag;
  }
  return next;
}

void Bearer::adopt(BearerTerms next) {
  const bool consent_expired = failure && failure->event == Observed::kConsentExpired;
  if (next.control.generation != terms.control.generation ||
      (consent_expired && next.ice.local_ufrag != terms.ice.local_ufrag)) {
    failure.reset();
  }
  terms = std::move(next);
}

}  // namespace limen::agw::context
