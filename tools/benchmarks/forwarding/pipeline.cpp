// Usage: limen-bench-pipeline KEY=VALUE...
// One side of a comparison: for each count of packets on its input, it prints the nanoseconds of
// CPU time for a packet. The side is the gateway's own forwarding plane and DPDK driver, on ports
// that are rings in memory. The clock runs while the plane turns, and not while the rings are
// filled and emptied, which a NIC would do. Options has the keys.

#include <algorithm>
#include <barrier>
#include <thread>

#include <rte_lcore.h>

#include "agw/io/dpdk/driver.hpp"
#include "agw/pipeline/forwarding_plane.hpp"
#include "common/state/directory.hpp"
#include "tools/benchmarks/forwarding/baselines.hpp"
#include "tools/benchmarks/forwarding/ring_ports.hpp"

namespace limen::bench {
namespace {

using namespace agw;
using namespace std::chrono_literals;

constexpr config::PortRange kPorts{20000, 20000 + 2 * kCallsPerAddress - 1};
constexpr std::size_t kPacketsBetweenChurn = 32 * RingPorts::kFramesAtOnce;
constexpr int kMostWarmUps = 50;
constexpr int kTurnsToEmptyTaps = 1024;

struct Options {
  explicit Options(std::span<const std::string> arguments) {
    for (const std::string& argument : arguments) {
      const std::size_t equals = argument.find('=');
      set(argument.substr(0, equals), argument.substr(equals + 1));
    }
  }

  void set(const std::string& key, const std::string& value) {
    if (key == "calls" || key == "size") {
      (key == "calls" ? calls : size) = count_from(value);
    } else if (key == "churn") {
      churn = value == "none" ? 0 : count_from(value);
    } else if (key == "suite" && (value == "cm" || value == "gcm")) {
      suite = value == "cm" ? CryptoSuite::kAesCm128HmacSha1Tag80 : CryptoSuite::kAeadAes128Gcm;
    } else if (key == "engine" && value == "libsrtp2") {
      engine = srtp::EngineKind::kLibsrtp;
    } else if (key == "path" && (value == "avx2" || value == "sse")) {
      path = value == "avx2" ? srtp::VectorPath::kAvx2 : srtp::VectorPath::kSse;
    } else if (key == "two_cores" && (value == "rules" || value == "hash")) {
      cores = 2;
      flow_rules = value == "rules";
    } else if (key == "flood" && (value == "shed" || value == "unlimited")) {
      flood = true;
      port_packet_rate = value == "shed" ? io::IoSettings().port_packet_rate : port_packet_rate;
    } else if (key == "bare" && value == "yes") {
      bare = true;
    } else {
      throw std::runtime_error(fmt::format("{}={} is not an option", key, value));
    }
  }

  std::size_t calls = 10'000;
  std::size_t size = kRtpSize;
  // Calls that come and go for each second of the core's time. `none` is the side to compare with.
  std::optional<std::size_t> churn;
  CryptoSuite suite = CryptoSuite::kAesCm128HmacSha1Tag80;
  srtp::EngineKind engine = srtp::EngineKind::kIpsecMb;
  srtp::VectorPath path = srtp::VectorPath::kAuto;
  unsigned cores = 1;
  bool flow_rules = false;  // Whether a frame arrives at its owner's queue, or at one by a hash.
  bool flood = false;       // Forgeries at one port, which has no source filter, in place of media.
  std::uint32_t port_packet_rate = io::kUnlimitedPacketRate;  // One call may have all the packets.
  bool bare = false;  // The cipher library's calls alone, in place of the gateway.
};

pipeline::PlaneSettings plane_settings(const Options& options) {
  pipeline::PlaneSettings settings{RingPorts::settings(options.cores)};
  settings.io.port_packet_rate = options.port_packet_rate;
  for (const std::size_t link : kLinks) {
    io::Realm realm{.name = RingPorts::kNames[link], .ports = kPorts};
    for (std::size_t number = 0; number < addresses_for(options.calls); ++number) {
      realm.addresses.push_back({gateway_address(link, number), gateway_address(link, number)});
    }
    settings.realms.push_back(std::move(realm));
  }
  return settings;
}

Duration poll_until_empty(pipeline::ForwardingPlane& plane, unsigned core) {
  const Duration start = cpu_time();
  while (plane.poll(core, Clock::now()) > 0) {
  }
  return cpu_time() - start;
}

// A thread for core 1, which turns while the caller turns core 0.
class SecondCore {
 public:
  explicit SecondCore(pipeline::ForwardingPlane& plane)
      : plane_(plane), thread_([this] { run(); }) {}
  SecondCore(const SecondCore&) = delete;
  SecondCore& operator=(const SecondCore&) = delete;
  ~SecondCore() {
    stopping_ = true;
    meeting_.arrive_and_wait();
  }

