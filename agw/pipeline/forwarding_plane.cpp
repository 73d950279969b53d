#include "agw/pipeline/forwarding_plane.hpp"

#include <algorithm>
#include <cerrno>
#include <deque>

#include "agw/io/dpdk/driver.hpp"
#include "agw/pipeline/bearer_booking.hpp"
#include "agw/pipeline/core.hpp"
#include "agw/pipeline/handshaker.hpp"
#include "agw/pipeline/heritage.hpp"
#include "agw/pipeline/port_pool.hpp"
#include "common/log.hpp"

namespace limen::agw::pipeline {
namespace {

// How many pairs in a row another program may hold before a core counts as full.
constexpr std::size_t kMaxBindAttempts = 64;

// The control thread's side of a termination. It keeps alive what the core points to.
struct Booking {
  Transport transport = Transport::kSrtp;
  std::optional<Handle> peer;
  std::unique_ptr<Termination> termination;
  std::shared_ptr<srtp::Sender> sender;
  std::shared_ptr<srtp::Receiver> receiver;
  std::shared_ptr<BearerBooking> bearer;  // For the DTLS transports.
  bundle::Member member = 0;
  ledger::Slot flows;  // SavedFlows, once it latches.

  void keep_keys_of(const Change& change) {
    sender = change.sender ? change.sender : sender;
    receiver = change.receiver ? change.receiver : receiver;
  }
};

io::LocalPort port_of(Handle handle) { return {handle.address, handle.port}; }

}  // namespace

std::unique_ptr<io::Driver> open_driver(const PlaneSettings& settings) {
  if (settings.io.driver == io::DriverKind::kSocket) {
    return io::open_socket_driver({settings.realms, settings.io.cores});
  }
  return io::dpdk::open_driver(settings.io, settings.realms);
}

struct ForwardingPlane::Parts {
  Parts(const PlaneSettings& settings, const srtp::Engine& srtp_engine,
        std::unique_ptr<io::Driver> opened, Shelves where)
      : io_settings(settings.io),
        engine(srtp_engine),
        shelves(std::move(where)),
        realms(settings.realms),
        plan(realms, settings.io.cores),
        pool(plan),
        bookings(plan.pairs()),
        terminations(plan.pairs()),
        spares(plan.addresses().size() * plan.cores()),
        driver(std::move(opened)),
        steering(*driver, plan.cores()),
        mailboxes(plan.cores()),
        handshaker(settings.dtls, engine, {mailboxes, handshake_bell}, cores) {
    for (unsigned core = 0; core < plan.cores(); ++core) {
      cores.emplace_back(
          Workplace{plan,
                    destinations.emplace_back(realms, plan),
                    terminations,
                    *driver,
                    steering,
                    {mailboxes, handshake_bell},
                    Duration(std::chrono::seconds(1)) / settings.io.port_packet_rate},
          core, engine.make_converter());
    }
  }

  Booking& booking(Handle handle) { return bookings[plan.pair(port_of(handle))]; }
  Termination& termination(Handle handle) { return *booking(handle).termination; }
  Termination*& entry(Handle handle) { return terminations[plan.pair(port_of(handle))]; }
  auto& spares_for(Handle handle) { return spares[handle.address * plan.cores() + owner(handle)]; }
  unsigned owner(Handle handle) const { return plan.owner(port_of(handle)); }
  void on_core_of(Handle handle, const std::function<void()>& command) {
    cores[owner(handle)].execute(command);
  }

  std::unique_ptr<Termination> take_termination(Handle handle) {
    auto& closed = spares_for(handle);
    if (closed.empty()) {
      return std::make_unique<Termination>();
    }
    std::unique_ptr<Termination> reused = std::move(closed.back());
    closed.pop_back();
    return reused;
  }

  Result<Handle, AddError> open_pair(const Reservation& reservation, unsigned core) {
    io::Port& port = driver->port(core);
    const std::size_t attempts = std::min(pool.free_pairs(reservation, core), kMaxBindAttempts);
    for (std::size_t attempt = 0; attempt < attempts; ++attempt) {
      const io::LocalPort local = *pool.take(reservation, core);
      const auto opened = port.open(local, reservation.rtcp_handling);
      if (opened) {
        return Handle{local.address, local.port};
      }
      pool.give_back(local);
      if (opened.error() != EADDRINUSE) {
        cores[core].execute([&] { port.close(local); });
        log::error("cannot open {}: {}", Endpoint{plan[local.address].ip, local.port}.text(),
                   error_text(opened.error()));
        return tl::unexpected(AddError::kCannotOpen);
      }
    }
    return tl::unexpected(AddError::kNoPorts);
  }

