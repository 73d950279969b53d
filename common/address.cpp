#include "common/address.hpp"

#include <algorithm>
#include <cassert>

#include <arpa/inet.h>

#include "common/text.hpp"

namespace limen {
namespace {

constexpr std::array<std::uint8_t, 12> kMappedPrefix{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff};

}  // namespace

std::optional<IpAddress> IpAddress::parse(std::string_view text) {
  const bool bracketed = text.starts_with('[') && text.ends_with(']');
  const std::string bare(bracketed ? text.substr(1, text.size() - 2) : text);
  if (bare.find('\0') != std::string::npos) {
    return std::nullopt;
  }
  std::array<std::uint8_t, 16> bytes{};
  if (!bracketed && inet_pton(AF_INET, bare.c_str(), bytes.data()) == 1) {
    return from_bytes(std::span(bytes).first(4));
  }
  if (inet_pton(AF_INET6, bare.c_str(), bytes.data()) == 1) {
    return from_bytes(bytes);
  }
  return std::nullopt;
}

IpAddress IpAddress::from_bytes(std::span<const std::uint8_t> bytes) {
  assert(bytes.size() == 4 || bytes.size() == 16);
  IpAddress address;
  std::ranges::copy(kMappedPrefix, address.mapped_.begin());
  std::ranges::copy_backward(bytes, address.mapped_.end());
  return address;
}

bool IpAddress::is_v4() const {
  return std::equal(kMappedPrefix.begin(), kMappedPrefix.end(), mapped_.begin());
}

bool IpAddress::is_unspecified() const {
  return std::ranges::all_of(bytes(), [](std::uint8_t byte) { return byte == 0; });
}

bool IpAddress::is_loopback() const {
  constexpr std::array<std::uint8_t, 16> kV6{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1};
  return is_v4() ? bytes()[0] == 127 : mapped_ == kV6;
}

bool IpAddress::is_multicast() const {
  return is_v4() ? (bytes()[0] & 0xf0) == 0xe0 : bytes()[0] == 0xff;
}

std::span<const std::uint8_t> IpAddress::bytes() const {
  return std::span(mapped_).last(is_v4() ? 4 : 16);
}

std::string IpAddress::text() const {
  std::array<char, INET6_ADDRSTRLEN> buffer{};
  if (!is_v4()) {
    return inet_ntop(AF_INET6, mapped_.data(), buffer.data(), buffer.size());
  }
  // inet_ntop would go through sprintf, which is slow.
  char* end = buffer.data();
  for (const std::uint8_t byte : bytes()) {
    end = std::to_chars(end, end + 3, byte).ptr;
    *end++ = '.';
  }
  return {buffer.data(), end - 1};
}

std::string IpAddress::host() const { return is_v4() ? text() : '[' + text() + ']'; }

std::optional<IpNetwork> IpNetwork::parse(std::string_view text) {
  const auto slash = text.find('/');
  const auto address = IpAddress::parse(text.substr(0, slash));
  if (!address) {
    return std::nullopt;
  }
  const unsigned bits = address->is_v4() ? 32 : 128;
  const auto length =
      slash == std::string_view::npos ? bits : parse_number<unsigned>(text.substr(slash + 1));
  if (!length || *length > bits) {
    return std::nullopt;
  }
  return IpNetwork{*address, *length};
}

bool IpNetwork::contains(const IpAddress& other) const {
  if (address.is_v4() != other.is_v4()) {
    return false;
  }
  const auto mine = address.bytes();
  const auto theirs = other.bytes();
  const unsigned whole = prefix_length / 8;
  const unsigned rest = prefix_length % 8;
  return std::ranges::equal(mine.first(whole), theirs.first(whole)) &&
         (rest == 0 || (mine[whole] ^ theirs[whole]) >> (8 - rest) == 0);
}

std::optional<Endpoint> Endpoint::parse(std::string_view text) {
  const auto colon = text.rfind(':');
  if (colon == std::string_view::npos) {
    return std::nullopt;
  }
  const std::string_view host = text.substr(0, colon);
  const auto address = IpAddress::parse(host);
  const auto port = parse_number<std::uint16_t>(text.substr(colon + 1));
  const bool ambiguous = host.find(':') != std::string_view::npos && !host.starts_with('[');
  if (!address || !port || ambiguous) {
    return std::nullopt;
  }
  return Endpoint{*address, *port};
}

std::string Endpoint::text() const { return address.host() + ':' + std::to_string(port); }

}  // namespace limen
