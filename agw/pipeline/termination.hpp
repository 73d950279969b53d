#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <optional>

#include "agw/io/datagram.hpp"
#include "agw/io/kernel/destination_policy.hpp"
#include "agw/pipeline/descriptors.hpp"
#include "agw/pipeline/flood_guard.hpp"
#include "agw/pipeline/reception.hpp"
#include "agw/pipeline/token_bucket.hpp"
#include "agw/srtp/hot_memory.hpp"
#include "common/metrics.hpp"
#include "common/time.hpp"

namespace limen::agw::pipeline {

class Bearer;
struct SavedFlows;

// What a termination exchanges with its remote end through one of its two ports.
struct Flow {
  enum class Latch : std::uint8_t {
    kOff,
    kWaiting,
    kProvisional,  // On the source from before the remote end moved, which may be winding down.
    kFixed,
  };

  io::Route route;
  io::Reach reach = io::Reach::kNowhere;
  Latch latch = Latch::kOff;
};

// The forwarding state of one port pair, owned by one core. It is two cache lines: sending an
// ordinary packet touches the first, and receiving one both. All else is behind a pointer.
class Termination : public srtp::InHotMemory {
 public:
  static constexpr Duration kProvisionalLatchTime = std::chrono::seconds(2);
  // After which a latched source counts as gone, for each flow. RTCP may come only every 7.5 s.
  static constexpr std::array<Duration, 2> kSilence{std::chrono::seconds(3),
                                                    std::chrono::seconds(15)};

  Termination() = default;

  // Only on one that is not open.
  void open(io::kernel::DestinationPolicy& destinations, io::LocalPort local,
            const Reservation& reservation, std::uint8_t realm_dscp, Instant now);
  void join(Termination& peer);
  // A user that is not the bearer's carrier listens on no port.
  void use(Bearer& bearer, std::uint8_t member);
  // What concerns the flows goes to the carrier.
  void apply(const Change& change);
  // Takes up the latches that `saved` holds, and from now on keeps it up to date.
  void save_flows_in(SavedFlows& saved);
  void leave_context();
  // Leaves it as if it had never been open, and its peer alone in the context.
  void close();

  [[nodiscard]] TerminationStatus status() const;
  [[nodiscard]] std::optional<Endpoint> remote() const;
  [[nodiscard]] Transport transport() const { return transport_; }
  [[nodiscard]] io::LocalPort local() const { return local_; }
  // The one thing that another thread may ask.
  [[nodiscard]] Instant last_activity() const { return Instant(Duration(last_activity_.value())); }

  void prefetch_for_sending() const { srtp::prefetch(this); }
  // It may be null, which a prefetch ignores.
  static void prefetch_for_receiving(const Termination* termination) {
    srtp::prefetch(termination);
    srtp::prefetch(termination != nullptr ? static_cast<const void*>(&termination->peer_)
                                          : nullptr);
  }

  // Receiving, in the order of use.
  [[nodiscard]] bool listens_on(std::uint16_t port) const {
    return local_.port != 0 && (port == local_.port || rtcp_handling_);
  }
  // After each count_received(). `interval` is the time for one packet at the highest rate.
  [[nodiscard]] bool sheds(const io::Datagram& datagram, Duration interval, Instant now) {
    return (flooded_ || received_.packets % FloodGuard::kSample == 0) &&
           !passes_guard(datagram, interval, now);
  }
  // Whether the payload is RTCP, or nothing if it cannot be this termination's.
  [[nodiscard]] std::optional<bool> classify(const io::Datagram& datagram) const;
  [[nodiscard]] bool admits_source(const io::Datagram& datagram) const;
  [[nodiscard]] srtp::Receiver* receiver() const { return receiver_; }
  // Latches, and is false if the latch keeps the source out. On SRTP the datagram has
  // authenticated, so a forgery can neither take the latch nor spend the real sender's rate.
  [[nodiscard]] bool follow(const io::Datagram& datagram, bool rtcp, srtp::Recency recency,
                            Instant now);
  // Measures loss and jitter, on a datagram that is not RTCP.
  void observe(const io::Datagram& datagram, Instant now);
  // Polices, and notes activity. `wire_size` is the datagram's size on arrival.
  [[nodiscard]] bool charge(std::uint32_t wire_size, Instant now);
  [[nodiscard]] bool receives_media() const {
    return mode_ == StreamMode::kReceiveOnly || mode_ == StreamMode::kSendReceive;
  }
  [[nodiscard]] Termination* peer() const { return peer_; }

  // Sending.
  [[nodiscard]] bool sends_media() const {
    return mode_ == StreamMode::kSendOnly || mode_ == StreamMode::kSendReceive;
  }
  [[nodiscard]] bool is_protected() const { return transport_ == Transport::kSrtp; }
  [[nodiscard]] srtp::Sender* sender() const { return sender_; }
  // Sets the datagram's local port and route, and says how its destination is reached.
  [[nodiscard]] io::Reach address(io::Datagram& datagram, bool rtcp);
  void mark(io::Datagram& datagram) const {
    datagram.dscp = dscp_ == kCopyDscp ? datagram.dscp : dscp_;
  }

