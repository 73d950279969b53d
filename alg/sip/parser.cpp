#include "alg/sip/parser.hpp"

#include <algorithm>
#include <array>

#include "common/result.hpp"

namespace limen::alg::sip {
namespace {

constexpr std::size_t kUsualFields = 10;
constexpr std::size_t kMaxLines = 256;
constexpr std::size_t kMaxFieldBytes = 16'384;
constexpr std::size_t kMaxListEntries = 1'024;  // Of all fields together.

std::string_view full_name(std::string_view name) {
  constexpr std::array<std::pair<std::string_view, std::string_view>, 19> kCompactForms{
      {{"a", "Accept-Contact"},
       {"b", "Referred-By"},
       {"c", "Content-Type"},
       {"d", "Request-Disposition"},
       {"e", "Content-Encoding"},
       {"f", "From"},
       {"i", "Call-ID"},
       {"j", "Reject-Contact"},
       {"k", "Supported"},
       {"l", "Content-Length"},
       {"m", "Contact"},
       {"o", "Event"},
       {"r", "Refer-To"},
       {"s", "Subject"},
       {"t", "To"},
       {"u", "Allow-Events"},
       {"v", "Via"},
       {"x", "Session-Expires"},
       {"y", "Identity"}}};
  if (name.size() > 1) {
    return name;
  }
  const auto form = std::ranges::find_if(
      kCompactForms, [&](const auto& each) { return iequals(each.first, name); });
  return form == kCompactForms.end() ? name : form->second;
}

bool is_standard_method(std::string_view method) {
  constexpr std::array<std::string_view, 14> kMethods{
      "ACK",     "BYE",   "CANCEL",  "INFO",  "INVITE",   "MESSAGE",   "NOTIFY",
      "OPTIONS", "PRACK", "PUBLISH", "REFER", "REGISTER", "SUBSCRIBE", "UPDATE"};
  return std::ranges::find(kMethods, method) != kMethods.end();
}

std::string unfolded(std::string_view value) {
  if (value.find('\n') == std::string_view::npos) {
    return std::string(value);
  }
  std::string line;
  for (const std::string_view part : split(value, '\n')) {
    line.append(line.empty() || part.empty() ? "" : " ").append(part);
  }
  return line;
}

// Removes a field from `lines`, with the lines that continue it (RFC 3261 7.3.1). Sofia would
// merge, re-space and refuse fields that are no business of a proxy, and stop at a NUL.
std::string_view take_folded_field(std::string_view& lines) {
  std::size_t end = 0;
  do {
    end = std::min(lines.find('\n', end), lines.size() - 1) + 1;
  } while (end < lines.size() && (lines[end] == ' ' || lines[end] == '\t'));
  const std::string_view field = lines.substr(0, end);
  lines.remove_prefix(end);
  return field;
}

bool has_bare_cr(std::string_view text) {
  auto at = text.find('\r');
  while (at != std::string_view::npos && text.substr(at).starts_with("\r\n")) {
    at = text.find('\r', at + 1);
  }
  return at != std::string_view::npos;
}

// The grammar allows one only as a quoted pair (RFC 3261 25.1).
bool has_bare_nul(std::string_view text) {
  if (text.find('\0') == std::string_view::npos) {
    return false;
  }
  bool quoted = false;
  for (std::size_t i = 0; i < text.size(); ++i) {
    if (quoted && text[i] == '\\') {
      ++i;
    } else if (text[i] == '"') {
      quoted = !quoted;
    } else if (text[i] == '\0') {
      return true;
    }
  }
  return false;
}

bool is_request_uri(std::string_view text) {
  const auto uri = Uri::parse(text);
  return uri && uri->headers_size == 0;
}

// Where the line break before the first empty line is.
std::size_t end_of_head(std::string_view bytes) {
  auto at = bytes.find('\n');
  while (at != std::string_view::npos && !bytes.substr(at + 1).starts_with("\r\n") &&
         !bytes.substr(at + 1).starts_with('\n')) {
    at = bytes.find('\n', at + 1);
  }
  return at;
}

class Reader {
 public:
  enum class Depth : std::uint8_t { kWhole, kSkim };

  explicit Reader(Depth depth) : skimming_(depth == Depth::kSkim) {
    message_.headers.reserve(skimming_ ? 0 : kUsualFields);
  }

