#include "agw/pipeline/relay.hpp"

#include "agw/pipeline/bearer.hpp"
#include "agw/srtp/feedback.hpp"

namespace limen::agw::pipeline {
namespace {

static_assert(io::kMaxPayload + srtp::kTailRoom <= io::kPayloadRoom);

Drop reason_for(io::Fault fault) {
  switch (fault) {
    case io::Fault::kNone:
      return Drop::kNone;
    case io::Fault::kMalformedFrame:
      return Drop::kMalformedFrame;
    case io::Fault::kFragment:
      return Drop::kFragment;
    case io::Fault::kOversize:
      return Drop::kOversize;
    case io::Fault::kNoRoute:
      return Drop::kNoRoute;
    case io::Fault::kQueueFull:
      break;
  }
  return Drop::kQueueFull;
}

Drop reason_for(srtp::Verdict verdict) {
  switch (verdict) {
    case srtp::Verdict::kOk:
      return Drop::kNone;
    case srtp::Verdict::kMalformed:
      return Drop::kMalformed;
    case srtp::Verdict::kAuthenticationFailed:
      return Drop::kAuthentication;
    case srtp::Verdict::kReplayed:
      return Drop::kReplay;
    case srtp::Verdict::kUnknownMki:
      return Drop::kUnknownMki;
    case srtp::Verdict::kKeyExpired:
      return Drop::kKeyExpired;
    case srtp::Verdict::kTooManySsrcs:
      return Drop::kTooManySsrcs;
    case srtp::Verdict::kEngineFailed:
      break;
  }
  return Drop::kEngineFailed;
}

// Before a bundle is split, since the bundle gave its SSRCs before the Sender did.
[[gnu::noinline]] void restore_numbering(const Termination& from, const io::Datagram& rtcp) {
  const srtp::Sender* const sender =
      from.bearer() != nullptr ? from.bearer()->standing(0).sender : from.sender();
  if (sender != nullptr) {
    srtp::restore_numbering(*sender, {rtcp.payload, rtcp.size});
  }
}

// Puts the jobs that `context_of` has a crypto context for through `engine`, as one burst.
template <typename Job, typename Packet, typename ContextOf, typename Engine>
void convert(std::span<Job> jobs, std::array<Packet, io::kBurst>& packets, ContextOf context_of,
             Engine engine) {
  std::array<Job*, io::kBurst> owners;
  std::size_t count = 0;
  for (Job& job : jobs) {
    // Written for every job and kept for some: no branch predictor can follow the mix.
    owners[count] = &job;
    Packet& packet = packets[count];
    packet.context = context_of(job);
    packet.data = job.datagram->payload;
    packet.size = job.datagram->size;
    packet.rtcp = job.rtcp;
    packet.recency = srtp::Recency::kUnknown;
    count += packet.context != nullptr;
  }
  if (count > 0) {
    engine(std::span(packets).first(count));
  }
  for (std::size_t i = 0; i < count; ++i) {
    owners[i]->verdict = packets[i].verdict;
    owners[i]->recency = packets[i].recency;
    owners[i]->datagram->size = packets[i].size;
  }
}

}  // namespace

Relay::Relay(const Workplace& workplace, unsigned core, srtp::Converter converter)
    : workplace_(workplace),
      core_(core),
      port_(workplace.driver.port(core)),
      converter_(std::move(converter)),
      mailbox_(workplace.post_office.mailboxes[core]),
      detours_(workplace.plan.addresses().size()) {}

// One body, in which the stages keep their verdicts in registers. What is rare is marked noinline.
[[gnu::flatten]] void Relay::run(std::span<io::Datagram> burst, Instant now) {
  look_up(burst);
  sift([&](Job& job) { return screen(job, now); });
  unprotect(now);
  sift([&](Job& job) { return route(job, now); });
  protect(jobs());
  sift([](const Job& job) { return reason_for(job.verdict); });
  dispatch(jobs());
  workplace_.steering.announce(core_);
}

void Relay::look_up(std::span<io::Datagram> burst) {
  const io::AddressPlan& plan = workplace_.plan;
  for (const io::Datagram& datagram : burst) {
    srtp::prefetch(static_cast<const void*>(&workplace_.terminations[plan.pair(datagram.local)]));
  }
  std::size_t count = 0;
  for (io::Datagram& datagram : burst) {
    if (plan.cores() == 1 || plan.owner(datagram.local) == core_) {
      Termination* const from = workplace_.terminations[plan.pair(datagram.local)];
      Termination::prefetch_for_receiving(from);
      // Here and below field by field: to copy a whole struct that has just been built would stall.
      Job& job = jobs_[count++] = {};
      job.datagram = &datagram;
      job.from = from;
      job.wire_size = datagram.size;
    } else if (workplace_.steering.hand_over(core_, plan.owner(datagram.local), datagram)) {
      counters_.steered.add();
    } else {
      counters_.received.add();
      drop(datagram, nullptr, Drop::kQueueFull);
    }
  }
  job_count_ = count;
  counters_.received.add(count);
}

// All that can be judged before any cipher work. Media changes nothing here but counters.
Drop Relay::screen(Job& job, Instant now) {
  const io::Datagram& datagram = *job.datagram;
  if (job.from == nullptr || !job.from->listens_on(datagram.local.port)) {
    job.from = nullptr;
    return Drop::kNoTermination;
  }
  Termination& from = *job.from;
  from.count_received(datagram.size);
  if (from.sheds(datagram, workplace_.packet_interval, now)) [[unlikely]] {
    return Drop::kFlood;
  }
  if (datagram.fault != io::Fault::kNone) {
    return reason_for(datagram.fault);
  }
  if (datagram.size > io::kMaxPayload) {
    return Drop::kOversize;
  }
  if (uses_dtls(from.transport())) {
    return screen_on_bearer(job, now);
  }
  if (datagram.source.port == 0 || !from.admits_source(datagram)) {
    return Drop::kSourceFiltered;
  }
  const std::optional<bool> rtcp = from.classify(datagram);
  if (!rtcp) {
    return Drop::kMalformed;
  }
  if (from.is_protected() && from.receiver() == nullptr) {
    return Drop::kNoKey;
  }
  job.rtcp = *rtcp;
  job.to = from.peer();
  job.receiver = from.receiver();
  if (from.is_protected()) {
    srtp::prefetch(from.receiver());
  }
  if (job.to != nullptr) {
    job.to->prefetch_for_sending();
  }
  return Drop::kNone;
}

// Also behind a closed gate, so that the rollover counter keeps up and the latch can be taken.
void Relay::unprotect(Instant now) {
  convert(
      jobs(), inbound_, [](const Job& job) { return job.receiver; },
      [&](auto packets) { converter_.unprotect(packets, now); });
}

Drop Relay::forward(Job& job, Instant now) {
  io::Datagram& datagram = *job.datagram;
  if (job.to == nullptr) {
    return Drop::kNoDestination;
  }
  Termination& to = *job.to;
  if (!job.rtcp && !(job.from->receives_media() && to.sends_media())) {
    return Drop::kGateClosed;
  }
  job.carrier = &to;
  job.sender = to.sender();
  if (uses_dtls(to.transport())) {
    if (const Drop refusal = board(job, now); refusal != Drop::kNone) [[unlikely]] {
      return refusal;
    }
  } else if (to.is_protected() && job.sender == nullptr) {
    return Drop::kNoKey;
  }
  to.mark(datagram);
  const io::Reach reach = job.carrier->address(datagram, job.rtcp);
  if (reach == io::Reach::kNowhere) {
    return Drop::kNoDestination;
  }
  if (reach == io::Reach::kForbidden) {
    return Drop::kForbiddenDestination;
  }
  job.hairpin = reach == io::Reach::kHairpin;
  if (job.hairpin && datagram.hairpins == kMaxHairpins) {
    return Drop::kLoop;
  }
  if (job.hairpin) {
    // Read now, since a later packet of this burst may latch the route elsewhere.
    job.hairpin_to = *workplace_.plan.find(datagram.route->remote);
  }
  if (job.sender != nullptr) {
    srtp::prefetch(job.sender);
  }
  return Drop::kNone;
}

Drop Relay::route(Job& job, Instant now) {
  if (job.verdict != srtp::Verdict::kOk) {
    return reason_for(job.verdict);
  }
  if (job.rtcp) [[unlikely]] {
    restore_numbering(*job.from, *job.datagram);
  }
  if (!uses_dtls(job.from->transport())) {
    if (!job.from->follow(*job.datagram, job.rtcp, job.recency, now)) {
      return Drop::kSourceFiltered;
    }
  } else if (const Drop refusal = sort(job, now); refusal != Drop::kNone) [[unlikely]] {
    return refusal;
  }
  if (!job.rtcp) {
    job.from->observe(*job.datagram, now);
  }
  if (!job.from->charge(job.wire_size, now)) {
    return Drop::kPoliced;
  }
  return forward(job, now);
}

[[gnu::noinline]] void Relay::relay_alone(Termination& from, std::span<const std::uint8_t> bytes,
                                          bool rtcp, std::uint8_t dscp, Instant now) {
  io::Datagram datagram{.dscp = dscp};
  if (!fill(datagram, bytes)) {
    count_drop(&from, Drop::kQueueFull);
    return;
  }
  Job job{.datagram = &datagram, .from = &from, .to = from.peer(), .rtcp = rtcp};
  Drop refusal = from.charge(datagram.size, now) ? forward(job, now) : Drop::kPoliced;
  if (refusal == Drop::kNone) {
    protect({&job, 1});
    refusal = reason_for(job.verdict);
  }
  if (refusal != Drop::kNone) {
    drop(datagram, &from, refusal);
  } else {
    dispatch({&job, 1});
  }
}

void Relay::protect(std::span<Job> jobs) {
  convert(
      jobs, outbound_, [](const Job& job) { return job.sender; },
      [&](auto packets) { converter_.protect(packets); });
}

void Relay::dispatch(std::span<const Job> jobs) {
  std::array<io::Datagram*, io::kBurst> leaving;
  std::size_t count = 0;
  for (const Job& job : jobs) {
    if (job.hairpin) {
      hairpin(job);
    } else {
      leaving[count++] = job.datagram;
    }
  }
  if (count > 0) {
    port_.send(std::span(leaving).first(count));
  }
  std::size_t sent = 0;
  for (const Job& job : jobs) {
    if (const Drop reason = reason_for(job.datagram->fault); reason != Drop::kNone) [[unlikely]] {
      count_drop(job.from, reason);
    } else {
      job.to->count_sent(job.datagram->size);
      ++sent;
    }
  }
  counters_.sent.add(sent);
}

// The packet arrives at the gateway's own port without touching the network, which would not turn
// a frame round, and would forget how often it had been here.
[[gnu::noinline]] void Relay::hairpin(const Job& job) {
  io::Datagram& datagram = *job.datagram;
  datagram.source = {workplace_.plan[datagram.local.address].advertised, datagram.local.port};
  datagram.local = job.hairpin_to;
  ++datagram.hairpins;
  if (!workplace_.steering.hand_over(core_, workplace_.plan.owner(datagram.local), datagram)) {
    datagram.fault = io::Fault::kQueueFull;
    port_.release(datagram);
  }
}

template <typename Stage>
void Relay::sift(Stage stage) {
  std::size_t kept = 0;
  for (Job& job : jobs()) {
    if (const Drop reason = stage(job); reason != Drop::kNone) [[unlikely]] {
      drop(*job.datagram, job.from, reason);
    } else if (Job& place = jobs_[kept++]; &place != &job) {
      place = job;
    }
  }
  job_count_ = kept;
}

[[gnu::noinline]] void Relay::drop(const io::Datagram& datagram, Termination* from, Drop reason) {
  if (reason != Drop::kConsumed) {
    count_drop(from, reason);
  }
  port_.release(datagram);
}

void Relay::count_drop(Termination* from, Drop reason) {
  counters_.dropped[static_cast<std::size_t>(reason)].add();
  if (from != nullptr) {
    from->count_drop(reason);
  }
}

}  // namespace limen::agw::pipeline
