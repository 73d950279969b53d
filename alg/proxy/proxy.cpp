#include "alg/proxy/proxy.hpp"

#include <algorithm>
#include <utility>

#include "common/log.hpp"

namespace limen::alg::proxy {
namespace {

using security::Signalling;

constexpr std::uint32_t kMaxForwards = 70;

// RFC 3261 16.3.
Result<void, sip::Refusal> check_forwardable(const sip::Message& request) {
  const std::string scheme = to_lower(request.uri.substr(0, request.uri.find(':')));
  constexpr std::array<std::string_view, 6> kSchemes{"sip", "sips", "tel", "urn", "im", "pres"};
  if (std::ranges::find(kSchemes, scheme) == kSchemes.end()) {
    return sip::refuse(416, "unknown URI scheme " + scheme);
  }
  if (request.headers.number("Max-Forwards") == 0U) {
    return sip::refuse(483, "Max-Forwards has run out");
  }
  auto unknown = request.headers.list("Proxy-Require");
  std::erase_if(unknown, [](const auto& tag) {
    return iequals(tag, "sec-agree") || iequals(tag, "mediasec");
  });
  if (!unknown.empty()) {
    const std::string tags = join(unknown, ", ");
    return tl::unexpected(
        sip::Refusal{420, "unknown Proxy-Require: " + tags, {{"Unsupported", tags}}});
  }
  return {};
}

// A fault of ours that one message finds must not end everybody's calls.
void contain_faults(const transport::Flow& flow, const auto& handle_message) {
  try {
    handle_message();
  } catch (const std::exception& error) {
    log::error("dropped a message from {}: {}", flow.remote.text(), error.what());
  }
}

void count_hop(sip::Message& request) {
  const std::uint32_t left = request.headers.number("Max-Forwards").value_or(kMaxForwards + 1);
  request.headers.set("Max-Forwards", std::to_string(left - 1));
}

}  // namespace

Proxy::Proxy(Settings settings, const Ports& ports)
    : settings_(std::move(settings)),
      sas_(ports.sas),
      throttle_(settings_, ports.timers),
      stack_{ports.network, ports.timers, settings_.timing},
      sec_agree_(settings_.sec_agree, ports.sas),
      reg_events_(settings_.registration, egress_, ports.timers),
      transactions_(stack_),
      egress_(transactions_, ports.locator, settings_.registration.core),
      edge_{settings_, ports.timers, ports.network, egress_, ports.media, ports.sas},
      dialogs_(edge_),
      directory_(settings_.registration, ports.timers, dialogs_),
      registrar_(settings_.registration, sec_agree_, directory_, reg_events_,
                 {egress_, stack_, ports.sas}),
      router_(edge_, sec_agree_, directory_, dialogs_) {}

void Proxy::on_message(const transport::Flow& flow, std::string_view bytes) {
  if (!tags_.is_ack(bytes)) {
    contain_faults(flow, [&] { receive(flow, read(flow, bytes)); });
  }
}

void Proxy::on_framing_error(const transport::Flow& flow, std::string_view head,
                             FramingError error) {
  contain_faults(flow, [&] {
    sip::Parsed parsed = sip::parse(head);
    parsed.fault =
        error == FramingError::kTooLarge
            ? sip::Refusal{513, "the message is over transport.max_message_bytes"}
            : sip::Refusal{400, "a message on a stream needs one well-formed Content-Length"};
    receive(flow, std::move(parsed));
  });
}

void Proxy::on_closed(const transport::Flow& flow) { directory_.on_closed(flow); }

// A request may belong to a transaction that its phone began on a former flow.
auto Proxy::on_any_flow(const Arrival& arrival, const auto& match) const {
  auto matched = match(arrival.flow);
  if (const auto phone = matched ? nullptr : registered_on(arrival)) {
    for (const transport::Flow& former : phone->former_flows) {
      if (!matched && !directory_.find(Arrival{former})) {  // Unless it is another's by now.
        matched = match(former);
      }
    }
  }
  return matched;
}

// What a refusal costs under overload is taken from the calls that are admitted.
sip::Parsed Proxy::read(const transport::Flow& flow, std::string_view bytes) const {
  if (flow.side == Side::kAccess && bytes.starts_with("INVITE ") &&
      throttle_.refuses_all_new(stack_.network.queueing_delay())) {
    sip::Parsed head = sip::skim(bytes);
    if (!head.fault &&
        purpose_of(settings_, flow.side, /*registered=*/false, head.message) == Purpose::kNew) {
      return head;
    }
  }
  return sip::parse(bytes);
}

void Proxy::receive(const transport::Flow& flow, sip::Parsed parsed) {
  sip::Message& message = parsed.message;
  Arrival arrival{flow, flow};
  if (flow.side == Side::kAccess && sas_ != nullptr && sas_->is_protected_port(flow.local.port)) {
    arrival.sas = sas_->find(flow);
    if (!arrival.sas) {
      return;  // Its SAs ended while it waited in the socket.
    }
    directory_.on_message(arrival);
  }
  if (message.is_request()) {
    arrival.behind_nat =
        !message.vias.empty() && !message.vias.front().is_from(flow.remote.address);
    arrival.reply = sip::mark_source(message, flow);
    if (arrival.sas && flow.protocol == transport::Protocol::kUdp) {
      arrival.reply = arrival.sas->towards_phone(flow.protocol);
    }
  }
  if (parsed.fault) {
    if (parsed.answerable()) {
      return refuse_statelessly(arrival, std::move(message), *parsed.fault);
    }
    return log::debug("dropped a message from {}: {}", flow.remote.text(), parsed.fault->cause);
  }
  if (!message.is_request()) {
    return transactions_.on_response(flow, std::move(message));
  }
  if (on_any_flow(arrival, [&](const auto& each) { return transactions_.absorb(each, message); })) {
    return;
  }
  if (parsed.skimmed) {
    const sip::Refusal& refusal = throttle_.shed(message);
    refuse_statelessly(arrival, std::move(message), refusal);
  } else {
    on_request(arrival, std::move(message));
  }
}

void Proxy::on_request(const Arrival& arrival, sip::Message request) {
  const bool from_core = arrival.flow.side == Side::kCore;
  if (request.method == "CANCEL") {
    return on_cancel(arrival, request);
  }
  if (is_ping(arrival, request)) {
    return accept_statelessly(arrival, request);
  }
  if (request.method == "ACK") {
    if (throttle_.has_refused(request)) {
      return;
    }
  } else if (const auto passed = throttle_.admit(demand_of(arrival, request), request); !passed) {
    return refuse_statelessly(arrival, std::move(request), passed.error());
  }
  const auto admitted = check(arrival, request);
  if (!admitted) {
    return request.method == "ACK" ? void() : refuse(arrival, request, admitted.error());
  }
  count_hop(request);
  if (request.method == "ACK") {
    router_.route_ack(arrival, std::move(request));
  } else if (from_core && reg_events_.owns(request.call_id)) {
    reg_events_.on_request(*serve(arrival, request), directory_);
  } else if (request.method == "REGISTER") {
    const auto taken =
        registrar_.on_register(arrival, request, [&] { return serve(arrival, request); });
    if (!taken) {
      refuse(arrival, request, taken.error());
    }
  } else if (auto forwarding = router_.route(arrival, request)) {
    Relay::start(edge_, serve(arrival, request), std::move(*forwarding));
  } else {
    refuse(arrival, request, forwarding.error());
  }
}

void Proxy::on_cancel(const Arrival& arrival, const sip::Message& cancel) {
  const auto invite = on_any_flow(
      arrival, [&](const auto& each) { return transactions_.find_invite(each, cancel); });
  if (!invite) {
    return refuse_statelessly(arrival, sip::head_of(cancel), {481, "no such INVITE"});
  }
  // No limit applies to a CANCEL, so nothing is kept of it. Its repeats find the INVITE again.
  accept_statelessly(arrival, cancel);
  invite->on_cancel(cancel);
}

Result<void, sip::Refusal> Proxy::check(const Arrival& arrival, const sip::Message& request) const {
  if (arrival.flow.side == Side::kCore) {
    const auto& networks = settings_.core_networks;
    const auto holds = [&](const IpNetwork& each) {
      return each.contains(arrival.flow.remote.address);
    };
    if (!networks.empty() && std::ranges::none_of(networks, holds)) {
      return sip::refuse(403, "the source is not in core.networks");
    }
    if (request.method == "REGISTER") {
      return sip::refuse(403, "phones register on the access side");
    }
  }
  if (drain_.refuses(arrival.flow.side, request) &&
      purpose_of(settings_, arrival.flow.side, /*registered=*/false, request) == Purpose::kNew) {
    return tl::unexpected(
        sip::Refusal{.status = 503, .cause = "the edge is draining", .retry_after = false});
  }
  if (stopped_ && request.to.tag.empty()) {
    return sip::refuse(503, "the edge is stopping");
  }
  return check_forwardable(request);
}

Throttle::Demand Proxy::demand_of(const Arrival& arrival, const sip::Message& request) const {
  const Side from = arrival.flow.side;
  const auto phone = registered_on(arrival);
  Purpose purpose = purpose_of(settings_, from, phone != nullptr, request);
  if (purpose == Purpose::kUpkeep && from == Side::kAccess && !phone) {
    // An unregistered caller shares its source's rates with whoever makes up a To tag.
    const auto set = dialogs_.find(arrival, nullptr, request).set;
    purpose = set && set->origin().emergency ? Purpose::kEmergency : purpose;
  }
  return {arrival.flow, phone.get(), purpose, stack_.network.queueing_delay(),
          transactions_.serving()};
}

std::shared_ptr<registration::Phone> Proxy::registered_on(const Arrival& arrival) const {
  // A flow outlives its registrations, and no limit on devices counts it then.
  auto phone = arrival.flow.side == Side::kAccess ? directory_.find(arrival) : nullptr;
  return phone && !phone->registrations.empty() ? phone : nullptr;
}

// An OPTIONS for Limen itself, as load balancers and keep-alives send.
bool Proxy::is_ping(const Arrival& arrival, const sip::Message& request) const {
  if (request.method != "OPTIONS" || !request.to.tag.empty() || stopped_ || drain_.active()) {
    return false;
  }
  const bool barred = arrival.flow.side == Side::kAccess && sec_agree_.required() &&
                      arrival.protection() == Signalling::kNone;
  const auto uri = sip::Uri::parse(request.uri);
  return !barred && uri && uri->user.empty() &&
         IpAddress::parse(uri->host) == arrival.flow.local.address;
}

std::shared_ptr<sip::ServerTransaction> Proxy::serve(const Arrival& arrival,
                                                     const sip::Message& request) {
  const auto phone = registered_on(arrival);
  const bool follows = phone && request.method != "REGISTER";  // A challenge is for its own flow.
  return transactions_.serve(
      arrival.flow, request, {{arrival.reply, follows ? follow(phone) : nullptr}, arrival.sas},
      phone ? std::shared_ptr<std::size_t>(phone, &phone->transactions) : nullptr);
}

// A transaction absorbs the ACK and repeats the response, but a stranger's source may be forged,
// and would be sent each repeat.
void Proxy::refuse(const Arrival& arrival, const sip::Message& request,
                   const sip::Refusal& refusal) {
  if (request.method == "INVITE" && (arrival.flow.side == Side::kCore || registered_on(arrival))) {
    serve(arrival, request)->refuse(refusal);
  } else {
    refuse_statelessly(arrival, sip::head_of(request), refusal);
  }
}

void Proxy::refuse_statelessly(const Arrival& arrival, sip::Message request,
                               const sip::Refusal& refusal) {
  tags_.add_to(request);
  const sip::Headers headers = std::exchange(request.headers, {});
  sip::Message response = sip::report(stack_, arrival.flow, std::move(request), refusal);
  for (const std::string_view unreadable : headers.values("Via")) {
    response.headers.add("Via", std::string(unreadable));
  }
  stack_.network.send(arrival.reply, response.bytes(), nullptr);
}

void Proxy::accept_statelessly(const Arrival& arrival, const sip::Message& request) {
  sip::Message head = sip::head_of(request);
  tags_.add_to(head);
  stack_.network.send(arrival.reply, sip::make_response(head, 200).bytes(), nullptr);
}

void Proxy::stop() {
  stopped_ = true;
  dialogs_.release_all("the edge is stopping");
}

void Proxy::collect(Metrics& metrics) const {
  throttle_.collect(metrics);
  for (const Signalling each : {Signalling::kNone, Signalling::kTls, Signalling::kIpsec}) {
    metrics.gauge("limen_alg_registrations", "Registrations, by what protects their signalling.",
                  directory_.count(each), {{"mechanism", name(each)}});
  }
  metrics.gauge("limen_alg_calls", "Calls that are ringing or answered.", edge_.calls.value());
  for (std::size_t status = 0; status < stack_.refusals.size(); ++status) {
    // Alerts watch 503, and rate() misses the first rise of a series that did not start from zero.
    if (const std::uint64_t count = stack_.refusals[status].value(); count > 0 || status == 503) {
      metrics.counter("limen_alg_refusals_total", "Requests that Limen itself refused.", count,
                      {{"status", std::to_string(status)}});
    }
  }
}

}  // namespace limen::alg::proxy
