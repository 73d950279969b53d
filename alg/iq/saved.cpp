#include "alg/iq/saved.hpp"

#include "alg/iq/gateway.hpp"

namespace limen::alg::iq {
namespace {

// A predecessor may have sent commands after it last saved, but not this many.
constexpr std::uint64_t kSequenceGap = 1'000'000;

}  // namespace

void describe(state::Archive& field, BundledMedia& media) {
  field(1, media.mid);
  field(2, media.mid_extension_id);
  field(3, media.payload_types);
  field(4, media.ssrcs);
}

void describe(state::Archive& field, ConnectionPoint& point) {
  field(1, point.address);
  field(2, point.rtcp_port);
  field(3, point.fingerprint);
}

void describe(state::Archive& field, IceCredentials& credentials) {
  field(1, credentials.ufrag);
  field(2, credentials.password);
}

void describe(state::Archive& field, BearerControl& bearer) {
  field(1, bearer.generation);
  field(2, bearer.tcp);
  field(3, bearer.tls);
  field(4, bearer.answer);
  field(5, bearer.fallback);
}

void Settled::describe(state::Archive& field) {
  field(1, bearer);
  field(2, fingerprints);
}

void Generations::Fallback::describe(state::Archive& field) {
  field(1, settled);
  field(2, offset);
}

// Among the fields of its Context.
void Generations::describe(state::Archive& field) {
  field(4, offset_);
  field(7, fallback_);
  field(8, abandoned_);
}

void describe(state::Archive& field, RemoteDescriptor& remote) {
  field(1, remote.address);
  field(2, remote.rtcp);
  field(3, remote.rtcp_mux);
  field(4, remote.sdes);
  field(5, remote.fingerprints);
  field(6, remote.ice);
  field(7, remote.bundled);
}

void describe(state::Archive& field, SourceFilter& filter) {
  field(1, filter.address);
  field(2, filter.port);
}

void describe(state::Archive& field, Policing& policing) {
  field(1, policing.bytes_per_second);
  field(2, policing.burst_bytes);
}

void describe(state::Archive& field, UriMapping& mapping) {
  field(1, mapping.received);
  field(2, mapping.sent);
}

void describe(state::Archive& field, MsrpPathRewriting& rewriting) {
  field(1, rewriting.to_path);
  field(2, rewriting.from_path);
}

void describe(state::Archive& field, LocalControl& control) {
  field(1, control.mode);
  field(2, control.latching);
  field(3, control.filter);
  field(4, control.policing);
  field(5, control.marking.kind);
  field(6, control.marking.code_point);
  field(7, control.msrp);
}

void describe(state::Archive& field, Descriptors& descriptors) {
  field(1, descriptors.local_sdes);
  field(2, descriptors.remote);
  field(3, descriptors.control);
  field(4, descriptors.inactivity);
  field(5, descriptors.bearer);
  field(6, descriptors.local_ice);
}

void Context::Termination::describe(state::Archive& field) {
  field(1, local);
  field(2, transport);
  field(3, ended_generation);
  field(4, asked);
  field(5, certain);
  field(6, rekeying);
  field(7, sequence);
  if (field.reading()) {
    sequence += kSequenceGap;
    unanswered = !certain;
  }
}

// Numbers 1 and 2 are those of SavedContexts.
void Context::describe(state::Archive& field) {
  field(3, terminations_);
  generations_.describe(field);
  field(5, failed_);
  field(6, emergency_);
  if (field.reading() && failed_) {
    release();
  }
}

void SavedContexts::refer(state::Archive& field, unsigned number,
                          std::shared_ptr<Context>& context) {
  std::uint64_t id = context ? context->id() : 0;
  field(number, id);
  if (id == 0) {
    return;
  }
  if (!field.reading()) {
    by_id_[id] = context;
  } else if (const auto found = by_id_.find(id); found != by_id_.end()) {
    context = found->second;
  } else {
    field.require(false);
  }
}

void SavedContexts::write(state::Archive& field, unsigned number) const {
  for (const auto& entry : by_id_) {
    field.nested(number, [&context = *entry.second](state::Archive& inner) {
      std::uint64_t id = context.id();
      std::string gateway = context.gateway()->name();
      inner(1, id);
      inner(2, gateway);
      context.describe(inner);
    });
  }
}

void SavedContexts::read(state::Archive& field, unsigned number, GatewayPool& gateways,
                         const std::string& call_id) {
  field.nested(number, [&](state::Archive& inner) {
    std::uint64_t id = 0;
    std::string name;
    inner(1, id);
    inner(2, name);
    auto gateway = gateways.gateway(name);
    inner.require(gateway && id != 0 && !by_id_.contains(id));
    if (inner.good()) {
      (by_id_[id] = std::make_shared<Context>(std::move(gateway), id, call_id))->describe(inner);
    }
  });
}

}  // namespace limen::alg::iq
