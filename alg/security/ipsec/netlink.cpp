#include "alg/security/ipsec/netlink.hpp"

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <optional>

#include <sys/socket.h>

#include "common/socket.hpp"

namespace limen::alg::security::ipsec {
namespace {

constexpr std::size_t kRequestSize = 1024;
constexpr std::size_t kReplySize = 32'768;  // The most that a dump puts in one datagram.
constexpr int kEventsAtOnce = 256;

tl::unexpected<KernelError> error_of(int number) {
  return tl::unexpected(KernelError{number, error_text(number)});
}

// NLMSG_ERROR and NLMSG_DONE both start with a negative errno, or 0.
KernelResult outcome_of(const nlmsghdr& message) {
  const auto status = body_of<int>(message);
  if (!status || *status == 0) {
    return {};
  }
  auto error = error_of(-*status);
  if (message.nlmsg_type == NLMSG_ERROR && (message.nlmsg_flags & NLM_F_CAPPED) != 0) {
    const auto reason = attribute_of(message, sizeof(nlmsgerr), NLMSGERR_ATTR_MSG);
    if (!reason.empty()) {
      error.value().text += " (" + std::string(reason.begin(), reason.end() - 1) + ")";
    }
  }
  return error;
}

}  // namespace

NetlinkRequest::NetlinkRequest(std::uint16_t type)
    : buffer_(kRequestSize), header_(mnl_nlmsg_put_header(buffer_.writable().data())) {
  header_->nlmsg_type = type;
}

void NetlinkRequest::add_bytes(std::uint16_t type, std::span<const std::uint8_t> head,
                               std::span<const std::uint8_t> tail) {
  SecretBytes value(head.size() + tail.size());
  std::ranges::copy(tail, std::ranges::copy(head, value.writable().begin()).out);
  if (!mnl_attr_put_check(header_, buffer_.size(), type, value.size(), value.reveal().data())) {
    std::abort();  // No peer decides the size of a request.
  }
}

std::span<const std::uint8_t> attribute_of(const nlmsghdr& message, std::size_t body_size,
                                           std::uint16_t type) {
  const auto* const end = static_cast<const char*>(mnl_nlmsg_get_payload_tail(&message));
  const auto* attribute =
      static_cast<const nlattr*>(mnl_nlmsg_get_payload_offset(&message, body_size));
  while (mnl_attr_ok(attribute, static_cast<int>(end - reinterpret_cast<const char*>(attribute)))) {
    if (mnl_attr_get_type(attribute) == type) {
      return {static_cast<const std::uint8_t*>(mnl_attr_get_payload(attribute)),
              mnl_attr_get_payload_len(attribute)};
    }
    attribute = mnl_attr_next(attribute);
  }
  return {};
}

NetlinkSocket::NetlinkSocket(mnl_socket* socket)
    : socket_(socket, mnl_socket_close), buffer_(kReplySize) {}

Result<NetlinkSocket, KernelError> NetlinkSocket::open() {
  mnl_socket* const handle = mnl_socket_open2(NETLINK_XFRM, SOCK_CLOEXEC | SOCK_NONBLOCK);
  if (handle == nullptr) {
    return error_of(errno);
  }
  NetlinkSocket socket(handle);
  int on = 1;
  // A refusal is to give its reason, and not to quote the request with its keys.
  if (mnl_socket_bind(handle, 0, MNL_SOCKET_AUTOPID) != 0 ||
      mnl_socket_setsockopt(handle, NETLINK_CAP_ACK, &on, sizeof(on)) != 0 ||
      mnl_socket_setsockopt(handle, NETLINK_EXT_ACK, &on, sizeof(on)) != 0) {
    return error_of(errno);
  }
  return socket;
}

KernelResult NetlinkSocket::execute(NetlinkRequest& request) {
  return exchange(request, NLM_F_ACK, [](const nlmsghdr&) {});
}

KernelResult NetlinkSocket::dump(std::uint16_t type, const Reader& reader) {
  NetlinkRequest request(type);
  return exchange(request, NLM_F_DUMP, reader);
}

KernelResult NetlinkSocket::join(int group) {
  if (mnl_socket_setsockopt(socket_.get(), NETLINK_ADD_MEMBERSHIP, &group, sizeof(group)) != 0) {
    return error_of(errno);
  }
  return {};
}

void NetlinkSocket::read_events(const Reader& reader) {
  for (int count = 0; count < kEventsAtOnce; ++count) {
    // ENOBUFS says that events were lost; later ones still wait.
    if (const auto received = receive(reader); !received && received.error().number != ENOBUFS) {
      return;
    }
  }
}

KernelResult NetlinkSocket::exchange(NetlinkRequest& request, std::uint16_t flags,
                                     const Reader& reader) {
  nlmsghdr& header = request.header();
  header.nlmsg_flags |= NLM_F_REQUEST | flags;
  header.nlmsg_seq = ++sequence_;
  if (mnl_socket_sendto(socket_.get(), &header, header.nlmsg_len) < 0) {
    return error_of(errno);
  }
  std::optional<KernelResult> outcome;
  while (!outcome) {
    auto received = receive([&](const nlmsghdr& message) {
      if (message.nlmsg_seq != sequence_) {
        return;
      }
      if (message.nlmsg_type == NLMSG_ERROR || message.nlmsg_type == NLMSG_DONE) {
        outcome = outcome_of(message);
      } else {
        reader(message);
      }
    });
    if (!received) {
      return received;
    }
  }
  return *outcome;
}

KernelResult NetlinkSocket::receive(const Reader& reader) {
  std::uint8_t* const data = buffer_.writable().data();
  const ssize_t size = mnl_socket_recvfrom(socket_.get(), data, buffer_.size());
  if (size < 0) {
    return error_of(errno);
  }
  int left = static_cast<int>(size);
  for (const auto* message = reinterpret_cast<const nlmsghdr*>(data); mnl_nlmsg_ok(message, left);
       message = mnl_nlmsg_next(message, &left)) {
    reader(*message);
  }
  wipe(data, size);
  return {};
}

}  // namespace limen::alg::security::ipsec
