#include "alg/registration/registrar.hpp"

#include <algorithm>

#include "alg/security/aka_challenge.hpp"
#include "alg/security/trust_boundary.hpp"
#include "alg/sip/parser.hpp"
#include "common/log.hpp"
#include "common/secret.hpp"

namespace limen::alg::registration {

using security::Agreement;
using security::Signalling;

// One REGISTER while the core has it.
struct Registrar::Exchange {
  Arrival arrival;
  RegisterRequest request;
  Admission admission;
  std::string token;
};

namespace {

void mark_credentials(sip::Headers& headers, const Admission& admission) {
  const bool before_protection = !admission.in_force;
  for (const std::string_view name : {"Authorization", "Proxy-Authorization"}) {
    headers.rewrite(name, [&](std::string_view value) {
      sip::Authentication credentials =
          sip::Authentication::parse(value).value_or(sip::Authentication{});
      // The core must challenge: its 200 now would put a dead Path in place of the user's own.
      // A synchronisation failure (RFC 3310 3.4) is itself a request for a challenge.
      const bool resynchronises =
          credentials.parameters.has("auts") && istarts_with(credentials.get("algorithm"), "AKA");
      const bool voided =
          before_protection && !credentials.get("response").empty() && !resynchronises;
      const bool marked = !admission.integrity_protected.empty() && name == "Authorization" &&
                          iequals(credentials.scheme, "Digest");
      if (voided) {
        credentials.parameters.set("response", "\"\"");
      }
      if (marked) {
        credentials.parameters.add("integrity-protected",
                                   sip::quote(admission.integrity_protected));
      }
      return voided || marked ? credentials.text() : std::string(value);
    });
  }
}

std::vector<sip::NameAddr> associated_identities(const sip::Message& response,
                                                 const sip::NameAddr& registered) {
  std::vector<sip::NameAddr> identities;
  for (const std::string& element : response.headers.list("P-Associated-URI")) {
    if (auto identity = sip::NameAddr::parse(element)) {
      identities.push_back(std::move(*identity));
    }
  }
  if (identities.empty()) {
    identities.push_back({.uri = registered.uri});  // The display name is only the phone's word.
  }
  return identities;
}

// It becomes the Route of the phone's requests, so it must pass for one.
bool has_usable_service_route(const sip::Message& response) {
  const auto route = response.headers.list("Service-Route");
  return route.size() <= sip::kMaxListLength &&
         std::ranges::all_of(route, [](const std::string& element) {
           return sip::NameAddr::parse(element).has_value();
         });
}

}  // namespace

Registrar::Registrar(const Settings& settings, const security::SecAgree& sec_agree,
                     Directory& directory, RegEvents& reg_events, const Ports& ports)
    : settings_(settings),
      directory_(directory),
      reg_events_(reg_events),
      ports_(ports),
      attempts_(settings, ports.stack.timers),
      gate_(sec_agree, directory, attempts_) {
  if (ports.sas != nullptr) {
    losses_ = ports.sas->on_loss([&directory](const auto& sas) { directory.on_lost(sas); });
  }
}

Result<void, sip::Refusal> Registrar::on_register(const Arrival& arrival, sip::Message request,
                                                  const Serve& serve) {
  auto exchange = open(arrival, request);
  if (!exchange) {
    return tl::unexpected(exchange.error());
  }
  const auto transaction = serve();
  prepare(*exchange, request);
  ports_.egress.send(
      std::move(request), sip::ToCore{{{settings_.next_hop}}},
      [this, transaction, exchange = std::move(*exchange)](auto response) {
        if (response) {
          on_response(exchange, *transaction, std::move(*response));
        } else {
          const sip::Refusal& failure = response.error();  // 504 by 5.2.2.1.
          transaction->refuse({failure.status == 408 ? 504 : failure.status, failure.cause});
        }
      });
  return {};
}

Result<Registrar::Exchange, sip::Refusal> Registrar::open(const Arrival& arrival,
                                                          const sip::Message& request) const {
  auto wish = RegisterRequest::read(request);
  if (!wish) {
    return tl::unexpected(wish.error());
  }
  if (arrival.sas && arrival.behind_nat) {  // TS 33.203 7.1; behind NAT it names the public one.
    return sip::refuse(403, "the Via of a protected REGISTER must name its source address");
  }
  auto admission = gate_.admit(arrival, *wish);
  const bool agreeing = !admission || admission->proposed.signalling != Signalling::kNone;
  if (request.vias.size() > 1 && agreeing) {
    return sip::refuse(502, "security is agreed with the first hop alone");  // RFC 3329 2.3.2.
  }
  if (!admission) {
    return tl::unexpected(admission.error());
  }
  auto phone = directory_.find(arrival);
  phone = phone ? phone : admission->reauthenticating.lock();
  const Registration* known = phone ? phone->find(wish->aor(), wish->emergency) : nullptr;
  if (known == nullptr && wish->contact && !wish->emergency &&
      directory_.size() >= settings_.max_registrations) {
    return sip::refuse(503, "limits.registrations is reached");
  }
  return Exchange{arrival, std::move(*wish), std::move(*admission),
                  known != nullptr ? known->token : random_token(16)};
}

void Registrar::prepare(const Exchange& exchange, sip::Message& request) const {
  security::screen_from_phone(request, settings_.trusted_headers);
  sip::Headers& headers = request.headers;
  mark_credentials(headers, exchange.admission);
  headers.remove("Route");
  const auto& contact = exchange.request.contact;
  const bool outbound = contact && contact->parameters.has("reg-id");  // RFC 5626 5.1.
  headers.add("Path",
              fmt::format("<{};lr{}>", settings_.own_uri(exchange.token), outbound ? ";ob" : ""));
  for (const std::string_view name : {"Require", "Supported"}) {
    if (!headers.lists(name, "path")) {
      headers.add(name, "path");
    }
  }
  headers.add("P-Visited-Network-ID", sip::quote(settings_.network_id));
  headers.add("P-Charging-Vector", settings_.charging_vector(random_token(16), "orig-ioi"));
}

void Registrar::on_response(const Exchange& exchange, sip::ServerTransaction& transaction,
                            sip::Message response) {
  const bool challenge = response.status == 401 || response.status == 407;
  const auto announced = challenge               ? on_challenge(exchange, response)
                         : response.is_success() ? on_success(exchange, response)
                                                 : Agreement{};
  if (!announced) {
    return transaction.refuse(announced.error());
  }
  security::screen_to_phone(response);
  response.vias = transaction.request().vias;
  if (!announced->server.empty()) {
    response.headers.add("Security-Server", security::to_text(announced->server));
  }
  transaction.respond(response);
  if (response.is_failure() && !challenge) {
    on_failure(exchange, response.status);
  }
}

Result<Agreement, sip::Refusal> Registrar::on_challenge(const Exchange& exchange,
                                                        const sip::Message& challenge) {
  const auto& [arrival, request, admission, token] = exchange;
  Attempt attempt{.key = flow_attempt_key(arrival, request), .agreement = admission.proposed};
  if (attempt.agreement.signalling == Signalling::kIpsec) {
    const auto aka = security::read_aka_challenge(challenge);
    if (!aka) {
      return sip::refuse(500, "ipsec-3gpp needs ck and ik, and the core's challenge has none");
    }
    const auto phone = admission.reauthenticating.lock();
    attempt.key = ipsec_attempt_key(request, phone != nullptr);
    attempts_.remove(attempt.key);  // First, so that its ports are free.
    auto sas = ports_.sas->install(
        {arrival.flow.local.address, arrival.flow.remote.address, attempt.agreement.behind_nat},
        *attempt.agreement.ipsec_offer, aka->keys,
        phone ? phone->channel.arrival().sas.get() : nullptr);
    if (!sas) {
      return sip::refuse(503, sas.error());
    }
    security::SecAgree::name_sas(attempt.agreement, **sas);
    attempt.temporary_sas = std::move(*sas);
    attempt.private_identity = request.private_identity;
    attempt.nonce = aka->nonce;
    attempt.reauthenticating = phone;
  }
  Agreement announced = attempt.agreement;
  if (!announced.server.empty()) {
    attempts_.add(std::move(attempt));
  }
  return announced;
}

Result<Agreement, sip::Refusal> Registrar::on_success(const Exchange& exchange,
                                                      const sip::Message& response) {
  const auto& [arrival, request, admission, token] = exchange;
  if (!admission.in_force) {
    if (admission.proposed.signalling == Signalling::kIpsec) {
      return sip::refuse(403, "ipsec-3gpp needs a challenge, and the core sent none");
    }
    attempts_.add({.key = flow_attempt_key(arrival, request), .agreement = admission.proposed});
    return tl::unexpected(admission.proposed.refusal("register again over TLS"));
  }
  const std::uint32_t seconds = request.contact ? request.granted(response) : 0;
  if (seconds > 0) {
    // Emergency calls do not follow it.
    if (!request.emergency && !has_usable_service_route(response)) {
      return sip::refuse(502, "the core's Service-Route is malformed or too long");
    }
    bind(exchange, response, seconds);
  }
  for (const Directory::Entry& entry : directory_.entries_of(request.aor())) {
    const Registration& each = *entry.registration;
    const bool asked = each.token == token && request.contact;
    if (asked ? seconds == 0 : request.removes(each)) {
      directory_.end(std::string(each.token), "de-registered");
    }
  }
  finish_attempt(exchange);
  // Clients that agree on media alone may look for the list here.
  return admission.in_force->signalling == Signalling::kNone || request.claims.verify.empty()
             ? *admission.in_force
             : Agreement{};
}

void Registrar::bind(const Exchange& exchange, const sip::Message& response,
                     std::uint32_t seconds) {
  const auto& [arrival, request, admission, token] = exchange;
  Registration granted{.token = token,
                       .aor = request.aor(),
                       .private_identity = request.private_identity,
                       .contact = *request.contact,
                       .emergency = request.emergency,
                       .identities = associated_identities(response, request.to),
                       .service_route = response.headers.list("Service-Route"),
                       .expires_at = ports_.stack.timers.now() + std::chrono::seconds(seconds)};
  const auto phone = directory_.admit({arrival, *admission.in_force, ports_.stack.network}, granted,
                                      admission.reauthenticating.lock());
  const Registration* before = phone->find(granted.aor, granted.emergency);
  if (granted.private_identity.empty() && before != nullptr) {
    granted.private_identity = before->private_identity;  // A refresh may leave it out.
  }
  if (!granted.private_identity.empty()) {
    phone->private_identity = granted.private_identity;
  }
  if (before == nullptr) {
    log::info("registered {} at {} for {} s, protected by {}", granted.aor,
              arrival.flow.remote.text(), seconds, name(arrival.protection()));
  }
  reg_events_.follow(directory_.store(phone, std::move(granted)));
}

void Registrar::on_failure(const Exchange& exchange, int status) {
  if (status != 403) {
    return;  // The phone may mend its request, and go on with the same agreement.
  }
  finish_attempt(exchange);
  // TS 33.203 O.3.1.1. A connection that carries a registration stays.
  const Arrival& arrival = exchange.arrival;
  if (arrival.protection() == Signalling::kTls && exchange.request.answers_challenge &&
      !directory_.find(arrival)) {
    ports_.stack.network.close(arrival.flow.connection);
  }
}

void Registrar::finish_attempt(const Exchange& exchange) {
  const Arrival& arrival = exchange.arrival;
  const Attempt* attempt = arrival.sas
                               ? attempts_.find(*arrival.sas)
                               : attempts_.find(flow_attempt_key(arrival, exchange.request));
  if (attempt != nullptr) {
    attempts_.remove(std::string(attempt->key));
  }
}

}  // namespace limen::alg::registration
