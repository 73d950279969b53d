#pragma once

#include <array>
#include <span>
#include <vector>

#include "agw/io/driver.hpp"
#include "agw/pipeline/mailbox.hpp"
#include "agw/pipeline/steering.hpp"
#include "agw/pipeline/termination.hpp"
#include "agw/srtp/engine.hpp"

namespace limen::agw::pipeline {

// What a core works in.
struct Workplace {
  const io::AddressPlan& plan;
  io::kernel::DestinationPolicy& destinations;  // This core's own.
  std::span<Termination* const> terminations;   // For each pair of the plan: null while it is free.
  io::Driver& driver;
  Steering& steering;
  PostOffice post_office;
  Duration packet_interval;  // At a termination's highest rate.
};

struct RelayCounters {
  Tally received;
  Tally sent;
  Tally steered;
  std::array<Tally, kDropReasons> dropped;
};

// Takes one core's bursts from arrival to departure. Each stage runs over the whole burst, and
// prefetches what the next will need, so that the cache misses of a burst overlap.
class Relay {
 public:
  // A call between two phones of one gateway needs one. More than a few is a loop.
  static constexpr unsigned kMaxHairpins = 4;

  Relay(const Workplace& workplace, unsigned core, srtp::Converter converter);

  // Every datagram is sent, consumed, handed to another core, or dropped and counted.
  void run(std::span<io::Datagram> burst, Instant now);

  // From the handshake thread. Reading takes a few, and returns how many.
  [[nodiscard]] bool has_mail() const { return !mailbox_.to_core.empty(); }
  std::size_t read_mail(Instant now);

  [[nodiscard]] const RelayCounters& counters() const { return counters_; }

 private:
  struct Job {
    io::Datagram* datagram;
    Termination* from;
    Termination* to;
    Termination* carrier;  // Has the port that `to` sends from.
    srtp::Receiver* receiver;
    srtp::Sender* sender;
    std::uint32_t wire_size;
    io::LocalPort hairpin_to;
    bool rtcp;
    bool hairpin;
    srtp::Verdict verdict;
    srtp::Recency recency;
  };

  [[nodiscard]] std::span<Job> jobs() { return std::span(jobs_).first(job_count_); }

  void look_up(std::span<io::Datagram> burst);
  [[nodiscard]] Drop screen(Job& job, Instant now);
  void unprotect(Instant now);
  [[nodiscard]] Drop route(Job& job, Instant now);
  [[nodiscard]] Drop forward(Job& job, Instant now);
  void protect(std::span<Job> jobs);
  void dispatch(std::span<const Job> jobs);
  void hairpin(const Job& job);
  // Takes a plain packet that is not one of the burst through the stages after admission.
  void relay_alone(Termination& from, std::span<const std::uint8_t> bytes, bool rtcp,
                   std::uint8_t dscp, Instant now);

  // For the DTLS transports.
  [[nodiscard]] Drop screen_on_bearer(Job& job, Instant now);
  [[nodiscard]] Drop take_stun(Bearer& bearer, const io::Datagram& datagram, Instant now);
  [[nodiscard]] Drop post(Mail::Kind kind, Bearer& bearer, const io::Datagram& datagram,
                          Instant now);
  [[nodiscard]] Drop post(const Mail& mail);
  [[nodiscard]] Drop sort(Job& job, Instant now);
  [[nodiscard]] Drop split_rtcp(Bearer& bearer, const io::Datagram& datagram, Instant now);
  [[nodiscard]] Drop board(Job& job, Instant now);
  [[nodiscard]] bool fill(io::Datagram& datagram, std::span<const std::uint8_t> bytes);
  void transmit(Termination& carrier, io::LocalPort local, const Endpoint& remote,
                std::span<const std::uint8_t> bytes);

  // Keeps the jobs for which `stage` finds no reason to drop.
  template <typename Stage>
  void sift(Stage stage);
  void drop(const io::Datagram& datagram, Termination* from, Drop reason);
  void count_drop(Termination* from, Drop reason);

  Workplace workplace_;
  unsigned core_;
  io::Port& port_;
  srtp::Converter converter_;
  std::array<Job, io::kBurst> jobs_{};
  std::size_t job_count_ = 0;
  std::array<srtp::InboundPacket, io::kBurst> inbound_;
  std::array<srtp::OutboundPacket, io::kBurst> outbound_;
  RelayCounters counters_;
  Mailbox& mailbox_;
  Mail mail_;
  std::vector<io::Route> detours_;  // By address: to a source that is not its bearer's remote end.
};

}  // namespace limen::agw::pipeline
