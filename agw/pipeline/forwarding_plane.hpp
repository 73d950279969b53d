#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "agw/dtls/settings.hpp"
#include "agw/io/settings.hpp"
#include "agw/pipeline/descriptors.hpp"
#include "agw/srtp/engine.hpp"
#include "common/metrics.hpp"
#include "common/result.hpp"
#include "common/time.hpp"

namespace limen::agw::io {
class Driver;
}

namespace limen::agw::pipeline {

// Where the plane keeps what it learns from packets. Null for nowhere.
struct Shelves {
  std::shared_ptr<ledger::Shelf> flows;
  std::shared_ptr<ledger::Shelf> bearers;

  // The error says what is damaged.
  [[nodiscard]] static Result<Shelves> open(state::Directory& directory, std::size_t max_slots);
};

struct PlaneSettings {
  io::IoSettings io;
  std::vector<io::Realm> realms;
  dtls::Settings dtls;
};

enum class AddError : std::uint8_t {
  kNoPorts,        // The realm has no pair free on the context's core.
  kCannotOpen,     // The kernel refused the sockets. The cause is logged.
  kContextFull,    // `peer` has a peer already.
  kCannotConvert,  // RTP beside another kind.
  kCannotBundle,   // The bearer is full or of another kind, or `peer` is on another core than it.
  kPortGone,  // The address to resume at is not the realm's, or is taken, or is another core's.
  kAssociationLost,  // DTLS had been agreed, but left no SRTP keys that can go on.
};

// Throws std::runtime_error with the cause.
[[nodiscard]] std::unique_ptr<io::Driver> open_driver(const PlaneSettings& settings);

// The forwarding cores and their ports, as the control plane sees them.
//
// The plane chooses ports and cores. Port pair n of a range belongs to core n modulo the number of
// cores; a context goes to the core with the most room, and both its terminations stay there. A
// freed pair is the last to be used again, and one that another program holds is passed over.
//
// One thread at a time may call it, collect() apart. A call returns once the core has obeyed, so
// the next packet sees its effect.
class ForwardingPlane {
 public:
  // Opens the ports and starts a thread for each core, and one for handshakes. Throws
  // std::runtime_error with the cause.
  ForwardingPlane(const PlaneSettings& settings, const srtp::Engine& engine);
  // Starts no thread. Until start(), a command runs on the caller's thread, which makes resuming
  // quick, and a test or a benchmark may run the cores with poll().
  ForwardingPlane(const PlaneSettings& settings, const srtp::Engine& engine,
                  std::unique_ptr<io::Driver> driver, Shelves shelves = {});
  ~ForwardingPlane();

  // Also erases what was saved for terminations that have not been resumed.
  void start();
  // Before that, to save time: the DTLS ports that are about to be resumed, in their order.
  void expect_bearers(const std::vector<Endpoint>& connection_addresses);

  // `peer` is the termination that the context already has, if any. Until `initial` or a later
  // change says otherwise, the new one is inactive and has no remote end and no keys.
  [[nodiscard]] Result<Handle, AddError> add(const Reservation& reservation, const Change& initial,
                                             std::optional<Handle> peer, Instant now);
  // Nothing is sent to a remote address of another IP version than connection_address(), so a
  // caller that wants to refuse one checks first.
  void modify(Handle termination, const Change& change);
  // Returns its last status. Its peer stays, and may be joined by another.
  TerminationStatus remove(Handle termination);

  // What to put in SDP: the advertised address and the media port.
  [[nodiscard]] Endpoint connection_address(Handle termination) const;
  [[nodiscard]] TerminationStatus status(Handle termination);

  // These two do not disturb a core, so they are cheap.
  [[nodiscard]] std::size_t free_port_pairs(std::size_t realm) const;
  // When the termination last admitted media or RTCP, gates aside; at first, when it was added.
  [[nodiscard]] Instant last_activity(Handle termination) const;

  // What has failed since the last call. It leaves out what was removed, or given a new generation,
  // in the meantime.
  [[nodiscard]] std::vector<BearerFailure> take_failures();

  // Packets, drops by reason and busy time, for each core. Any thread may call it.
  void collect(Metrics& metrics) const;

  // One turn of one core's loop. Returns how many packets it took in.
  std::size_t poll(unsigned core, Instant now);
  // One turn of the handshake thread's loop. Returns how many packets it took in.
  std::size_t poll_handshakes(Instant now);

 private:
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace limen::agw::pipeline