  // For the DTLS transports. A component is the index of a flow.
  [[nodiscard]] Bearer* bearer() const { return rest_->bearer; }
  [[nodiscard]] std::uint8_t member() const { return rest_->member; }
  [[nodiscard]] std::size_t rtcp_component() const { return rtcp_mux_ ? kMedia : kRtcp; }
  [[nodiscard]] Flow& flow(std::size_t index) { return index == kMedia ? media_ : rest_->rtcp; }
  [[nodiscard]] const Flow& flow(std::size_t index) const {
    return index == kMedia ? media_ : rest_->rtcp;
  }
  [[nodiscard]] bool passes_filter(std::size_t index, const Endpoint& source) const {
    return !filtered_ || rest_->filter[index].admits(source);
  }
  void latch_on_peer(std::size_t index, const Endpoint& verified);
  // While ICE has them, neither signalling nor latching moves the flows.
  void leave_paths_to_ice(bool ice);
  void take_path(std::size_t index, const Endpoint& remote);

  void count_received(std::uint32_t size) { received_.add(size, rest_->received); }
  void pass_count_to(Termination& user, std::uint32_t size) {
    if (&user != this) {
      rest_->received = {rest_->received.packets - 1, rest_->received.octets - size};
      user.count_received(size);
    }
  }
  void count_sent(std::uint32_t size) { sent_.add(size, rest_->sent); }
  void count_drop(Drop reason) { ++rest_->dropped[static_cast<std::size_t>(reason)]; }

 private:
  struct Volume {
    std::uint64_t packets = 0;
    std::uint64_t octets = 0;
  };

  // What has yet to be added to a Volume.
  struct RecentVolume {
    std::uint32_t packets = 0;
    std::uint32_t octets = 0;

    void add(std::uint32_t size, Volume& earlier) {
      ++packets;
      octets += size;
      if ((packets | octets) >> 31 != 0) [[unlikely]] {
        earlier = plus(earlier);
        *this = {};
      }
    }
    [[nodiscard]] Volume plus(const Volume& earlier) const {
      return {earlier.packets + packets, earlier.octets + octets};
    }
  };

  struct Filter {
    IpNetwork network;
    bool has_network = false;
    std::uint16_t port = 0;  // 0 for any.

    [[nodiscard]] bool admits(const Endpoint& source) const;
  };

  // The part of a flow that packets seldom need.
  struct FlowHistory {
    Endpoint signalled;
    Endpoint former_source;
    // The first and the latest address for which `former_source` had the latch.
    std::array<Endpoint, 2> former_signalled;
    Endpoint displaced;  // The first source to have lost the latch by its silence.
    Instant provisional_until;
  };

  // What an ordinary packet does not need.
  struct Rest {
    Bearer* bearer = nullptr;
    std::uint8_t member = 0;
    bool ice = false;
    bool latching = false;
    std::uint8_t realm_dscp = 0;
    Flow rtcp;
    std::uint32_t rtcp_heard = 0;
    std::array<Filter, 2> filter;
    std::array<FlowHistory, 2> history;
    std::optional<SourceFilter> source_filter;
    io::kernel::DestinationPolicy* destinations = nullptr;
    SavedFlows* saved = nullptr;
    Instant opened;
    FloodGuard guard;
    Reception reception;
    Volume received;
    Volume sent;
    std::array<std::uint64_t, kDropReasons> dropped{};
  };

  // A flow's index is the lowest bit of its local port.
  static constexpr std::size_t kMedia = 0;
  static constexpr std::size_t kRtcp = 1;
  static constexpr std::uint8_t kCopyDscp = 0xff;

  explicit Termination(std::unique_ptr<Rest> rest) : rest_(std::move(rest)) {}

  void apply(const LocalControl& control);
  void apply_to_flows(const Change& change);
  void apply(const RemoteDescriptor& remote);
  void resignal(std::size_t index, const Endpoint& signalled);
  void restart_flow(std::size_t index);
  void save_flows() const;
  void update_filter(std::size_t index);
  void aim(Flow& flow, const Endpoint& remote);
  void latch(std::size_t index, const Endpoint& source, Instant now);
  [[nodiscard]] bool passes_guard(const io::Datagram& datagram, Duration interval, Instant now);
  [[nodiscard]] bool admits_other_source(const io::Datagram& datagram) const;
  [[nodiscard]] bool follow_other_source(const io::Datagram& datagram, bool rtcp,
                                         srtp::Recency recency, Instant now);
  [[nodiscard]] bool displace(std::size_t index, const Endpoint& source, Instant now);
  void reconsider(Flow& flow);

