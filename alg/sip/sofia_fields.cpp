// The parsers of fields.hpp, on Sofia-SIP's grammar.

#include <algorithm>

#include <sofia-sip/msg_header.h>
#include <sofia-sip/sip_header.h>
#include <sofia-sip/url.h>

#include "alg/sip/fields.hpp"

namespace limen::alg::sip {
namespace {

// Lists of parameters are compared pair by pair.
bool has_too_many_parameters(std::string_view text) {
  constexpr std::size_t kMaxParameters = 128;
  return count_of(';', text) > kMaxParameters;
}

// Sofia parses in place, so this owns the text as well as what was allocated for it.
class Arena {
 public:
  explicit Arena(std::string_view text) : text_(trim(text)) { su_home_init(&home_); }
  Arena(const Arena&) = delete;
  Arena& operator=(const Arena&) = delete;
  ~Arena() { su_home_deinit(&home_); }

  // Null unless the text is exactly one well-formed element.
  template <typename Field>
  const Field* parse(msg_hclass_t* kind) {
    // Sofia recurses at each comma, and stops reading at a NUL.
    constexpr std::size_t kMaxCommas = 64;
    if (count_of(',', text_) > kMaxCommas || has_too_many_parameters(text_) ||
        text_.find('\0') != std::string::npos) {
      return nullptr;
    }
    msg_header_t* header = msg_header_alloc(&home_, kind, 0);
    if (header == nullptr ||
        kind->hc_parse(&home_, header, text_.data(), static_cast<isize_t>(text_.size())) < 0 ||
        header->sh_next != nullptr) {
      return nullptr;
    }
    return reinterpret_cast<const Field*>(header);
  }

