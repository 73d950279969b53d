// Usage: limen-bench-wire FILE
// Plays the phones and far ends of the gateway that the file describes, on packet sockets. The file
// has the line `PID ACCESS-LINK ACCESS-MAC CORE-LINK CORE-MAC`, and then for each call
// `ACCESS-PORT CORE-PORT UPLINK-KEY DOWNLINK-KEY`. Each line of input is a turn:
//   PACKETS       as fast as the gateway takes them; prints its process's CPU ns for a packet
//   PACKETS RATE  evenly, at RATE a second; prints the median delay and the 99th percentile, in µs
//   PACKETS RATE BATCH  the same, while the rest of the time goes to forgeries for the first call,
//   BATCH
//                 at a time; prints the percentage that the other calls lost, and the forgeries for
//                 a second

#include <algorithm>
#include <atomic>
#include <bit>
#include <charconv>
#include <deque>
#include <fstream>
#include <limits>
#include <thread>
#include <unordered_map>

#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <netinet/ether.h>
#include <sys/mman.h>

#include "agw/io/system.hpp"
#include "tools/benchmarks/forwarding/traffic.hpp"
#include "tools/benchmarks/forwarding/turns.hpp"

namespace limen::bench {
namespace {

using namespace std::chrono_literals;
using agw::io::must;
using agw::io::set_option;
using WallClock = std::chrono::system_clock;  // The one that the kernel stamps frames with.

// The generator keeps at most this many packets inside the gateway: enough that it always has work,
// and few enough that no queue overflows.
constexpr std::size_t kWindow = 512;
constexpr std::size_t kBatch = 128;
constexpr Duration kLostAfter = 2s;

// It receives into a ring, as a NIC would. A socket's queue would keep the gateway's kernel
// buffers, and the gateway would pay for new ones.
class Wire {
 public:
  Wire(const std::string& interface, const std::string& gateway, std::size_t link)
      : link_(link), socket_(must(socket(AF_PACKET, SOCK_RAW, 0), "open a packet socket")) {
    if (ether_aton_r(gateway.c_str(), &gateway_) == nullptr) {
      throw std::runtime_error(gateway + " is not a MAC address");
    }
    must(set_option(socket_.get(), SOL_PACKET, PACKET_VERSION, int{TPACKET_V2}), "choose a ring");
    must(set_option(socket_.get(), SOL_PACKET, PACKET_RX_RING,
                    tpacket_req{kBlockSize, kRingSize / kBlockSize, kSlotSize, kSlots}),
         "make a ring");
    void* const ring =
        mmap(nullptr, kRingSize, PROT_READ | PROT_WRITE, MAP_SHARED, socket_.get(), 0);
    must(ring == MAP_FAILED ? -1 : 0, "map a ring");
    ring_.reset(static_cast<std::uint8_t*>(ring));

    const sockaddr_ll address{.sll_family = AF_PACKET,
                              .sll_protocol = htons(ETH_P_IP),
                              .sll_ifindex = static_cast<int>(if_nametoindex(interface.c_str()))};
    must(address.sll_ifindex - 1, "find the interface " + interface);
    must(bind(socket_.get(), reinterpret_cast<const sockaddr*>(&address), sizeof(address)),
         "bind to " + interface);
    agw::io::enlarge_send_buffer(socket_.get(), 8 << 20);
  }

  // Those of at most kBatch frames that are for this link.
  void send(std::span<const Frame> frames) {
    unsigned count = 0;
    for (const Frame& frame : frames) {
      if (frame.packet.link == link_) {
        std::ranges::copy(gateway_.ether_addr_octet, frame.bytes.begin());
        vectors_[count] = {frame.bytes.data(), frame.bytes.size()};
        headers_[count] = {{.msg_iov = &vectors_[count], .msg_iovlen = 1}};
        ++count;
      }
    }
    must(sendmmsg(socket_.get(), headers_.data(), count, 0), "send frames");
  }

