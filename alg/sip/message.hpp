#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "alg/sip/fields.hpp"
#include "alg/sip/headers.hpp"
#include "common/result.hpp"

namespace limen::alg::sip {

// From or To.
struct Party {
  std::string text;  // As written, with the tag.
  std::string tag;

  void add_tag(std::string new_tag) {
    tag = std::move(new_tag);
    text.append(";tag=").append(tag);
  }
  [[nodiscard]] Party with_tag(std::string new_tag) const {
    Party tagged = *this;
    tagged.add_tag(std::move(new_tag));
    return tagged;
  }
};

// A request or a response. What a proxy routes by is parsed; the rest stays as it was written.
struct Message {
  std::string method;  // In a response, that of CSeq.
  std::string uri;
  int status = 0;  // 0 in a request.
  std::string reason;

  std::vector<Via> vias;
  Party from;
  Party to;
  std::string call_id;
  std::uint32_t cseq = 0;
  Headers headers;  // The others, less Content-Length.
  std::string body;

  [[nodiscard]] bool is_request() const { return status == 0; }
  [[nodiscard]] bool is_provisional() const { return status >= 100 && status < 200; }
  [[nodiscard]] bool is_success() const { return status >= 200 && status < 300; }
  [[nodiscard]] bool is_failure() const { return status >= 300; }

  [[nodiscard]] std::string bytes() const;
};

// Why Limen itself says no.
struct Refusal {
  int status = 0;
  std::string cause;  // For the Warning and the log.
  Headers headers;    // For the response.
  int warning_code = 399;
  bool retry_after = true;  // Of a 503 to a phone, which then sends nothing for that long.
};

// The error side of a Result.
[[nodiscard]] inline tl::unexpected<Refusal> refuse(int status, std::string cause) {
  return tl::unexpected(Refusal{status, std::move(cause)});
}

// What a response takes from it (RFC 3261 8.2.6.2).
[[nodiscard]] Message head_of(const Message& request);

[[nodiscard]] Message make_response(const Message& request, int status);
[[nodiscard]] Message make_response(Message request, const Refusal& refusal);

// A CANCEL or an ACK that belongs to the transaction of `invite` (RFC 3261 9.1, 17.1.1.3).
[[nodiscard]] Message make_companion(const Message& invite, std::string_view method);

}  // namespace limen::alg::sip