  Parsed read(std::string_view bytes) && {
    bytes.remove_prefix(std::min(bytes.find_first_not_of("\r\n"), bytes.size()));
    const auto blank = end_of_head(bytes);
    const bool whole = blank != std::string_view::npos;
    read_head(whole ? bytes.substr(0, blank + 1) : bytes);
    read_fields();
    if (!whole) {
      fault("no empty line ends the header");
    } else if (!skimming_) {
      read_body(bytes.substr(bytes.find('\n', blank + 1) + 1));
    }
    return {std::move(message_), std::move(fault_), skimming_};
  }

 private:
  // A field that a message has once, and that has a place of its own in it.
  struct Single {
    std::string_view name;
    std::string_view value;  // Of the first.
    std::size_t count = 0;
  };

  void fault(std::string cause, int status = 400) {
    if (!fault_) {
      fault_ = Refusal{status, std::move(cause)};
    }
  }

  void read_head(std::string_view head) {
    const std::string_view first = head.substr(0, std::min(head.find('\n'), head.size() - 1) + 1);
    if (has_bare_cr(first) || first.find('\0') != std::string_view::npos) {
      fault("a NUL or a bare CR in the header");
    }
    read_start_line(up_to<'\r', '\n'>(first));
    head.remove_prefix(first.size());
    std::size_t lines = 1;
    std::size_t commas = 0;
    while (!head.empty()) {
      const std::string_view field = take_folded_field(head);
      lines += count_of('\n', field);
      commas += count_of(',', field);
      if (lines > kMaxLines) {
        return fault(fmt::format("more than {} header lines", kMaxLines), 513);
      }
      if (field.size() > kMaxFieldBytes) {
        fault(fmt::format("a header field is over {} bytes", kMaxFieldBytes), 513);
      } else if (commas >= kMaxListEntries && field.find(',') != std::string_view::npos) {
        fault(fmt::format("the header's lists have over {} entries", kMaxListEntries), 513);
      } else {
        read_field(field);
      }
    }
  }

  void read_field(std::string_view field) {
    // Where a line ends must not be open to opinion, or a field could hide inside another.
    if (has_bare_cr(field) || has_bare_nul(field)) {
      return fault("a NUL or a bare CR in the header");
    }
    const auto colon = field.find(':');
    const std::string_view name = trim(field.substr(0, colon));
    if (colon == std::string_view::npos || !is_token(name) || !field.starts_with(name)) {
      return fault("a line that is not a header field");
    }
    keep(full_name(name), trim(field.substr(colon + 1)));
  }

  void keep(std::string_view name, std::string_view value) {
    for (Single* const single : {&from_, &to_, &call_id_, &cseq_, &content_length_}) {
      if (iequals(name, single->name)) {
        single->value = single->count++ == 0 ? value : single->value;
        return;
      }
    }
    if (iequals(name, "Via")) {
      via_fields_.push_back(unfolded(value));
    } else if (!skimming_) {
      message_.headers.add(name, unfolded(value));
    }
  }

  void read_start_line(std::string_view line) {
    if (istarts_with(line, "SIP/")) {
      return read_status_line(line);
    }
    const auto words = split(line, ' ');
    message_.method = printable(words.front());
    if (words.size() != 3 || !(skimming_ || is_request_uri(words[1])) || !is_token(words[0]) ||
        !istarts_with(words[2], "SIP/")) {
      return fault("malformed request line");
    }
    message_.uri = words[1];
    if (!iequals(words[2], "SIP/2.0")) {
      fault("only SIP/2.0 is spoken here", 505);
    }
  }

  void read_status_line(std::string_view line) {
    constexpr std::string_view kVersion = "SIP/2.0 ";
    const std::string_view rest = istarts_with(line, kVersion) ? line.substr(kVersion.size()) : "";
    const std::string_view digits = rest.substr(0, rest.find(' '));
    const unsigned code = parse_number<unsigned>(digits).value_or(0);
    if (code < 100 || code > 699) {
      message_.status = 500;  // Still a response, so it draws none.
      return fault("malformed status line");
    }
    message_.status = static_cast<int>(code);
    message_.reason = trim(rest.substr(digits.size()));
  }

