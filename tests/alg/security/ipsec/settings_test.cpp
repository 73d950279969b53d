#include "alg/security/ipsec/settings.hpp"

#include <array>
#include <set>

#include <catch2/catch.hpp>

namespace limen::alg::security::ipsec {
namespace {

using Catch::Contains;

Settings settings_of(const std::string& yaml) {
  const std::array<std::uint16_t, 1> taken{7060};
  return read_settings(config::Value::parse("ipsec: " + yaml, "alg.yaml")["ipsec"], taken);
}

TEST_CASE("the algorithms keep the order of the file, and NAT traversal can be turned off") {
  const Settings settings =
      settings_of("{algorithms: [hmac-md5-96/null, hmac-sha-1-96/aes-cbc], nat_traversal: false}");
  CHECK(listed(settings.algorithms) == "hmac-md5-96/null, hmac-sha-1-96/aes-cbc");
  CHECK_FALSE(settings.nat_traversal);
}

TEST_CASE("a wrong ipsec setting names its key") {
  const auto [yaml, message] = GENERATE(table<std::string, std::string>({
      {"{algorithms: [aes-cbc]}", "ipsec.algorithms[0]: expected an alg/ealg pair, one of null/"},
      {"{algorithms: [null/null]}", "ipsec.algorithms[0]: expected"},
      {"{algorithms: [null/aes-gcm, null/aes-gcm]}", "listed twice"},
      {"{algorithms: []}", "ipsec.algorithms: expected at least one"},
      {"{server_ports: 6000-6001}", "ipsec.server_ports: expected 3 to 64 ports"},
      {"{client_ports: 6000-7000}", "ipsec.client_ports: expected 3 to 64 ports"},
      {"{client_ports: 5105-5109}", "overlap"},
      {"{server_ports: 5058-5060}", "ipsec.server_ports: port 5060 has another use"},
      {"{client_ports: 7060-7063}", "ipsec.client_ports: port 7060 has another use"},
      {"{spis: 1-5000}", "ipsec.spis: expected a range"},
      {"{orphan_timeout: 7s}", "ipsec.orphan_timeout: expected"},
      {"{spis: 5000}", "ipsec.spis: expected a range"},
  }));
  CHECK_THROWS_WITH(settings_of(yaml), Contains(message));
}

TEST_CASE("each protected port is listened on for UDP and TCP, at each address") {
  const Settings settings =
      settings_of("{server_ports: 65533-65535, client_ports: 6000-6002, socket_mark: 48}");
  const std::array addresses{*IpAddress::parse("192.0.2.1"), *IpAddress::parse("2001:db8::1")};
  std::set<std::pair<Endpoint, transport::Protocol>> sockets;
  for (const transport::Listener& listener : protected_listeners(settings, addresses)) {
    sockets.emplace(listener.endpoint, listener.protocol);
    CHECK(settings.is_protected_port(listener.endpoint.port));
    CHECK((listener.connect_from_port && listener.reset_on_close && listener.mark == 48));
  }
  CHECK(sockets.size() == 2 * 6 * 2);
}

}  // namespace
}  // namespace limen::alg::security::ipsec
