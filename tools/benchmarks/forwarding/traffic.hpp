#pragma once

#include <array>
#include <optional>
#include <random>
#include <span>
#include <vector>

#include "agw/io/frame.hpp"
#include "agw/srtp/engine.hpp"
#include "tools/benchmarks/forwarding/libsrtp2.hpp"

namespace limen::bench {

inline constexpr std::size_t kRtpSize = 172;  // 20 ms of G.711.

// The gateway's two links, with the addresses that ../edge.py gives them.
inline constexpr std::size_t kAccess = 0;
inline constexpr std::size_t kCore = 1;
inline constexpr std::array kLinks{kAccess, kCore};
inline constexpr std::size_t kCallsPerAddress = 20'000;
[[nodiscard]] std::size_t addresses_for(std::size_t calls);
[[nodiscard]] IpAddress gateway_address(std::size_t link, std::size_t number);
[[nodiscard]] Endpoint peer_of(std::size_t call, std::size_t link);

[[nodiscard]] SdesAttribute key_of(CryptoSuite suite, SecretBytes key_and_salt);
[[nodiscard]] SdesAttribute random_key(CryptoSuite suite);

void write_rtp(std::span<std::uint8_t> packet, std::size_t call, std::uint16_t sequence);

struct Call {
  std::array<Endpoint, 2> gateway;  // By link.
  SdesAttribute uplink;
  SdesAttribute downlink;
};

// Tells a packet from every other in a turn.
struct Packet {
  std::uint32_t call = 0;
  std::uint16_t link = kAccess;  // By which it enters the gateway.
  std::uint16_t sequence = 0;
};

struct Frame {
  Packet packet;
  std::span<std::uint8_t> bytes;
};

// The phones and the far ends of many calls.
class Traffic {
 public:
  explicit Traffic(std::span<const Call> calls, std::size_t rtp_size = kRtpSize);

  // A new call takes the peers' ports of one that has ended.
  void replace(std::size_t number, const Call& call);

  // The next frames towards the gateway, which last until more are made: half in each direction,
  // with calls and directions in random order.
  [[nodiscard]] std::span<const Frame> generate(std::size_t count);
  // Likewise, with one for each call and direction.
  [[nodiscard]] std::span<const Frame> generate_one_each();

  // Frames for the first call's access port, each from another port of its phone's host. They are
  // the dearest to refuse: of full size, with an SSRC whose rollover counter must be guessed.
  [[nodiscard]] std::span<const Frame> forge(std::size_t count);

  // Judges a frame from the gateway. Empty if it is not media; throws if it is wrong. All RTP is
  // compared with what was sent, and libsrtp2 opens the SRTP of a sample of the calls.
  [[nodiscard]] std::optional<Packet> accept(std::size_t link, std::span<std::uint8_t> frame);

 private:
  struct Ends {
    std::array<agw::io::Route, 2> gateway;
    std::array<std::uint16_t, 2> sequence{};
    std::shared_ptr<agw::srtp::Sender> sender;
    std::optional<Libsrtp2Session> reference_sender;
    std::optional<Libsrtp2Session> reference_receiver;
  };

  [[nodiscard]] std::span<const Frame> write_frames();
  [[nodiscard]] std::size_t seal(Ends& ends, std::uint8_t* packet);

  agw::srtp::Engine engine_;
  agw::srtp::Converter converter_;
  std::vector<Ends> ends_;
  std::size_t rtp_size_;
  std::size_t srtp_size_;
  agw::io::AddressPlan peers_;                 // Host n of a link is at 2 n + link.
  std::vector<agw::io::FrameWriter> writers_;  // Likewise.
  agw::io::FrameReader reader_;
  std::mt19937_64 random_;
  std::vector<Frame> frames_;
  std::vector<std::uint8_t> frame_bytes_;
  std::vector<Frame> forgeries_;
  std::vector<std::uint8_t> forged_bytes_;
  std::vector<std::uint8_t> expected_;
};

}  // namespace limen::bench