  Result<Handle, AddError> open_pair_on_any_core(const Reservation& reservation) {
    for (const unsigned core : pool.cores_by_load()) {
      if (auto opened = open_pair(reservation, core);
          opened || opened.error() != AddError::kNoPorts) {
        return opened;
      }
    }
    return tl::unexpected(AddError::kNoPorts);
  }

  Result<Handle, AddError> reopen_pair(const Reservation& reservation, std::optional<Handle> peer) {
    const std::optional<io::LocalPort> local = plan.find(*reservation.resumed_at);
    if (!local || plan[local->address].realm != reservation.realm ||
        plan[local->address].advertised != reservation.resumed_at->address ||
        (peer && owner(*peer) != plan.owner(*local)) || !pool.take_again(*local)) {
      return tl::unexpected(AddError::kPortGone);
    }
    io::Port& port = driver->port(plan.owner(*local));
    if (!port.open(*local, reservation.rtcp_handling)) {
      port.close(*local);
      pool.give_back(*local);
      return tl::unexpected(AddError::kPortGone);
    }
    return Handle{local->address, local->port};
  }

  // The slot that was left for a port, or else a new one.
  ledger::Slot slot_for(ledger::Shelf& shelf, Handle handle) const {
    const ledger::Name name = name_of_port({plan[handle.address].advertised, handle.port});
    ledger::Slot slot = shelf.inherit(name);
    if (!slot) {
      slot = shelf.take();
      slot.publish(name);
    }
    return slot;
  }

  Result<Handle, AddError> book_pair(const Reservation& reservation, std::optional<Handle> peer) {
    if (reservation.resumed_at) {
      return reopen_pair(reservation, peer);
    }
    if (!reservation.bundle_with) {
      return peer ? open_pair(reservation, owner(*peer)) : open_pair_on_any_core(reservation);
    }
    const Booking& host = booking(*reservation.bundle_with);
    const unsigned core = owner(*reservation.bundle_with);
    if (reservation.transport != Transport::kDtlsSrtp || host.transport != Transport::kDtlsSrtp ||
        !host.bearer->vacancy() || (peer && owner(*peer) != core)) {
      return tl::unexpected(AddError::kCannotBundle);
    }
    // The pair only gives it a place among the core's terminations, and is never opened.
    const std::optional<io::LocalPort> local = pool.take(reservation, core);
    if (!local) {
      return tl::unexpected(AddError::kNoPorts);
    }
    return Handle{local->address, local->port};
  }

  Bequest bequest_for(Handle added, const Reservation& reservation) {
    Bequest bequest;
    if (const std::optional<Endpoint>& local = reservation.resumed_at) {
      std::optional<Bequest> ready = heritage ? heritage->take(*local) : std::nullopt;
      bequest = ready ? std::move(*ready) : Bequest::of(*local, *shelves.bearers, engine);
    }
    return bequest.saved ? std::move(bequest) : Bequest(slot_for(*shelves.bearers, added));
  }

  // Returns the keys for the handshake thread, by component.
  std::array<AssociationKeys, 2> book_bearer(Handle added, const Reservation& reservation) {
    Booking& booked = booking(added);
    booked.bearer = reservation.bundle_with
                        ? booking(*reservation.bundle_with).bearer
                        : std::make_shared<BearerBooking>(++bearers_made, added, termination(added),
                                                          reservation);
    booked.member = reservation.member.value_or(*booked.bearer->vacancy());
    booked.bearer->users.at(booked.member) = added;
    if (!shelves.bearers || reservation.bundle_with) {
      return {};
    }
    Bequest bequest = bequest_for(added, reservation);
    booked.bearer->saved = std::move(bequest.saved);
    return std::move(bequest.keys);
  }

  // Gives a new bearer to the handshake thread. False if it was to resume, and cannot carry media.
  bool open_bearer(Handle added, const Reservation& reservation,
                   std::array<AssociationKeys, 2> keys, Instant now) {
    BearerBooking& booked = *booking(added).bearer;
    const auto purpose =
        carries_rtp(reservation.transport) ? dtls::Purpose::kSrtp : dtls::Purpose::kApplicationData;
    const auto* const saved = static_cast<const SavedBearer*>(booked.saved.cold());
    bool consents = true;
    if (saved != nullptr && reservation.resumed_at) {
      consents = saved->ice.load().value_or(ice::Agent::Memory{}).expired == 0;
    }
    // Without fingerprints no handshake can have finished, and the first may yet begin.
    const bool usable = !reservation.resumed_at ||
                        (consents && (!keys[0].generations().empty() ||
                                      booked.plan.agreement.remote_fingerprints.empty()));
    handshaker.open(
        {&booked.bearer, port_of(added), owner(added), reservation.certificate, purpose},
        std::move(keys), usable ? booked.plan : HandshakePlan{}, now);
    return usable;
  }