  // Returns the CPU time of both.
  Duration poll_both() {
    meeting_.arrive_and_wait();
    const Duration first = poll_until_empty(plane_, 0);
    meeting_.arrive_and_wait();
    return first + second_;
  }

 private:
  void run() {
    rte_thread_register();
    for (meeting_.arrive_and_wait(); !stopping_; meeting_.arrive_and_wait()) {
      second_ = poll_until_empty(plane_, 1);
      meeting_.arrive_and_wait();
    }
  }

  pipeline::ForwardingPlane& plane_;
  std::barrier<> meeting_{2};
  Duration second_{};
  bool stopping_ = false;
  std::jthread thread_;
};

class Gateway {
 public:
  explicit Gateway(const Options& options)
      : options_(options),
        settings_(plane_settings(options)),
        plan_(settings_.realms, options.cores),
        state_("state", {"limen-bench-pipeline", "none"}),
        engine_(srtp::Engine(options.engine, options.path)
                    .saving_in(srtp::Ledgers::open(state_, 2 * options.calls).value())),
        ports_(options.cores),
        plane_(settings_, engine_, io::dpdk::open_driver(settings_.io, settings_.realms),
               pipeline::Shelves::open(state_, 2 * options.calls).value()),
        handles_(options.calls),
        traffic_(set_up_calls(), options.size) {
    if (options.cores == 2) {
      second_core_.emplace(plane_);
    }
    warm_up();
  }

  Work take_turn(std::size_t packets) {
    if (options_.flood) {
      return take_flood(packets);
    }
    Work work;
    const std::size_t step = options_.churn ? kPacketsBetweenChurn : packets;
    std::size_t replaced = 0;
    for (std::size_t sent = 0; sent < packets; sent += step) {
      work += relay(traffic_.generate(std::min(step, packets - sent)));
      for (; options_.churn.value_or(0) * work.cpu_time > replaced * Duration(1s); ++replaced) {
        work.cpu_time += replace_oldest_call();
      }
    }
    require_delivery(work, packets);
    return work;
  }

 private:
  Work take_flood(std::size_t packets) {
    const std::span<const Frame> forgeries = traffic_.forge(RingPorts::kFramesAtOnce);
    Work work;
    for (; work.packets < packets; work.packets += forgeries.size()) {
      const Work refused = relay(forgeries);
      if (refused.packets != 0) {
        throw std::runtime_error("a forgery came out");
      }
      work.cpu_time += refused.cpu_time;
    }
    return work;
  }

  [[nodiscard]] Call new_call(std::size_t number) const {
    return {{peer_of(number, kAccess), peer_of(number, kCore)},
            random_key(options_.suite),
            random_key(options_.suite)};
  }

