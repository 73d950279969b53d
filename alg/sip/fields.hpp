#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "alg/sip/parameters.hpp"
#include "common/address.hpp"

// The grammar inside header fields. Each `parse` takes one element, not a comma-separated list.
namespace limen::alg::sip {

inline constexpr std::uint16_t kDefaultPort = 5060;

struct Uri {
  std::string scheme;  // In lower case.
  std::string user;    // Of tel, the number; of any other but SIP, all that follows the scheme.
  std::string host;
  std::uint16_t port = 0;
  Parameters parameters;
  std::size_t headers_size = 0;  // Of the end of the text, from its "?" on.
  std::string text;              // The whole URI.

  [[nodiscard]] static std::optional<Uri> parse(std::string_view text);
  [[nodiscard]] bool is_sip() const { return scheme == "sip" || scheme == "sips"; }
  [[nodiscard]] bool names(const Endpoint& endpoint) const {
    return IpAddress::parse(host) == endpoint.address &&
           (port == 0 ? kDefaultPort : port) == endpoint.port;
  }

  // The text without headers, which a Request-URI must not have (RFC 3261 19.1.1).
  [[nodiscard]] std::string request_uri() const {
    return text.substr(0, text.size() - headers_size);
  }
  // The digits of a tel URI, or of a SIP URI's user, without separators or parameters.
  [[nodiscard]] std::string number() const;
  // Equal for URIs that name the same user or contact, a tel URI and its `user=phone` form too.
  [[nodiscard]] std::string identity() const;
  // RFC 3261 19.1.4.
  [[nodiscard]] bool equivalent(const Uri& other) const;
};

// From, To, Contact, Route and their kin.
struct NameAddr {
  std::string display_name;  // As written, quotes included.
  Uri uri;
  Parameters parameters;

  [[nodiscard]] static std::optional<NameAddr> parse(std::string_view text);
  // Without the parameters.
  [[nodiscard]] std::string text() const;
};

struct Via {
  std::string protocol;  // "SIP/2.0/UDP"
  std::string host;
  std::uint16_t port = 0;
  Parameters parameters;

  [[nodiscard]] static std::optional<Via> parse(std::string_view text);
  [[nodiscard]] std::string_view branch() const { return parameters.find("branch").value_or(""); }
  [[nodiscard]] std::uint16_t listening_port() const { return port == 0 ? kDefaultPort : port; }
  [[nodiscard]] bool is_from(const IpAddress& source) const {
    return IpAddress::parse(host) == source;
  }
  [[nodiscard]] std::string text() const;
  void append_to(std::string& text) const;
};

struct CSeq {
  std::uint32_t number = 0;
  std::string method;

  [[nodiscard]] static std::optional<CSeq> parse(std::string_view text);
};

// A token and its parameters: Security-Client, Subscription-State, Event.
struct Tagged {
  std::string token;  // In lower case.
  Parameters parameters;

  [[nodiscard]] static std::optional<Tagged> parse(std::string_view text);
};

// Authorization or WWW-Authenticate, whose commas separate parameters. What another parser might
// read otherwise is refused: a missing comma, or a name given twice.
struct Authentication {
  std::string scheme;
  Parameters parameters;

  [[nodiscard]] static std::optional<Authentication> parse(std::string_view text);
  // Unquoted; empty if absent.
  [[nodiscard]] std::string get(std::string_view name) const;
  [[nodiscard]] std::string text() const;
};

// RFC 3261 25.1.
[[nodiscard]] bool is_token(std::string_view text);

// Splits at each `separator` outside quotes and angle brackets, and leaves out empty elements.
[[nodiscard]] std::vector<std::string_view> split_list(std::string_view text, char separator = ',');

[[nodiscard]] std::string quote(std::string_view text);
[[nodiscard]] std::string unquote(std::string_view text);

}  // namespace limen::alg::sip