  // Applies `change` on the core between `first` and `last`, all before the next packet.
  void apply(Handle handle, const Change& change, const std::function<void()>& first = {},
             const std::function<void()>& last = {}) {
    const Booking& booked = booking(handle);
    const Handle carrier = booked.bearer ? booked.bearer->carrier : handle;
    ledger::Slot& flows = booking(carrier).flows;
    const bool saves_anew = shelves.flows && !flows && change.control && change.control->latching;
    if (saves_anew) {
      flows = slot_for(*shelves.flows, carrier);
    }
    std::optional<BearerBooking::Update> update;
    if (booked.bearer) {
      update = booked.bearer->prepare(change);
    }
    on_core_of(handle, [&] {
      if (first) {
        first();
      }
      if (update) {
        update->apply(booked.bearer->bearer, booked.member, termination(handle));
      }
      termination(handle).apply(change);
      if (saves_anew) {
        termination(carrier).save_flows_in(*static_cast<SavedFlows*>(flows.cold()));
      }
      if (last) {
        last();
      }
    });
  }

  // Only for a termination that no context has any more.
  void free_pair(Handle handle) {
    spares_for(handle).push_back(std::move(booking(handle).termination));
    booking(handle) = {};
    pool.give_back(port_of(handle));
  }

  void close_on_core(Handle handle) {
    entry(handle) = nullptr;
    termination(handle).close();
    driver->port(owner(handle)).close(port_of(handle));
  }

  TerminationStatus remove_user(Handle handle) {
    const std::shared_ptr<BearerBooking> shared = booking(handle).bearer;
    const bundle::Member member = booking(handle).member;
    shared->users[member].reset();
    const bool last_user = !shared->any_user();
    TerminationStatus last;
    on_core_of(handle, [&] {
      last = termination(handle).status();
      termination(handle).leave_context();
      shared->bearer.dismiss(member);
      if (handle != shared->carrier) {
        termination(handle).close();
      }
      if (last_user) {
        shared->bearer.close();
        close_on_core(shared->carrier);
      }
    });
    if (handle != shared->carrier) {
      free_pair(handle);
    }
    if (last_user) {
      handshaker.close(shared->bearer);
      free_pair(shared->carrier);
    }
    return last;
  }

