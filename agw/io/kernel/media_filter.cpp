#include "agw/io/kernel/media_filter.hpp"

#include <array>
#include <cstddef>
#include <cstdio>
#include <map>
#include <string_view>

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <sys/mman.h>

#include "agw/io/kernel/bpf/media_address.h"
#include "agw/io/system.hpp"
#include "common/log.hpp"
#include "common/text.hpp"

// From bpf/embed.S.
extern "C" {
extern const char limen_af_packet_object[];
extern const std::uint64_t limen_af_packet_object_size;
extern const char limen_af_xdp_object[];
extern const std::uint64_t limen_af_xdp_object_size;
}

namespace limen::agw::io::kernel {
namespace {

constexpr std::string_view kXdpProgram = "limen_media";
constexpr const char* kPortMap = "media_ports";
constexpr const char* kShedMap = "packets_shed";

// Always the same place among the interface's classifiers, so a restart replaces what it finds.
constexpr std::uint32_t kTcHandle = 1;
constexpr std::uint32_t kTcPriority = 76;

// Sizes without the padding at the end. libbpf takes that for fields of a later version, and
// refuses them unless they are zero, which no initialiser promises.
constexpr std::size_t kTcHookSize = offsetof(bpf_tc_hook, parent) + sizeof(bpf_tc_hook::parent);
constexpr std::size_t kTcOptionsSize =
    offsetof(bpf_tc_opts, priority) + sizeof(bpf_tc_opts::priority);

// libbpf also warns of what is expected, such as a qdisc that is there already.
void quieten_libbpf() {
  libbpf_set_print([](libbpf_print_level level, const char* format, va_list arguments) {
    std::array<char, 4096> line{};
    if (level != LIBBPF_DEBUG && std::vsnprintf(line.data(), line.size(), format, arguments) > 0) {
      log::debug("{}", trim(line.data()));
    }
    return 0;
  });
}

void fill_port_map(int map, const Interface& interface, const AddressPlan& plan,
                   std::uint32_t port_packet_rate) {
  std::map<IpAddress, media_address> addresses;
  for (const std::uint16_t address : interface.addresses) {
    auto& bits = addresses[plan[address].ip].ports;
    for (unsigned port = plan[address].ports.first; port <= plan[address].ports.last; ++port) {
      bits[port / 8] |= static_cast<std::uint8_t>(1U << port % 8);
    }
  }
  for (std::uint32_t number = 0; auto& [ip, address] : addresses) {
    address.number = number++;
    address.interval = std::uint32_t{std::nano::den} / port_packet_rate;
    must(bpf_map_update_elem(map, ip.mapped().data(), &address, BPF_ANY),
         "tell the filter its media ports");
  }
}

std::uint64_t count_in(int map) {
  const std::uint32_t first = 0;
  std::uint64_t count = 0;
  bpf_map_lookup_elem(map, &first, &count);
  return count;
}

bpf_tc_hook ingress_of(int interface_index) {
  return {.sz = kTcHookSize, .ifindex = interface_index, .attach_point = BPF_TC_INGRESS};
}

template <typename Info>
void describe(const UniqueFd& object, Info& info) {
  std::uint32_t size = sizeof(info);
  must(bpf_obj_get_info_by_fd(object.get(), &info, &size), "inspect a BPF object");
}

// Empty if the interface has none.
UniqueFd attached_xdp_program(const Interface& interface) {
  std::uint32_t id = 0;
  must(bpf_xdp_query_id(interface.index, 0, &id), "ask for the XDP program of " + interface.name);
  return UniqueFd(
      id == 0 ? -1
              : must(bpf_prog_get_fd_by_id(id), "open the XDP program, which takes CAP_SYS_ADMIN"));
}

}  // namespace

PacketFilter::PacketFilter(const Interface& interface, const AddressPlan& plan,
                           std::uint32_t port_packet_rate)
    : interface_index_(interface.index), object_(nullptr, bpf_object__close) {
  quieten_libbpf();
  object_.reset(bpf_object__open_mem(limen_af_packet_object, limen_af_packet_object_size, nullptr));
  must(object_ ? bpf_object__load(object_.get()) : -1,
       "load the media filter, which takes CAP_BPF and CAP_NET_ADMIN");
  fill_port_map(bpf_object__find_map_fd_by_name(object_.get(), kPortMap), interface, plan,
                port_packet_rate);
  const std::uint32_t first = 0;
  const int discard = program("limen_discard");
  must(bpf_map_update_elem(bpf_object__find_map_fd_by_name(object_.get(), "while_running"), &first,
                           &discard, BPF_ANY),
       "arm the media filter");

  bpf_tc_hook hook = ingress_of(interface_index_);
  if (const int result = bpf_tc_hook_create(&hook); result < 0 && result != -EEXIST) {
    cannot("add a clsact qdisc to " + interface.name, -result);
  }
  bpf_tc_opts options{.sz = kTcOptionsSize,
                      .prog_fd = program("limen_ingress"),
                      .flags = BPF_TC_F_REPLACE,
                      .handle = kTcHandle,
                      .priority = kTcPriority};
  must(bpf_tc_attach(&hook, &options), "attach the media filter to " + interface.name);
}

// The qdisc stays, since other classifiers may hang from it.
PacketFilter::~PacketFilter() {
  const bpf_tc_hook hook = ingress_of(interface_index_);
  const bpf_tc_opts options{.sz = kTcOptionsSize, .handle = kTcHandle, .priority = kTcPriority};
  bpf_tc_detach(&hook, &options);
}

void PacketFilter::attach_to(int socket) const {
  must(set_option(socket, SOL_SOCKET, SO_ATTACH_BPF, program("limen_copy")),
       "attach the media filter to a packet socket");
}

std::uint64_t PacketFilter::shed() const {
  return count_in(bpf_object__find_map_fd_by_name(object_.get(), kShedMap));
}

int PacketFilter::program(const char* name) const {
  return bpf_program__fd(bpf_object__find_program_by_name(object_.get(), name));
}

XdpFilter::XdpFilter(Interface interface)
    : interface_(std::move(interface)),
      file_(must(memfd_create("limen-xdp", MFD_CLOEXEC), "make a file in memory")) {
  quieten_libbpf();
  must(write(file_.get(), limen_af_xdp_object, limen_af_xdp_object_size), "store the XDP program");
  if (const UniqueFd attached = attached_xdp_program(interface_)) {
    bpf_prog_info program{};
    describe(attached, program);
    if (program.name != kXdpProgram) {
      throw std::runtime_error(fmt::format("{} already has the XDP program \"{}\"", interface_.name,
                                           std::string_view(program.name)));
    }
    log::info("removing the XDP program that an earlier run left on {}", interface_.name);
    must(bpf_xdp_detach(interface_.index, 0, nullptr), "remove the XDP program");
  }
}

std::string XdpFilter::path() const { return fmt::format("/proc/self/fd/{}", file_.get()); }

void XdpFilter::take_media(const AddressPlan& plan, std::uint32_t port_packet_rate) {
  fill_port_map(open_map(kPortMap).get(), interface_, plan, port_packet_rate);
  shed_ = open_map(kShedMap);
}

std::uint64_t XdpFilter::shed() const { return count_in(shed_.get()); }

UniqueFd XdpFilter::open_map(std::string_view name) const {
  std::array<std::uint32_t, 4> ids{};
  bpf_prog_info program{.nr_map_ids = ids.size(),
                        .map_ids = reinterpret_cast<std::uintptr_t>(ids.data())};
  describe(attached_xdp_program(interface_), program);
  for (const std::uint32_t id : ids) {
    UniqueFd map(must(bpf_map_get_fd_by_id(id), "open a map of the XDP program"));
    bpf_map_info info{};
    describe(map, info);
    if (info.name == name) {
      return map;
    }
  }
  throw std::runtime_error("the XDP program on " + interface_.name + " is not the gateway's");
}

}  // namespace limen::agw::io::kernel
