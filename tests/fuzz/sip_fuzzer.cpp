// One SIP message: the parser, the grammar of each field, Sec-Agree, AKA, the trust boundary, and
// the masking of its copy for HEP.

#include <algorithm>
#include <cctype>
#include <string>

#include "alg/hep/masking.hpp"
#include "alg/media/crypto_attribute.hpp"
#include "alg/media/sdp.hpp"
#include "alg/security/aka_challenge.hpp"
#include "alg/security/ipsec/parameters.hpp"
#include "alg/security/sec_agree.hpp"
#include "alg/security/trust_boundary.hpp"
#include "alg/sip/parser.hpp"
#include "tests/fuzz/harness.hpp"
#include "tests/fuzz/sip_properties.hpp"

namespace limen::fuzz {
namespace {

namespace sdp = alg::media::sdp;
namespace security = alg::security;
namespace sip = alg::sip;

template <typename Field, typename Print>
void require_round_trip(std::string_view text, Print print) {
  if (const auto field = Field::parse(text)) {
    const std::string printed = print(*field);
    const auto again = Field::parse(printed);
    require(again && print(*again) == printed, "a field reads back as it was printed", printed);
  }
}

void try_fields(const sip::Headers& headers) {
  for (const auto& [name, value] : headers) {
    require_round_trip<sip::Authentication>(value, [](const auto& field) { return field.text(); });
    for (const std::string_view element : sip::split_list(value)) {
      require_round_trip<sip::NameAddr>(element, [](const auto& field) {
        std::ignore = field.uri.equivalent(field.uri);
        const auto target = sip::Uri::parse(field.uri.request_uri());
        require(target && target->headers_size == 0, "any URI gives a Request-URI", field.uri.text);
        return field.text() + field.parameters.text();
      });
    }
    require(sip::unquote(sip::quote(value)) == printable(value), "quoting can be undone", value);
  }
}

void try_ipsec(std::span<const security::Mechanism> client) {
  using security::ipsec::Parameters;
  for (const bool behind_nat : {false, true}) {
    if (const auto chosen = security::ipsec::choose_entry({}, client, behind_nat)) {
      const auto parameters = Parameters::parse(*chosen);
      require(parameters && Parameters::parse(parameters->mechanism()) == parameters,
              "ipsec-3gpp parameters read back as they were printed", chosen->text());
    }
  }
}

void try_sec_agree(const sip::Message& request) {
  const auto claims = security::Claims::read(request);
  if (!claims) {
    return;
  }
  try_ipsec(claims->client);
  const security::SecAgree server({.required = true,
                                   .mechanisms = {security::Signalling::kTls},
                                   .mediasec = {security::MediaMechanism::kSdesSrtp}},
                                  nullptr);
  std::ignore = server.recognise(*claims, {.over_tls = true});
  if (const auto agreement = server.negotiate(*claims, {})) {
    require(agreement->check_client(*claims).has_value(), "Security-Client equals itself");
    require(!agreement->check_verify(*claims) || claims->verify.size() == agreement->server.size(),
            "no list of another length verifies", security::to_text(claims->verify));
  }
}

void try_trust_boundary(const sip::Message& message) {
  sip::Message inward = message;
  security::screen_from_phone(inward, {});
  const sip::Headers to_core = require_well_formed(inward.bytes()).headers;
  require(!to_core.has("P-Asserted-Identity"), "a phone asserts no identity");
  require_no_parameter(to_core, "Authorization", "integrity-protected");

  std::ignore = security::read_aka_challenge(message);
  sip::Message outward = message;
  security::screen_to_phone(outward);
  require_no_aka_key(require_well_formed(outward.bytes()));
}

// What the ALG's own parsers take for a key, or for the proof of one.
std::vector<std::string> secrets_of(const sip::Message& message) {
  std::vector<std::string> secrets;
  for (const std::string_view field :
       {"Authorization", "Proxy-Authorization", "WWW-Authenticate", "Proxy-Authenticate"}) {
    for (const std::string_view value : message.headers.values(field)) {
      const auto parsed = sip::Authentication::parse(value).value_or(sip::Authentication{});
      for (const std::string_view name : {"ck", "ik", "response", "auts"}) {
        const std::string_view written = parsed.parameters.find(name).value_or("");
        secrets.emplace_back(written.substr(written.starts_with('"') ? 1 : 0));
      }
    }
  }
  for (const sdp::Line& line : sdp::split_lines(message.body)) {
    const std::string_view value = line.type() == 'k' ? line.value() : line.attribute_value();
    if (line.is_attribute("crypto") && alg::media::CryptoAttribute::parse(value)) {
      for (const std::string_view key : split(sdp::words(value).at(2), ';')) {
        secrets.emplace_back(key.substr(key.find(':') + 1));
      }
    } else if (line.type() == 'k' || line.is_attribute("ice-pwd") ||
               line.is_attribute("key-mgmt")) {
      secrets.emplace_back(value);
    }
  }
  return secrets;
}

std::size_t occurrences(std::string_view text, std::string_view word) {
  std::size_t count = 0;
  for (auto at = text.find(word); at != std::string_view::npos; at = text.find(word, at + 1)) {
    ++count;
  }
  return count;
}

void try_masking(std::string_view input, const sip::Message& message) {
  const std::string copy = alg::hep::mask_secrets(input);
  const auto is_kept_or_masked = [](char before, char after) {
    return after == before || (after == '*' && before != '\r' && before != '\n');
  };
  require(std::ranges::equal(input, copy, is_kept_or_masked), "masking keeps the lines", copy);
  for (const std::string& secret : secrets_of(message)) {
    // Its first word is spelt as in the input, and may also stand where it is no secret.
    const std::string word(secret.begin(), std::ranges::find_if(secret, [](unsigned char c) {
                             return std::isalnum(c) == 0;
                           }));
    require(word.empty() || occurrences(copy, word) < occurrences(input, word),
            "no key survives masking", copy);
  }
}

void try_skim(std::string_view input, const sip::Parsed& parsed) {
  const sip::Parsed skimmed = sip::skim(input);
  if (!skimmed.fault && skimmed.answerable()) {
    require_whole_lines(sip::make_response(skimmed.message, {503, "busy"}).bytes());
  }
  if (!parsed.fault) {
    require(!skimmed.fault && skimmed.message.uri == parsed.message.uri &&
                skimmed.message.to.tag == parsed.message.to.tag &&
                head_of(skimmed.message).bytes() == head_of(parsed.message).bytes(),
            "a skim reads what it reads as the parser does");
  }
}

}  // namespace

void run(std::string_view input) {
  const sip::Parsed parsed = sip::parse(input);
  try_masking(input, parsed.message);
  try_skim(input, parsed);
  if (parsed.fault) {
    if (parsed.answerable()) {
      require_whole_lines(sip::make_response(parsed.message, *parsed.fault).bytes());
    }
    return;
  }
  const std::string printed = parsed.message.bytes();
  if (const sip::Parsed again = sip::parse(printed); !is_over_a_limit(again)) {
    require(!again.fault && again.message.bytes() == printed,
            "a message reads back as it was printed", printed);
  }
  try_fields(parsed.message.headers);
  try_sec_agree(parsed.message);
  try_trust_boundary(parsed.message);
}

}  // namespace limen::fuzz