  io::IoSettings io_settings;
  srtp::Engine engine;
  Shelves shelves;
  std::optional<Heritage> heritage;  // Until start().
  std::vector<io::Realm> realms;
  io::AddressPlan plan;
  std::deque<io::kernel::DestinationPolicy> destinations;  // One for each core.
  PortPool pool;
  std::vector<Booking> bookings;
  std::vector<Termination*> terminations;  // By pair. Each entry is its core's.
  // Closed ones. A driver may still write to their routes, so they keep their address and core.
  std::vector<std::vector<std::unique_ptr<Termination>>> spares;
  std::unique_ptr<io::Driver> driver;
  Steering steering;
  std::vector<Mailbox> mailboxes;
  io::Doorbell handshake_bell;
  std::uint64_t bearers_made = 0;
  std::deque<Core> cores;
  Handshaker handshaker;  // Last, so that the threads stop first.
};

ForwardingPlane::ForwardingPlane(const PlaneSettings& settings, const srtp::Engine& engine)
    : ForwardingPlane(settings, engine, open_driver(settings)) {
  start();
}

ForwardingPlane::ForwardingPlane(const PlaneSettings& settings, const srtp::Engine& engine,
                                 std::unique_ptr<io::Driver> driver, Shelves shelves)
    : parts_(std::make_unique<Parts>(settings, engine, std::move(driver), std::move(shelves))) {}

ForwardingPlane::~ForwardingPlane() = default;

void ForwardingPlane::expect_bearers(const std::vector<Endpoint>& connection_addresses) {
  if (parts_->shelves.bearers) {
    parts_->heritage.emplace(connection_addresses, *parts_->shelves.bearers, parts_->engine);
  }
}

void ForwardingPlane::start() {
  parts_->heritage.reset();
  for (const auto& shelf : {parts_->shelves.flows, parts_->shelves.bearers}) {
    if (shelf) {
      shelf->discard_leftovers();
    }
  }
  const io::IoSettings& io = parts_->io_settings;
  for (unsigned core = 0; core < io.cores; ++core) {
    parts_->cores[core].start(io.cpus.empty() ? std::nullopt : std::optional(io.cpus.at(core)),
                              io.spin);
  }
  parts_->handshaker.start(io.cpus);
}

Result<Handle, AddError> ForwardingPlane::add(const Reservation& reservation, const Change& initial,
                                              std::optional<Handle> peer, Instant now) {
  Parts& parts = *parts_;
  if (peer && parts.booking(*peer).peer) {
    return tl::unexpected(AddError::kContextFull);
  }
  if (peer && carries_rtp(parts.booking(*peer).transport) != carries_rtp(reservation.transport)) {
    return tl::unexpected(AddError::kCannotConvert);
  }
  const auto booked = parts.book_pair(reservation, peer);
  if (!booked) {
    return booked;
  }
  const Handle added = *booked;
  Booking& booking = parts.booking(added);
  booking = {reservation.transport, peer, parts.take_termination(added), initial.sender,
             initial.receiver};
  if (peer) {
    parts.booking(*peer).peer = added;
  }
  std::array<AssociationKeys, 2> keys;
  if (uses_dtls(reservation.transport)) {
    keys = parts.book_bearer(added, reservation);
  }
  bundle::Media undescribed;
  const auto open = [&] {
    Termination& termination = parts.termination(added);
    termination.open(parts.destinations[parts.owner(added)], port_of(added), reservation,
                     parts.realms[reservation.realm].dscp, now);
    if (!reservation.bundle_with) {
      parts.entry(added) = &termination;
    }
    if (booking.bearer) {
      termination.use(booking.bearer->bearer, booking.member);
      booking.bearer->bearer.enrol(booking.member, termination, undescribed);
    }
    if (peer) {
      termination.join(parts.termination(*peer));
    }
  };
  parts.apply(added, initial, open, [&] {
    if (booking.bearer && booking.bearer->saved && !reservation.bundle_with) {
      booking.bearer->bearer.save_in(*static_cast<SavedBearer*>(booking.bearer->saved.cold()), now);
    }
  });
  if (reservation.bundle_with) {
    parts.handshaker.replan(booking.bearer->bearer, booking.bearer->plan);
  } else if (booking.bearer && !parts.open_bearer(added, reservation, std::move(keys), now)) {
    remove(added);
    return tl::unexpected(AddError::kAssociationLost);
  }
  return added;
}

void ForwardingPlane::modify(Handle termination, const Change& change) {
  Booking& booking = parts_->booking(termination);
  const HandshakePlan before = booking.bearer ? booking.bearer->plan : HandshakePlan{};
  parts_->apply(termination, change);
  booking.keep_keys_of(change);
  if (booking.bearer && booking.bearer->plan != before) {
    parts_->handshaker.replan(booking.bearer->bearer, booking.bearer->plan);
  }
}

TerminationStatus ForwardingPlane::remove(Handle termination) {
  Parts& parts = *parts_;
  if (const auto peer = std::exchange(parts.booking(termination).peer, std::nullopt)) {
    parts.booking(*peer).peer.reset();
  }
  if (parts.booking(termination).bearer) {
    return parts.remove_user(termination);
  }
  TerminationStatus last;
  parts.on_core_of(termination, [&] {
    last = parts.termination(termination).status();
    parts.close_on_core(termination);
  });
  parts.free_pair(termination);
  return last;
}

Endpoint ForwardingPlane::connection_address(Handle termination) const {
  const auto& bearer = parts_->booking(termination).bearer;
  const Handle carrier = bearer ? bearer->carrier : termination;
  return {parts_->plan[carrier.address].advertised, carrier.port};
}

std::vector<BearerFailure> ForwardingPlane::take_failures() {
  std::vector<BearerFailure> failures;
  for (auto& [local, failure] : parts_->handshaker.take_reports()) {
    const BearerBooking& bearer = *parts_->booking({local.address, local.port}).bearer;
    failures.push_back({*bearer.any_user(), std::move(failure)});
  }
  return failures;
}

TerminationStatus ForwardingPlane::status(Handle termination) {
  TerminationStatus status;
  parts_->on_core_of(termination, [&] { status = parts_->termination(termination).status(); });
  return status;
}

std::size_t ForwardingPlane::free_port_pairs(std::size_t realm) const {
  return parts_->pool.free_pairs(realm);
}

Instant ForwardingPlane::last_activity(Handle termination) const {
  return parts_->termination(termination).last_activity();
}

void ForwardingPlane::collect(Metrics& metrics) const {
  for (const Core& core : parts_->cores) {
    core.collect(metrics);
  }
  parts_->handshaker.collect(metrics);
  parts_->driver->collect(metrics);
}

std::size_t ForwardingPlane::poll(unsigned core, Instant now) {
  return parts_->cores.at(core).turn(now);
}

std::size_t ForwardingPlane::poll_handshakes(Instant now) { return parts_->handshaker.turn(now); }

}  // namespace limen::agw::pipeline