  // When each flow's latched source was last heard, in milliseconds that wrap round.
  [[nodiscard]] static std::uint32_t milliseconds(Instant now) {
    return static_cast<std::uint32_t>(now.time_since_epoch() / std::chrono::milliseconds(1));
  }
  [[nodiscard]] std::uint32_t& heard(std::size_t index) {
    return index == kMedia ? media_heard_ : rest_->rtcp_heard;
  }
  [[nodiscard]] bool is_silent(std::size_t index, Instant now) {
    return std::chrono::milliseconds(milliseconds(now) - heard(index)) >= kSilence[index];
  }

  std::unique_ptr<Rest> rest_ = std::make_unique<Rest>();
  srtp::Sender* sender_ = nullptr;
  RecentVolume sent_;
  Flow media_;
  io::LocalPort local_;
  std::uint32_t media_heard_ = 0;
  Transport transport_ = Transport::kSrtp;
  StreamMode mode_ = StreamMode::kInactive;
  std::uint8_t dscp_ = 0;
  bool rtcp_handling_ : 1 = false;
  bool rtcp_mux_ : 1 = false;
  bool filtered_ : 1 = false;
  bool filter_admits_remote_ : 1 = false;  // That of the media flow.
  bool policed_ : 1 = false;
  bool v4_ : 1 = false;
  bool flooded_ : 1 = false;

  alignas(io::kCacheLine) Termination* peer_ = nullptr;
  srtp::Receiver* receiver_ = nullptr;
  RecentVolume received_;
  Tally last_activity_;
  Allowance allowance_;
  Cadence cadence_;
};

static_assert(sizeof(Termination) == 2 * io::kCacheLine);

// Multiplexing gives RTCP the packet types 192 to 223 (RFC 5761 4). Without it only those from
// sender report to extended report are safe to claim, since RTP may be using the rest.
inline std::optional<bool> Termination::classify(const io::Datagram& datagram) const {
  const bool on_rtcp_port = datagram.local.port % 2 == kRtcp;
  const bool version_2 = datagram.size >= srtp::kRtcpHeaderSize && datagram.payload[0] >> 6 == 2;
  const std::uint8_t type = version_2 ? datagram.payload[1] : 0;
  const bool rtcp =
      rtcp_mux_ || on_rtcp_port ? type >= 192 && type <= 223 : type >= 200 && type <= 207;
  if (transport_ == Transport::kUdp) {
    return on_rtcp_port || (rtcp_mux_ && rtcp);
  }
  if (!rtcp && (!version_2 || on_rtcp_port || datagram.size < srtp::kRtpFixedHeaderSize)) {
    return std::nullopt;
  }
  return rtcp;
}

inline bool Termination::admits_source(const io::Datagram& datagram) const {
  return !filtered_ ||
         (datagram.local.port % 2 == kMedia && io::same(datagram.source, media_.route.remote) &&
          (filter_admits_remote_ || media_.latch == Flow::Latch::kFixed)) ||
         admits_other_source(datagram);
}

inline bool Termination::follow(const io::Datagram& datagram, bool rtcp, srtp::Recency recency,
                                Instant now) {
  const std::size_t index = datagram.local.port % 2;
  const Flow& arrival = flow(index);
  if (arrival.latch == Flow::Latch::kFixed && io::same(datagram.source, arrival.route.remote)) {
    heard(index) = milliseconds(now);
    return true;
  }
  return arrival.latch == Flow::Latch::kOff || follow_other_source(datagram, rtcp, recency, now);
}

inline void Termination::observe(const io::Datagram& datagram, Instant now) {
  if (carries_rtp(transport_) && !cadence_.advance(datagram.payload, now)) [[unlikely]] {
    rest_->reception.note(cadence_, datagram.payload, now);
  }
}

inline bool Termination::charge(std::uint32_t wire_size, Instant now) {
  const std::uint32_t ip_and_udp_headers = v4_ ? 28 : 48;
  if (policed_ && !allowance_.take(wire_size + ip_and_udp_headers, now - last_activity())) {
    return false;
  }
  last_activity_.set(now.time_since_epoch().count());
  return true;
}

inline io::Reach Termination::address(io::Datagram& datagram, bool rtcp) {
  const std::size_t index = rtcp && !rtcp_mux_ ? kRtcp : kMedia;
  if (index == kRtcp && !rtcp_handling_) {
    return io::Reach::kNowhere;
  }
  datagram.local.address = local_.address;
  datagram.local.port = static_cast<std::uint16_t>(local_.port + index);
  Flow& leaving = flow(index);
  datagram.route = &leaving.route;
  if (leaving.reach == io::Reach::kForbidden) [[unlikely]] {
    reconsider(leaving);
  }
  return leaving.reach;
}

}  // namespace limen::agw::pipeline
