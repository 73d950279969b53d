#pragma once

#include <memory>

#include "alg/registration/admission.hpp"
#include "alg/registration/reg_event.hpp"

namespace limen::alg::registration {

// The P-CSCF's part in a registration (TS 24.229 5.2.2). The core authenticates and decides; this
// tells it how each request was protected, and follows its answer.
class Registrar {
 public:
  struct Ports {
    sip::Egress& egress;
    sip::Stack& stack;
    security::ipsec::SaDatabase* sas;  // Null without ipsec-3gpp.
  };

  Registrar(const Settings& settings, const security::SecAgree& sec_agree, Directory& directory,
            RegEvents& reg_events, const Ports& ports);

  // `serve` opens the request's transaction, so that one which is refused here costs none.
  using Serve = std::function<std::shared_ptr<sip::ServerTransaction>()>;
  [[nodiscard]] Result<void, sip::Refusal> on_register(const Arrival& arrival, sip::Message request,
                                                       const Serve& serve);

 private:
  struct Exchange;

  [[nodiscard]] Result<Exchange, sip::Refusal> open(const Arrival& arrival,
                                                    const sip::Message& request) const;
  void prepare(const Exchange& exchange, sip::Message& request) const;
  void on_response(const Exchange& exchange, sip::ServerTransaction& transaction,
                   sip::Message response);
  [[nodiscard]] Result<security::Agreement, sip::Refusal> on_challenge(
      const Exchange& exchange, const sip::Message& challenge);
  [[nodiscard]] Result<security::Agreement, sip::Refusal> on_success(const Exchange& exchange,
                                                                     const sip::Message& response);
  void bind(const Exchange& exchange, const sip::Message& response, std::uint32_t seconds);
  void on_failure(const Exchange& exchange, int status);
  void finish_attempt(const Exchange& exchange);

  const Settings& settings_;
  Directory& directory_;
  RegEvents& reg_events_;
  Ports ports_;
  Attempts attempts_;
  Gate gate_;
  std::shared_ptr<void> losses_;
};

}  // namespace limen::alg::registration
