#pragma once

#include <cstddef>
#include <optional>
#include <string_view>

#include "alg/sip/message.hpp"

namespace limen::alg::sip {

// Of a request's Via, Route and the like: one for each hop of Max-Forwards.
inline constexpr std::size_t kMaxListLength = 70;

struct Parsed {
  // With a fault, as much as a response needs, where it could be read. A Via that could not be
  // read is left among the headers.
  Message message;
  std::optional<Refusal> fault;
  bool skimmed = false;  // It can be refused, but never sent on.
  // Whether a fault can be told to the sender: this is a request with a Via, and no ACK.
  [[nodiscard]] bool answerable() const;
};

// Checks what a proxy must check (RFC 3261 16.3), and lets other fields be.
[[nodiscard]] Parsed parse(std::string_view bytes);

// Reads only what it takes to refuse a request: its first line, Via, From, To, Call-ID and CSeq. It
// leaves the addresses unchecked, and From's tag unread.
[[nodiscard]] Parsed skim(std::string_view bytes);

}  // namespace limen::alg::sip