  // The commands of an originating call, with filtering and policing on. `call` comes with the
  // peers' addresses, and leaves with the gateway's.
  void set_up(std::size_t number, Call& call) {
    const pipeline::LocalControl control{
        .stream_mode = pipeline::StreamMode::kSendReceive,
        .source_filter = options_.flood
                             ? std::nullopt
                             : std::optional(pipeline::SourceFilter{.port_filtering = true}),
        .policing = pipeline::TrafficPolicing{1'000'000'000, 1'000'000}};
    auto& handles = handles_[number];
    handles[kAccess] = plane_
                           .add({kAccess, pipeline::Transport::kSrtp},
                                {pipeline::RemoteDescriptor{call.gateway[kAccess]}, control,
                                 engine_.make_sender(call.downlink).value(),
                                 engine_.make_receiver(call.uplink).value()},
                                {}, Clock::now())
                           .value();
    handles[kCore] =
        plane_.add({kCore, pipeline::Transport::kRtp}, {}, handles[kAccess], Clock::now()).value();
    plane_.modify(handles[kCore], {pipeline::RemoteDescriptor{call.gateway[kCore]}, control});
    for (const std::size_t link : kLinks) {
      call.gateway[link] = plane_.connection_address(handles[link]);
    }
  }

  std::vector<Call> set_up_calls() {
    std::vector<Call> calls;
    for (std::size_t number = 0; number < options_.calls; ++number) {
      set_up(number, calls.emplace_back(new_call(number)));
    }
    return calls;
  }

  // Returns all the time that the plane took, though ims-agw spends most of it on another thread.
  Duration replace_oldest_call() {
    const std::size_t number = oldest_++ % options_.calls;
    Call call = new_call(number);
    const Duration start = cpu_time();
    for (const pipeline::Handle handle : handles_[number]) {
      plane_.remove(handle);
    }
    set_up(number, call);
    const Duration taken = cpu_time() - start;
    traffic_.replace(number, call);
    return taken;
  }

  // A call's first packets leave through the kernel, while its next hop is looked up.
  void warm_up() {
    for (int pass = 0; pass < kMostWarmUps; ++pass) {
      const std::string before = slow_path_counters();
      relay(traffic_.generate_one_each());
      // The core reads the kernel's frames only now and then, and a late one would seem a replay.
      for (int turn = 0; turn < kTurnsToEmptyTaps; ++turn) {
        poll_until_empty(plane_, 0);
      }
      static_cast<void>(ports_.collect(traffic_));
      if (slow_path_counters() == before) {
        return;
      }
      std::this_thread::sleep_for(10ms);
    }
  }

  [[nodiscard]] std::string slow_path_counters() const {
    Metrics metrics;
    plane_.collect(metrics);
    const std::string page = metrics.text();
    const std::string_view name = "limen_agw_packets_slow_path_total";
    const std::size_t first = page.find(name);
    return page.substr(first, page.find('\n', page.rfind(name)) - first);
  }

  [[nodiscard]] unsigned queue_for(const Packet& packet) const {
    if (options_.flow_rules) {
      const pipeline::Handle handle = handles_[packet.call][packet.link];
      return plan_.owner({handle.address, handle.port});
    }
    return ((2 * packet.call + packet.link) * 0x9e3779b1U >> 16) % options_.cores;
  }

  Work relay(std::span<const Frame> frames) {
    Work work;
    while (!frames.empty()) {
      const std::size_t count = std::min(frames.size(), RingPorts::kFramesAtOnce);
      for (const Frame& frame : frames.first(count)) {
        ports_.deliver(frame, queue_for(frame.packet));
      }
      frames = frames.subspan(count);
      // Twice, for what one core hands over after the other has run dry.
      work.cpu_time += second_core_ ? second_core_->poll_both() + second_core_->poll_both()
                                    : poll_until_empty(plane_, 0);
      work.packets += ports_.collect(traffic_);
    }
    return work;
  }

  Options options_;
  pipeline::PlaneSettings settings_;
  io::AddressPlan plan_;
  state::Directory state_;  // Restart state is on, in the working directory.
  srtp::Engine engine_;
  RingPorts ports_;
  pipeline::ForwardingPlane plane_;
  std::vector<std::array<pipeline::Handle, 2>> handles_;  // By call, then link.
  Traffic traffic_;
  std::size_t oldest_ = 0;
  std::optional<SecondCore> second_core_;
};

Work bare(const Options& options, std::size_t packets) {
  if (options.engine == srtp::EngineKind::kLibsrtp) {
    return bare_libsrtp2_cm(packets);
  }
  return traits(options.suite).aead ? bare_ipsec_mb_gcm(packets) : bare_ipsec_mb_cm(packets);
}

void measure(const std::vector<std::string>& arguments) {
  const Options options(arguments);
  std::optional<Gateway> gateway;
  if (!options.bare) {
    gateway.emplace(options);
  }
  serve_turns([&](std::span<const std::size_t> numbers) {
    const Work work = gateway ? gateway->take_turn(numbers[0]) : bare(options, numbers[0]);
    return std::vector{work.nanoseconds_each()};
  });
}

}  // namespace
}  // namespace limen::bench

int main(int argc, char** argv) {
  return limen::bench::run_main(argc, argv, 1, limen::bench::measure);
}
