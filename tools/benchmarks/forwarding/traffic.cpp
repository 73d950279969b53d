#include "tools/benchmarks/forwarding/traffic.hpp"

#include <algorithm>
#include <numeric>
#include <stdexcept>

namespace limen::bench {
namespace {

using namespace agw;

// libsrtp2 serves one call in fifty, up to a limit: NSS, beneath it, slows with each session.
constexpr std::size_t kSampleEvery = 50;
constexpr std::size_t kMostSamples = 200;
constexpr std::uint16_t kFirstPeerPort = 10000;
constexpr std::size_t kHeadersSize = io::kEthernetHeaderSize + 20 + io::kUdpHeaderSize;
constexpr io::MacAddress kGatewayMac{2, 0, 0, 0, 0, 1};
constexpr io::MacAddress kPeerMac{2, 0, 0, 0, 0, 2};

IpAddress host_on(std::size_t link, std::size_t number) {
  return *IpAddress::parse(
      fmt::format("{}.{}", link == kAccess ? "192.0.2" : "198.51.100", number));
}

std::uint16_t peer_port(std::size_t call) {
  return static_cast<std::uint16_t>(kFirstPeerPort + 2 * (call % kCallsPerAddress));
}

io::AddressPlan plan_of_peers(std::size_t calls) {
  std::array<io::Realm, 1> peers{{{.ports = {kFirstPeerPort, peer_port(kCallsPerAddress - 1)}}}};
  for (std::size_t call = 0; call < calls; call += kCallsPerAddress) {
    for (const std::size_t link : kLinks) {
      const IpAddress host = peer_of(call, link).address;
      peers[0].addresses.push_back({host, host});
    }
  }
  return {peers, 1};
}

io::FrameReader reader_for(const io::AddressPlan& plan) {
  std::vector<std::uint16_t> all(plan.addresses().size());
  std::iota(all.begin(), all.end(), 0);
  return {plan, all};
}

}  // namespace

std::size_t addresses_for(std::size_t calls) {
  return (calls + kCallsPerAddress - 1) / kCallsPerAddress;
}

IpAddress gateway_address(std::size_t link, std::size_t number) {
  return host_on(link, (link == kAccess ? 10 : 11) + number);
}

Endpoint peer_of(std::size_t call, std::size_t link) {
  return {host_on(link, (link == kAccess ? 20 : 30) + call / kCallsPerAddress), peer_port(call)};
}

SdesAttribute key_of(CryptoSuite suite, SecretBytes key_and_salt) {
  return {suite, {{std::move(key_and_salt)}}};
}

SdesAttribute random_key(CryptoSuite suite) {
  return key_of(suite, SecretBytes::random(traits(suite).key_size + traits(suite).salt_size));
}

void write_rtp(std::span<std::uint8_t> packet, std::size_t call, std::uint16_t sequence) {
  const std::array<std::uint32_t, 3> header{0x8008'0000U | sequence, sequence * 160U,
                                            static_cast<std::uint32_t>(call + 1)};
  for (std::size_t i = 0; i < sizeof(header); ++i) {
    packet[i] = static_cast<std::uint8_t>(header[i / 4] >> (24 - i % 4 * 8));
  }
  std::ranges::fill(packet.subspan(sizeof(header)), static_cast<std::uint8_t>(call + sequence));
}

Traffic::Traffic(std::span<const Call> calls, std::size_t rtp_size)
    : converter_(engine_.make_converter()),
      ends_(calls.size()),
      rtp_size_(rtp_size),
      srtp_size_(rtp_size + traits(calls.front().downlink.suite).srtp_tag_size),
      peers_(plan_of_peers(calls.size())),
      reader_(reader_for(peers_)),
      expected_(rtp_size) {
  for (const io::LocalAddress& host : peers_.addresses()) {
    writers_.emplace_back(kPeerMac, host.ip);
  }
  for (std::size_t number = 0; number < calls.size(); ++number) {
    replace(number, calls[number]);
  }
}

void Traffic::replace(std::size_t number, const Call& call) {
  Ends& ends = ends_[number] = {};
  for (const std::size_t link : kLinks) {
    ends.gateway[link].remote = call.gateway[link];
  }
  if (number % std::max(kSampleEvery, ends_.size() / kMostSamples) == 0) {
    ends.reference_sender.emplace(call.uplink, true);
    ends.reference_receiver.emplace(call.downlink, false);
  } else {
    ends.sender = engine_.make_sender(call.uplink).value();
  }
}

std::size_t Traffic::seal(Ends& ends, std::uint8_t* packet) {
  if (ends.reference_sender) {
    return ends.reference_sender->protect(packet, rtp_size_);
  }
  srtp::OutboundPacket outbound{ends.sender.get(), packet, static_cast<std::uint32_t>(rtp_size_)};
  converter_.protect({&outbound, 1});
  return outbound.size;
}

std::span<const Frame> Traffic::generate(std::size_t count) {
  frames_.resize(count);
  for (std::size_t i = 0; i < count; ++i) {
    frames_[i].packet = {static_cast<std::uint32_t>(random_() % ends_.size()),
                         static_cast<std::uint16_t>(i % 2)};
  }
  return write_frames();
}

std::span<const Frame> Traffic::generate_one_each() {
  frames_.resize(2 * ends_.size());
  for (std::size_t i = 0; i < frames_.size(); ++i) {
    frames_[i].packet = {static_cast<std::uint32_t>(i / 2), static_cast<std::uint16_t>(i % 2)};
  }
  return write_frames();
}

std::span<const Frame> Traffic::write_frames() {
  std::ranges::shuffle(frames_, random_);
  const std::size_t stride = kHeadersSize + srtp_size_;
  frame_bytes_.resize(frames_.size() * stride + srtp::kTailRoom);
  std::uint8_t* rtp = &frame_bytes_[kHeadersSize];
  for (auto& [packet, bytes] : frames_) {
    Ends& ends = ends_[packet.call];
    packet.sequence = ++ends.sequence[packet.link];
    write_rtp({rtp, rtp_size_}, packet.call, packet.sequence);
    const std::size_t size = packet.link == kAccess ? seal(ends, rtp) : rtp_size_;
    io::FrameWriter& writer = writers_[packet.call / kCallsPerAddress * 2 + packet.link];
    bytes = writer.write_frame({.payload = rtp,
                                .route = &ends.gateway[packet.link],
                                .size = static_cast<std::uint32_t>(size),
                                .local = {0, peer_port(packet.call)}},
                               kGatewayMac);
    rtp += stride;
  }
  return frames_;
}

std::span<const Frame> Traffic::forge(std::size_t count) {
  constexpr std::uint32_t kSize = 1400;
  forgeries_.resize(count);
  forged_bytes_.resize(count * (kHeadersSize + kSize));
  for (std::size_t i = 0; i < count; ++i) {
    std::uint8_t* const rtp = &forged_bytes_[i * (kHeadersSize + kSize) + kHeadersSize];
    write_rtp({rtp, kSize}, ends_.size() + i, static_cast<std::uint16_t>(i));
    forgeries_[i].bytes =
        writers_[kAccess].write_frame({.payload = rtp,
                                       .route = &ends_.front().gateway[kAccess],
                                       .size = kSize,
                                       .local = {0, static_cast<std::uint16_t>(1 + i)}},
                                      kGatewayMac);
  }
  return forgeries_;
}

std::optional<Packet> Traffic::accept(std::size_t link, std::span<std::uint8_t> frame) {
  io::Datagram datagram;
  if (!reader_.read(frame, datagram) || datagram.local.port % 2 != 0) {
    return std::nullopt;
  }
  const std::size_t call =
      datagram.local.address / 2 * kCallsPerAddress + (datagram.local.port - kFirstPeerPort) / 2;
  Ends& ends = ends_.at(call);
  const auto sequence = static_cast<std::uint16_t>(datagram.payload[2] << 8 | datagram.payload[3]);
  bool right = datagram.local.address % 2 == link && datagram.source == ends.gateway[link].remote &&
               datagram.size == (link == kAccess ? srtp_size_ : rtp_size_);
  if (right && (link == kCore || ends.reference_receiver)) {
    if (link == kAccess) {
      ends.reference_receiver->unprotect(datagram.payload, datagram.size);
    }
    write_rtp(expected_, call, sequence);
    right = std::equal(expected_.begin(), expected_.end(), datagram.payload);
  }
  if (!right) {
    throw std::runtime_error(fmt::format("a packet of call {} came out wrong", call));
  }
  return Packet{static_cast<std::uint32_t>(call),
                static_cast<std::uint16_t>(link == kAccess ? kCore : kAccess), sequence};
}

}  // namespace limen::bench