 private:
  su_home_t home_{};
  std::string text_;
};

std::string text_of(const char* text) { return text == nullptr ? "" : text; }

void add_parameter(Parameters& parameters, std::string_view text) {
  const auto equals = std::min(text.find('='), text.size());
  parameters.add(std::string(trim(text.substr(0, equals))),
                 std::string(trim(text.substr(std::min(equals + 1, text.size())))));
}

Parameters parameters_of(const msg_param_t* list) {
  Parameters parameters;
  for (; list != nullptr && *list != nullptr; ++list) {
    add_parameter(parameters, *list);
  }
  return parameters;
}

std::optional<std::uint16_t> port_of(const char* text) {
  return text == nullptr ? 0 : parse_number<std::uint16_t>(text);
}

// Sofia reads every scheme as user@host:port, and so refuses urn:service:sos.
std::optional<Uri> opaque_uri(std::string scheme, std::string_view rest) {
  const bool good =
      !scheme.empty() && scheme.front() >= 'a' && !rest.empty() &&
      scheme.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789+-.") == std::string::npos;
  return good ? std::optional(Uri{std::move(scheme), std::string(rest)}) : std::nullopt;
}

std::optional<Uri> structured_uri(std::string text) {
  url_t url{};
  const auto port = url_d(&url, text.data()) < 0 ? std::nullopt : port_of(url.url_port);
  if (!port || url.url_type == url_invalid) {
    return std::nullopt;
  }
  Uri uri{to_lower(text_of(url.url_scheme)), text_of(url.url_user), text_of(url.url_host), *port};
  if (url.url_headers != nullptr) {
    uri.headers_size = text.size() - (url.url_headers - text.data()) + 1;
  }
  const std::string parameters = text_of(url.url_params);
  for (const std::string_view parameter : split_list(parameters, ';')) {
    add_parameter(uri.parameters, parameter);
  }
  return (uri.is_sip() ? uri.host : uri.user).empty() ? std::nullopt
                                                      : std::optional(std::move(uri));
}

// Wider than a token, for the sake of base64 and of URIs that lack their quotes.
bool is_bare_word(std::string_view text) {
  return up_to<' ', '\t', '"', ',', ';'>(text).size() == text.size();
}

bool is_quoted_string(std::string_view text) {
  std::size_t i = 1;
  while (i < text.size() && text[i] != '"') {
    i += text[i] == '\\' ? 2 : 1;
  }
  return text.starts_with('"') && i + 1 == text.size();
}

// Wider than RFC 3261's tokens, for a name in UTF-8 that lacks its quotes.
bool is_display_name(std::string_view text) {
  return is_quoted_string(text) || std::ranges::all_of(text, [](char c) {
           return c == ' ' || c == '\t' || static_cast<unsigned char>(c) > 127 || is_token({&c, 1});
         });
}

// Between the angle brackets, or else up to the field's own parameters (RFC 3261 20.10).
std::string_view uri_in(std::string_view address) {
  bool quoted = false;
  for (std::size_t i = 0; i < address.size() && (quoted || address[i] != ';'); ++i) {
    if (quoted && address[i] == '\\') {
      ++i;
    } else if (address[i] == '"') {
      quoted = !quoted;
    } else if (!quoted && address[i] == '<') {
      return address.substr(i + 1, address.find('>', i) - i - 1);
    }
  }
  return up_to<';', ' ', '\t'>(address);
}

}  // namespace

std::optional<Uri> Uri::parse(std::string_view text) {
  const auto forbidden = [](unsigned char c) {
    return c <= ' ' || c == '<' || c == '>' || c == '"';
  };
  const auto colon = text.find(':');
  if (colon == std::string_view::npos || std::ranges::any_of(text, forbidden) ||
      has_too_many_parameters(text)) {
    return std::nullopt;
  }
  const std::string scheme = to_lower(text.substr(0, colon));
  auto uri = scheme == "sip" || scheme == "sips" || scheme == "tel"
                 ? structured_uri(std::string(text))
                 : opaque_uri(scheme, text.substr(colon + 1));
  if (uri) {
    uri->text = text;
  }
  return uri;
}

std::optional<NameAddr> NameAddr::parse(std::string_view text) {
  text = trim(text);
  const std::string_view written = uri_in(text);
  auto uri = Uri::parse(written);
  const bool bare = written.data() == text.data();
  if (!uri || (bare && uri->headers_size > 0)) {
    return std::nullopt;
  }
  const std::string_view before = text.substr(0, written.data() - text.data());
  const std::string_view display_name = bare ? "" : trim(before.substr(0, before.size() - 1));
  // Sofia reads only what follows the URI: it would respell the URI, and take a bad name for one.
  Arena arena(
      std::string(bare ? "sip:x" : "<sip:x").append(text.substr(before.size() + written.size())));
  const auto* field = arena.parse<sip_contact_t>(sip_contact_class);
  if (field == nullptr || !is_display_name(display_name)) {
    return std::nullopt;
  }
  return NameAddr{std::string(display_name), std::move(*uri), parameters_of(field->m_params)};
}

std::optional<Via> Via::parse(std::string_view text) {
  Arena arena(text);
  const auto* field = arena.parse<sip_via_t>(sip_via_class);
  const auto port = field != nullptr ? port_of(field->v_port) : std::nullopt;
  if (!port) {
    return std::nullopt;
  }
  Via via{text_of(field->v_protocol), text_of(field->v_host), *port,
          parameters_of(field->v_params)};
  // Where no space precedes an IPv6 host, Sofia lets the protocol run on into it.
  return std::ranges::all_of(split(via.protocol, '/'), is_token) ? std::optional(std::move(via))
                                                                 : std::nullopt;
}

std::optional<Tagged> Tagged::parse(std::string_view text) {
  Arena arena(text);
  const auto* field = arena.parse<sip_security_client_t>(sip_security_client_class);
  if (field == nullptr) {
    return std::nullopt;
  }
  return Tagged{to_lower(text_of(field->sa_mec)), parameters_of(field->sa_params)};
}

std::optional<Authentication> Authentication::parse(std::string_view text) {
  Arena arena(text);
  const auto* field = arena.parse<sip_authorization_t>(sip_authorization_class);
  if (field == nullptr) {
    return std::nullopt;
  }
  Authentication parsed{text_of(field->au_scheme)};
  for (const auto& [name, value] : parameters_of(field->au_params)) {
    if (!is_bare_word(name) || parsed.parameters.has(name) ||
        !(is_bare_word(value) || is_quoted_string(value))) {
      return std::nullopt;
    }
    parsed.parameters.add(name, value);
  }
  return parsed;
}

}  // namespace limen::alg::sip
