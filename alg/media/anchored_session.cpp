#include "alg/media/anchored_session.hpp"

#include <algorithm>
#include <ranges>
#include <set>

#include "alg/iq/gateway.hpp"
#include "alg/media/body.hpp"
#include "alg/media/negotiation.hpp"
#include "alg/media/stream_negotiation.hpp"
#include "alg/media/supervision.hpp"
#include "alg/media/terminations.hpp"
#include "alg/media/translation.hpp"
#include "common/log.hpp"

namespace limen::alg::media {
namespace {

using Role = Dialog::Role;

constexpr std::size_t kMaxWaitingSignals = 32;

Body body_of(const Signal& signal) { return {signal.content_type, signal.body}; }

bool needs_context(const Stream& stream) { return stream.anchored() && !stream.context; }

// An offer in a response cannot be refused without ending the call, so it goes on with the streams
// that run already. False if there is none.
bool drop_unreserved(Streams& streams) {
  for (Stream& stream : streams) {
    if (needs_context(stream)) {
      stream.close();
    }
  }
  return std::ranges::any_of(streams, &Stream::live);
}

// A bundled stream takes the bearer of one that runs, or else of the first that is reserved with
// it.
void add_reservations(const Terms& terms, const Streams& streams, iq::GatewayPool::Order& order) {
  std::map<std::string_view, std::size_t> first_of_bundle;
  for (const Stream& stream : streams) {
    if (!needs_context(stream)) {
      continue;
    }
    const std::size_t index = order.contexts.size();
    order.contexts.push_back(reservations_for(terms, stream));
    if (stream.bundle.empty()) {
      continue;
    }
    const auto running = std::ranges::find_if(streams, [&](const Stream& other) {
      return other.context && other.bundle == stream.bundle;
    });
    if (running != streams.end()) {
      order.lenders[index] = running->context;
    } else if (const auto [first, is_first] = first_of_bundle.emplace(stream.bundle, index);
               !is_first) {
      order.bundles[index] = first->second;
    }
  }
}

// Refusing the offer keeps the media, which would else be wrong until Iq returns.
bool changes_what_is_out_of_reach(const Terms& terms, const Streams& established,
                                  const Streams& offered) {
  for (std::size_t i = 0; i < established.size(); ++i) {
    const Stream& before = established[i];
    const Stream& after = offered[i];
    if (after.context && !after.context->gateway()->reachable() &&
        (before.ends != after.ends ||
         descriptors_for(terms, before, false) != descriptors_for(terms, after, false))) {
      return true;
    }
  }
  return false;
}

Refusal refusal_for(const iq::Error& error) {
  switch (error.code) {
    case 0:  // gRPC's own text names internal addresses, so it stays in the log.
      return {.status = 503, .text = "the media gateway does not answer"};
    case iq::kUnsupportedValue:
    case iq::kConflictingValues:
      return {.status = 488, .text = "the media gateway refuses the SDP: " + error.text};
    case iq::kInsufficientResources:
      return {.status = 503, .text = "no media gateway has capacity: " + error.text};
    default:
      return {.status = 503, .text = error.text};
  }
}

// The last line of defence, for a key in a place that no rule foresaw.
bool gives_a_key_away(const Streams& streams, std::string_view body) {
  return std::ranges::any_of(streams, [&](const Stream& stream) {
    return std::visit([&](const auto& policy) { return policy.has_a_key_in(body); },
                      stream.protection);
  });
}

}  // namespace

AnchoredSession::AnchoredSession(Terms terms, iq::GatewayPool& gateways, Counters& counters,
                                 std::function<void(std::string_view)> on_lost)
    : terms_(std::move(terms)),
      gateways_(gateways),
      counters_(counters),
      on_lost_(std::move(on_lost)) {
  counters_.sessions.add();
}

AnchoredSession::~AnchoredSession() { counters_.sessions.subtract(); }

void AnchoredSession::process(Signal signal, Done done) {
  if (jobs_.size() >= kMaxWaitingSignals && signal.status < 200 && signal.method != "BYE") {
    done(tl::unexpected(Refusal{.status = 500, .text = "too many messages await the gateway"}));
    return;
  }
  jobs_.push_back({std::move(signal), std::move(done)});
  if (jobs_.size() == 1) {
    start();
  }
}

void AnchoredSession::follow_phone(const IpAddress& address) {
  const IpAddress former = std::exchange(terms_.call.phone_address, address);
  if (former.is_v4() != address.is_v4()) {
    terms_.call.other_phone_address = former;
  }
}

std::vector<StreamSummary> AnchoredSession::streams() const {
  const auto name_of = []<typename Policy>(const Policy&) { return Policy::kName; };
  std::vector<StreamSummary> summaries;
  for (const Stream& stream : forks_.streams()) {
    if (stream.context) {
      summaries.push_back({stream.media, std::visit(name_of, stream.protection),
                           stream.context->gateway()->name(), stream.context->id()});
    }
  }
  return summaries;
}

void AnchoredSession::start() {
  Job& job = jobs_.front();
  if (job.signal.status >= 300 || Forks::ends_fork(job.signal)) {
    job.signal.status >= 300 ? roll_back(job.signal) : forks_.end(job.signal.callee_tag);
    restore([this, &job] { finish(screen_body(job.signal.from, body_of(job.signal))); });
  } else if (auto negotiated = negotiate(job); !negotiated) {
    refuse(std::move(negotiated.error()));
  } else if (job.role == Role::kOffer && job.signal.status == 0 &&
             changes_what_is_out_of_reach(terms_, job.dialog.established(), job.streams)) {
    refuse(refusal_for({}));
  } else if (job.role == Role::kOffer && std::ranges::any_of(job.streams, needs_context)) {
    reserve();
  } else {
    translate();
  }
}

Verdict<> AnchoredSession::negotiate(Job& job) {
  const Signal& signal = job.signal;
  auto found = find_description(body_of(signal), terms_.settings.max_streams);
  if (!found) {
    return not_acceptable(Warning::kMiscellaneous, found.error());
  }
  if (*found) {
    for (sdp::Section& section : (*found)->media) {
      if (!terms_.settings.msrp_cema) {
        section.remove_attribute("msrp-cema");
      }
    }
    job.description = std::make_shared<const sdp::Description>(std::move(**found));
  }
  return forks_.dialog_for(signal, job.description != nullptr)
      .and_then([&](Dialog dialog) {
        job.dialog = std::move(dialog);
        return job.dialog.role_of(signal, job.description.get());
      })
      .and_then([&](Role role) -> Verdict<Streams> {
        job.role = role;
        if (role == Role::kOffer) {
          return read_offer(terms_, signal.from, *job.description, job.dialog.established());
        }
        if (role == Role::kAnswer) {
          return read_answer(terms_, signal.from, *job.description, job.dialog.offered());
        }
        return Streams();
      })
      .map([&](Streams streams) {
        job.streams = std::move(streams);
        if (job.role == Role::kOffer && forks_.has_lost(signal)) {
          std::ranges::for_each(job.streams, &Stream::close);
        }
      });
}

void AnchoredSession::reserve() {
  Job& job = jobs_.front();
  iq::GatewayPool::Order order{
      .call_id = terms_.call.call_id,
      .listener = while_alive(std::bind_front(&AnchoredSession::on_trouble, this))};
  for (const Stream& stream : job.dialog.established()) {
    order.gateway = stream.context ? stream.context->gateway() : order.gateway;
  }
  add_reservations(terms_, job.streams, order);
  const auto reserved = [this, &job](Result<iq::GatewayPool::Contexts, iq::Error> contexts) {
    if (!contexts) {
      const bool goes_on = job.signal.status != 0 && drop_unreserved(job.streams);
      goes_on ? translate() : refuse(refusal_for(contexts.error()));
      return;
    }
    auto next = contexts->begin();
    for (Stream& stream : job.streams) {
      if (needs_context(stream)) {
        stream.context = std::move(*next++);
        stream.local = {stream.context->local(Side::kAccess), stream.context->local(Side::kCore)};
        counters_.streams[stream.protection.index()].add();
      }
    }
    translate();
  };
  gateways_.reserve(std::move(order), while_alive(reserved));
}

void AnchoredSession::translate() {
  Job& job = jobs_.front();
  const Side to = opposite(job.signal.from);
  Translation translation{.received = job.description};
  if (job.role == Role::kRepeat) {
    translation.sent = job.dialog.repetition(to, *job.description);
  } else if (job.role != Role::kNone) {
    const auto rewrite = job.role == Role::kOffer ? translate_offer : translate_answer;
    translation.sent = job.dialog.origin(to).stamp(rewrite(*job.description, to, job.streams));
  }
  if (job.description && !translation.sent) {
    refuse({.text = "the SDP is neither an offer nor an answer"});
    return;
  }
  job.body = screen_body(job.signal.from, body_of(job.signal), translation.sent.get());
  if (to == Side::kCore && (gives_a_key_away(job.streams, job.body) ||
                            gives_a_key_away(job.dialog.established(), job.body))) {
    refuse({.text = "a key of the access side is also used outside its a=crypto line"});
    return;
  }
  job.dialog.advance(job.signal, job.role, std::move(job.streams), translation);
  if (forks_.confirms(job.signal)) {
    for (Stream& stream : job.dialog.established()) {
      follow_nat(terms_.call, stream);
    }
  }
  configure();
}

void AnchoredSession::configure() {
  Job& job = jobs_.front();
  if (!forks_.takes_effect(job.signal, job.role) && !forks_.settles(job.signal)) {
    commit();
    return;
  }
  // Where early media already flows as agreed, only its supervision is at stake.
  const bool essential = job.role == Role::kAnswer || !forks_.follows(job.signal);
  // A call that has media outlasts a cut in Iq: the audit repeats a command that got no answer.
  const bool can_wait = forks_.confirmed() && !forks_.streams().empty();
  apply(job.dialog.established(), forks_.confirmed() || forks_.confirms(job.signal),
        forks_.confirmed() && job.dialog.inviting(),
        while_alive([this, essential, can_wait](const Result<void, iq::Error>& result) {
          if (!result) {
            log::warning({.call_id = terms_.call.call_id}, "Configure failed: {}",
                         result.error().text);
          }
          const bool stands = result || !essential || (can_wait && result.error().code == 0);
          stands ? commit() : refuse(refusal_for(result.error()));
        }));
}

void AnchoredSession::commit() {
  Job& job = jobs_.front();
  forks_.keep(job.signal, job.role, std::move(job.dialog));
  finish(std::move(job.body));
}

void AnchoredSession::refuse(Refusal refusal) {
  const Signal& signal = jobs_.front().signal;
  log::info({.call_id = terms_.call.call_id}, "{} for {}: {}", refusal.status, signal.method,
            refusal.text);
  counters_.refusals
      .at(std::ranges::find(kRefusalStatuses, refusal.status) - kRefusalStatuses.begin())
      .add();
  // After a provisional response a better answer may still come.
  if (signal.status >= 200 || signal.method == "ACK") {
    roll_back(signal);
  }
  restore([this, refusal = std::move(refusal)] { finish(tl::unexpected(refusal)); });
}

void AnchoredSession::roll_back(const Signal& signal) {
  std::set<std::uint64_t> followed;
  for (const Stream& stream : forks_.streams()) {
    followed.insert(stream.context ? stream.context->id() : 0);
  }
  forks_.roll_back(signal);
  // While a stream was left out, another of its bundle may have changed their bearer.
  for (const Stream& stream : forks_.streams()) {
    if (stream.context && !stream.bundle.empty() && !followed.contains(stream.context->id())) {
      stream.context->doubt();
    }
  }
}

void AnchoredSession::finish(Verdict<std::string> result) {
  const Done done = std::move(jobs_.front().done);
  wipe(jobs_.front().signal.body);
  wipe(jobs_.front().body);
  jobs_.pop_front();
  const bool more = !jobs_.empty();
  const auto start_next = while_alive([this] { start(); });
  done(std::move(result));
  if (more) {
    start_next();
  }
}

void AnchoredSession::apply(const Streams& streams, bool confirmed, bool tentative,
                            iq::Completion done) {
  const Stream* const main = main_stream(streams);
  // The same for all, since those of a bundle must number alike.
  iq::Renewal renewal{.tentative = tentative};
  for (const Stream& stream : streams) {
    renewal.abandoned =
        std::max(renewal.abandoned, stream.context ? stream.context->abandoned() : 0);
  }
  // One more than the streams, so that `done` cannot run while they are being walked.
  const iq::Completion all = iq::gather(streams.size() + 1, std::move(done));
  for (const Stream& stream : streams) {
    if (stream.context && !stream.context->failed()) {
      stream.context->configure(descriptors_for(terms_, stream, confirmed && &stream == main), all,
                                renewal);
    } else {
      all({});
    }
  }
  all({});
}

// Most often the gateway has not left the agreed state, and nothing is sent.
void AnchoredSession::restore(std::function<void()> then) {
  const auto go_on = while_alive(std::move(then));
  apply(forks_.streams(), forks_.confirmed(), forks_.tentative(),
        while_alive([this, go_on](const Result<void, iq::Error>& result) {
          const auto give_up = while_alive([this] { lose("the media could not be restored"); });
          go_on();
          if (!result && result.error().code != 0) {
            give_up();
          }
        }));
}

void AnchoredSession::on_trouble(const iq::Context& context, iq::Context::Trouble trouble,
                                 std::string_view cause) {
  using Trouble = iq::Context::Trouble;
  log::info({terms_.call.call_id, context.id(), context.gateway()->name()}, "{}", cause);
  if (trouble == Trouble::kGatewayLost ||
      (trouble == Trouble::kFailure && main_stream(forks_.streams()) == nullptr)) {
    lose(cause);
  } else if (trouble == Trouble::kFailure && jobs_.empty()) {
    restore([] {});  // Another stream may now be the one to supervise.
  } else if (trouble == Trouble::kInactivity && supervised(context.id()) != nullptr) {
    on_silence(context.id(), std::string(cause));
  }
}

const Stream* AnchoredSession::supervised(std::uint64_t context) const {
  const Stream* const main = main_stream(forks_.streams());
  return main != nullptr && main->context && main->context->id() == context && expects_media(*main)
             ? main
             : nullptr;
}

// The phone may be busy on another stream, as with a fax beside audio that it has left open.
void AnchoredSession::on_silence(std::uint64_t context, const std::string& cause) {
  const auto runs = [](const Stream& stream) { return stream.context && stream.works(); };
  const std::size_t running = std::ranges::count_if(forks_.streams(), runs);
  if (running <= 1) {
    return lose(cause);
  }
  const auto kept = std::make_shared<bool>(false);
  const auto decide = [this, context, cause, kept](const Result<void, iq::Error>& answered) {
    if (const Stream* const main = supervised(context)) {  // Unless an offer has come between.
      *kept || !answered ? main->context->watch_again() : lose(cause);
    }
  };
  const iq::Completion all = iq::gather(running, while_alive(decide));
  for (const Stream& stream : forks_.streams() | std::views::filter(runs)) {
    const auto note = [this, profile = stream.profile, main = stream.context->id() == context, kept,
                       all](const Result<iq::Inspection, iq::Error>& found) {
      *kept = *kept || (found && keeps_call(terms_, profile, main, found->silence));
      all(found.map([](const auto&) {}));
    };
    stream.context->gateway()->inspect(stream.context->id(), while_alive(note));
  }
}

void AnchoredSession::lose(std::string_view cause) {
  if (const auto on_lost = std::exchange(on_lost_, nullptr)) {
    counters_.lost.add();
    on_lost(cause);
  }
}

}  // namespace limen::alg::media