  // Gives `on_packet` each media packet that is waiting, and when it came. Returns how many.
  template <typename OnPacket>
  std::size_t receive(Traffic& traffic, OnPacket on_packet) {
    for (std::size_t media = 0;; next_slot_ = (next_slot_ + 1) % kSlots) {
      std::uint8_t* const slot = ring_.get() + next_slot_ * kSlotSize;
      auto& header = *reinterpret_cast<tpacket2_hdr*>(slot);
      const std::atomic_ref status(header.tp_status);
      if ((status.load(std::memory_order_acquire) & TP_STATUS_USER) == 0) {
        return media;
      }
      if (const auto packet = traffic.accept(link_, {slot + header.tp_mac, header.tp_snaplen})) {
        on_packet(*packet, WallClock::time_point(header.tp_sec * 1s + header.tp_nsec * 1ns));
        ++media;
      }
      status.store(TP_STATUS_KERNEL, std::memory_order_release);
    }
  }

 private:
  static constexpr unsigned kSlots = 8192;
  static constexpr unsigned kSlotSize = 512;
  static constexpr unsigned kBlockSize = 1 << 16;
  static constexpr unsigned kRingSize = kSlots * kSlotSize;

  struct Unmap {
    void operator()(std::uint8_t* ring) const { munmap(ring, kRingSize); }
  };

  std::size_t link_;
  ether_addr gateway_{};
  UniqueFd socket_;
  std::unique_ptr<std::uint8_t, Unmap> ring_;
  std::size_t next_slot_ = 0;
  std::array<mmsghdr, kBatch> headers_{};
  std::array<iovec, kBatch> vectors_{};
};

SdesAttribute read_key(std::istream& file) {
  std::string hex;
  file >> hex;
  SecretBytes key(hex.size() / 2);
  for (std::size_t i = 0; i < key.size(); ++i) {
    std::from_chars(&hex[2 * i], &hex[2 * i] + 2, key.writable()[i], 16);
  }
  return key_of(CryptoSuite::kAesCm128HmacSha1Tag80, key);
}

class Gateway {
 public:
  explicit Gateway(const std::string& description) {
    std::ifstream file(description);
    pid_t process = 0;
    file >> process;
    for (const std::size_t link : kLinks) {
      std::string interface;
      std::string mac;
      file >> interface >> mac;
      wires_.emplace_back(interface, mac, link);
    }
    std::vector<Call> calls;
    for (Call call{{{{gateway_address(kAccess, 0)}, {gateway_address(kCore, 0)}}}};
         file >> call.gateway[kAccess].port >> call.gateway[kCore].port;) {
      call.uplink = read_key(file);
      call.downlink = read_key(file);
      calls.push_back(call);
    }
    if (calls.empty() || clock_getcpuclockid(process, &clock_) != 0) {
      throw std::runtime_error(description + " describes no running gateway");
    }
    traffic_.emplace(calls);
  }

  Work saturate(std::size_t packets) {
    const std::span<const Frame> frames = traffic_->generate(packets);
    Work work;
    std::size_t sent = 0;
    const Duration start = cpu_time(clock_);
    for (Instant last_arrival = Clock::now();
         work.packets < packets && Clock::now() < last_arrival + kLostAfter;) {
      const std::size_t batch = std::min(kBatch, packets - sent);
      const bool sending = batch > 0 && sent + batch <= work.packets + kWindow;
      std::size_t arrived = 0;
      for (Wire& wire : wires_) {
        if (sending) {
          wire.send(frames.subspan(sent, batch));
        }
        arrived += wire.receive(*traffic_, [](const Packet&, WallClock::time_point) {});
      }
      sent += sending ? batch : 0;
      work.packets += arrived;
      if (arrived > 0) {
        last_arrival = Clock::now();
      } else if (!sending) {
        // Not a wait on the sockets, since the gateway would pay for each wake-up.
        std::this_thread::sleep_for(100us);
      }
    }
    work.cpu_time = cpu_time(clock_) - start;
    require_delivery(work, packets);
    return work;
  }