  void read_fields() {
    Headers& headers = message_.headers;
    if (!read_vias()) {
      message_.vias.clear();
      for (std::string& field : via_fields_) {
        headers.add("Via", std::move(field));
      }
    }
    message_.from = read_party(from_);
    message_.to = read_party(to_);
    message_.call_id = value_of(call_id_);
    if (message_.call_id.empty() ||
        std::ranges::any_of(message_.call_id, [](unsigned char c) { return c <= ' '; })) {
      fault("malformed Call-ID");
    }
    read_cseq();
    if (skimming_) {
      return;
    }
    for (const std::string_view name : {"Max-Forwards", "Content-Type"}) {
      if (headers.count(name) > 1) {
        fault(fmt::format("more than one {}", name));
      }
    }
    if (headers.has("Max-Forwards") && headers.number("Max-Forwards").value_or(256) > 255) {
      fault("malformed Max-Forwards");
    }
    for (const std::string_view name : {"Route", "Record-Route", "Contact"}) {
      check_addresses(name);
    }
  }

  // A response repeats its request's lists, with what each later hop has added.
  [[nodiscard]] std::size_t max_entries() const {
    return message_.is_request() ? kMaxListLength : 2 * kMaxListLength;
  }

  bool read_vias() {
    message_.vias.reserve(via_fields_.size());
    for (const std::string& field : via_fields_) {
      for (const std::string_view element : split_list(field)) {
        auto via = Via::parse(element);
        if (!via || message_.vias.size() == max_entries()) {
          fault(via ? fmt::format("more than {} Vias", max_entries()) : "malformed Via");
          return false;
        }
        message_.vias.push_back(std::move(*via));
      }
    }
    if (message_.vias.empty()) {
      fault("no Via");
    }
    return !message_.vias.empty();
  }

  Party read_party(const Single& field) {
    Party party{value_of(field)};
    if (skimming_ && (&field == &from_ || party.text.find(';') == std::string::npos)) {
      return party;
    }
    if (const auto address = NameAddr::parse(party.text)) {
      party.tag = address->parameters.find("tag").value_or("");
    } else {
      fault(fmt::format("malformed {}", field.name));
    }
    return party;
  }

  void read_cseq() {
    const auto cseq = CSeq::parse(value_of(cseq_));
    if (!cseq) {
      return fault("malformed CSeq");
    }
    message_.cseq = cseq->number;
    if (!message_.is_request()) {
      message_.method = cseq->method;
    } else if (cseq->method != message_.method) {
      // For an unknown method, a proxy had better say 501 (RFC 4475 3.1.2.18).
      fault("CSeq names another method than the request line",
            is_standard_method(message_.method) ? 400 : 501);
    }
  }

  void check_addresses(std::string_view name) {
    const auto elements = message_.headers.list(name);
    const auto good = [&](const std::string& element) {
      return (name == "Contact" && element == "*") || NameAddr::parse(element).has_value();
    };
    if (elements.size() > max_entries()) {
      fault(fmt::format("more than {} entries in {}", max_entries(), name));
    } else if (!std::ranges::all_of(elements, good)) {
      fault(fmt::format("malformed {}", name));
    }
  }

  // A datagram needs no Content-Length, and what follows its body is ignored (RFC 3261 18.3).
  void read_body(std::string_view rest) {
    if (content_length_.count > 0) {
      const auto length = parse_number<std::uint32_t>(value_of(content_length_));
      if (!length || *length > rest.size()) {
        return fault(length ? "the body is shorter than Content-Length"
                            : "malformed Content-Length");
      }
      rest = rest.substr(0, *length);
    }
    message_.body = rest;
  }

  std::string value_of(const Single& field) {
    if (field.count != 1) {
      fault(fmt::format("{} {}", field.count == 0 ? "no" : "more than one", field.name));
    }
    return unfolded(field.value);
  }

  bool skimming_;
  std::vector<std::string> via_fields_;
  Single from_{"From"};
  Single to_{"To"};
  Single call_id_{"Call-ID"};
  Single cseq_{"CSeq"};
  Single content_length_{"Content-Length"};
  Message message_;
  std::optional<Refusal> fault_;
};

}  // namespace

bool Parsed::answerable() const {
  return message.is_request() && message.method != "ACK" &&
         (!message.vias.empty() || message.headers.has("Via"));
}

Parsed parse(std::string_view bytes) { return Reader(Reader::Depth::kWhole).read(bytes); }

Parsed skim(std::string_view bytes) { return Reader(Reader::Depth::kSkim).read(bytes); }

}  // namespace limen::alg::sip
