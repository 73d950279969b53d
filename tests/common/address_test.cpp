#include "common/address.hpp"

#include <catch2/catch.hpp>

#include "common/socket.hpp"

namespace limen {

TEST_CASE("endpoints of both families survive text and sockaddr") {
  const std::string text =
      GENERATE("192.0.2.1:5060", "255.255.255.255:1", "0.10.100.0:9", "[2001:db8::1]:65535");
  const auto endpoint = Endpoint::parse(text);
  REQUIRE(endpoint);
  CHECK(endpoint->text() == text);
  CHECK(SocketAddress(*endpoint).endpoint() == *endpoint);
}

TEST_CASE("malformed endpoints are refused") {
  CHECK_FALSE(Endpoint::parse(GENERATE("192.0.2.1", "2001:db8::1:5060", "[192.0.2.1]:1",
                                       "192.0.2.1:65536", "192.0.2.1:-1", "example.org:1")));
}

TEST_CASE("a network holds the addresses under its prefix and no others") {
  const auto holds = [](const char* network, const char* address) {
    return IpNetwork::parse(network).value().contains(IpAddress::parse(address).value());
  };
  CHECK(holds("192.0.2.128/25", "192.0.2.200"));
  CHECK_FALSE(holds("192.0.2.128/25", "192.0.2.127"));
  CHECK(holds("192.0.2.1", "192.0.2.1"));
  CHECK(holds("2001:db8::/32", "2001:db8:ffff::1"));
  CHECK_FALSE(holds("::/0", "192.0.2.1"));
  CHECK_FALSE(IpNetwork::parse("192.0.2.0/33"));
}

}  // namespace limen