  // Returns the percentage that the other calls lost, and the forgeries for a second.
  std::vector<double> loss_in_flood(std::size_t packets, std::size_t rate, std::size_t batch) {
    const std::span<const Frame> frames = traffic_->generate(packets);
    const std::span<const Frame> forgeries = traffic_->forge(std::min(batch, kBatch));
    const auto is_calm = [](const Packet& packet) { return packet.call != 0; };
    const auto due = std::ranges::count_if(frames, is_calm, &Frame::packet);
    auto missing = due;
    const auto receive = [&] {
      for (Wire& wire : wires_) {
        wire.receive(*traffic_, [&](const Packet& packet, WallClock::time_point) {
          missing -= is_calm(packet) ? 1 : 0;
        });
      }
    };
    std::size_t forged = 0;
    const Instant start = Clock::now();
    for (std::size_t sent = 0; sent < packets; receive()) {
      if (Clock::now() >= start + sent * Duration(1s) / rate) {
        wires_[frames[sent].packet.link].send(frames.subspan(sent, 1));
        ++sent;
      } else {
        wires_[kAccess].send(forgeries);
        forged += forgeries.size();
      }
    }
    const Instant end = Clock::now();
    while (missing > 0 && Clock::now() < end + kLostAfter) {
      receive();
    }
    return {100.0 * static_cast<double>(missing) / static_cast<double>(due),
            static_cast<double>(forged) / std::chrono::duration<double>(end - start).count()};
  }

  // The delay of each packet in microseconds, in rising order. That of a lost one is infinite.
  std::vector<double> delays(std::size_t packets, std::size_t rate) {
    const std::span<const Frame> frames = traffic_->generate(packets);
    std::unordered_map<std::uint64_t, std::size_t> places;
    for (const Frame& frame : frames) {
      places.emplace(std::bit_cast<std::uint64_t>(frame.packet), places.size());
    }
    std::vector<WallClock::time_point> departures(packets);
    std::vector<double> delays(packets, std::numeric_limits<double>::infinity());
    const auto on_packet = [&](const Packet& packet, WallClock::time_point arrival) {
      if (const auto found = places.find(std::bit_cast<std::uint64_t>(packet));
          found != places.end()) {
        delays[found->second] =
            (arrival - departures[found->second]) / std::chrono::duration<double, std::micro>(1);
      }
    };

    const Duration interval = Duration(1s) / rate;
    std::size_t sent = 0;
    std::size_t arrived = 0;
    for (Instant due = Clock::now(); arrived < packets && Clock::now() < due + kLostAfter;) {
      if (const Instant now = Clock::now(); sent < packets && now >= due) {
        departures[sent] = WallClock::now();
        wires_[frames[sent].packet.link].send(frames.subspan(sent, 1));
        ++sent;
        due = std::max(due, now - 1ms) + interval;  // A stall of its own is not made up for.
      } else {
        for (Wire& wire : wires_) {
          arrived += wire.receive(*traffic_, on_packet);
        }
      }
    }
    std::ranges::sort(delays);
    return delays;
  }

 private:
  clockid_t clock_{};
  std::optional<Traffic> traffic_;
  std::deque<Wire> wires_;  // By link.
};

void measure(const std::vector<std::string>& arguments) {
  Gateway gateway(arguments[0]);
  serve_turns([&](std::span<const std::size_t> numbers) {
    if (numbers.size() == 1) {
      return std::vector{gateway.saturate(numbers[0]).nanoseconds_each()};
    }
    if (numbers.size() == 3) {
      return gateway.loss_in_flood(numbers[0], numbers[1], numbers[2]);
    }
    const std::vector<double> delays = gateway.delays(numbers[0], numbers[1]);
    return std::vector{delays[delays.size() / 2], delays[delays.size() * 99 / 100]};
  });
}

}  // namespace
}  // namespace limen::bench

int main(int argc, char** argv) {
  return limen::bench::run_main(argc, argv, 1, limen::bench::measure);
}
