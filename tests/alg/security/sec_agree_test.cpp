#include "alg/security/sec_agree.hpp"

#include <catch2/catch.hpp>

namespace limen::alg::security {
namespace {

std::vector<Mechanism> list(const std::string& text) {
  return read_mechanisms({{"Security-Client", text}}, "Security-Client").value();
}

bool same(const std::string& a, const std::string& b) {
  return canonical(list(a)) == canonical(list(b));
}

struct AnySas final : ipsec::SaDatabase {
  [[nodiscard]] Result<Mechanism> choose(std::span<const Mechanism> offers,
                                         bool behind_nat) const override {
    return behind_nat ? failure("no NAT") : Result<Mechanism>(offers.back());
  }
  Result<std::shared_ptr<ipsec::SaSet>> install(const ipsec::Peer& /*peer*/,
                                                const Mechanism& /*chosen*/,
                                                const ipsec::AkaKeys& /*keys*/,
                                                const ipsec::SaSet* /*current*/) override {
    return failure("unused");
  }
  [[nodiscard]] std::shared_ptr<ipsec::SaSet> adopt(std::string_view /*saved*/) override {
    return nullptr;
  }
  [[nodiscard]] std::shared_ptr<void> on_loss(Lost /*lost*/) override { return nullptr; }
  [[nodiscard]] bool is_protected_port(std::uint16_t /*port*/) const override { return false; }
  [[nodiscard]] std::shared_ptr<ipsec::SaSet> find(const transport::Flow& /*flow*/) const override {
    return nullptr;
  }
};

}  // namespace

TEST_CASE("lists are equal whatever the order and spelling of their parameters") {
  const std::string server = "ipsec-3gpp;q=0.1;spi-c=3000000001;port-s=5100;alg=hmac-md5-96, tls";
  CHECK(same(server, "IPSEC-3GPP; alg= HMAC-MD5-96; port-s=5100; q=0.100; spi-c=03000000001,tls"));
  CHECK(same("digest;d-alg=md5", "digest;d-ver=\"00\";d-alg=md5"));
  CHECK(same("tls;q=1", "tls;q=1.000"));
  CHECK_FALSE(same(server, "tls, ipsec-3gpp;q=0.1;spi-c=3000000001;port-s=5100;alg=hmac-md5-96"));
  CHECK_FALSE(same(server, "ipsec-3gpp;q=0.1;spi-c=3000000001;port-s=5100;alg=hmac-md5-96"));
  CHECK_FALSE(same("tls;q=0.1", "tls;q=0.01"));
  CHECK_FALSE(same("tls;x=\"a\"", "tls;x=\"A\""));
  CHECK_FALSE(same("tls", ""));
}

TEST_CASE("the operator's order decides, and a mechanism that cannot serve is passed over") {
  const AnySas sas;
  const Claims claims{.client = list("tls;q=0.9, ipsec-3gpp;q=0.1"), .requires_agreement = true};
  const auto chosen = [&](std::vector<Signalling> order, SecAgree::Situation situation) {
    return SecAgree({.mechanisms = std::move(order)}, &sas)
        .negotiate(claims, situation)
        .value()
        .signalling;
  };
  CHECK(chosen({Signalling::kIpsec, Signalling::kTls}, {}) == Signalling::kIpsec);
  CHECK(chosen({Signalling::kTls, Signalling::kIpsec}, {}) == Signalling::kTls);
  CHECK(chosen({Signalling::kIpsec, Signalling::kTls}, {.behind_nat = true}) == Signalling::kTls);
  CHECK(chosen({Signalling::kIpsec, Signalling::kTls}, {.over_tls = true}) == Signalling::kTls);
}

TEST_CASE("the whole list has falling q values, and media mechanisms without any") {
  const AnySas sas;
  const SecAgree sec_agree({.mechanisms = {Signalling::kIpsec, Signalling::kTls},
                            .announce_all = true,
                            .mediasec = {MediaMechanism::kSdesSrtp},
                            .ipsec_pairs = list("ipsec-3gpp;alg=a, ipsec-3gpp;alg=b")},
                           &sas);
  const auto agreement =
      sec_agree.negotiate({.client = list("tls, dtls-srtp;mediasec")}, {}).value();
  CHECK(to_text(agreement.server) ==
        "ipsec-3gpp;alg=a;q=0.99, ipsec-3gpp;alg=b;q=0.98, tls;q=0.97, sdes-srtp;mediasec");
  CHECK(agreement.media.empty());
}

}  // namespace limen::alg::security
