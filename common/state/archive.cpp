#include "common/state/archive.hpp"

#include <algorithm>

#include <google/protobuf/io/coded_stream.h>
#include <google/protobuf/wire_format_lite.h>

#include "common/fingerprint.hpp"
#include "common/sdes.hpp"

namespace limen::state {
namespace {

using Wire = google::protobuf::internal::WireFormatLite;

class Varint {
 public:
  explicit Varint(std::uint64_t value)
      : size_(google::protobuf::io::CodedOutputStream::WriteVarint64ToArray(value, bytes_.data()) -
              bytes_.data()) {}
  Varint(unsigned number, Wire::WireType type)
      : Varint(Wire::MakeTag(static_cast<int>(number), type)) {}

  [[nodiscard]] std::string_view text() const {
    return {reinterpret_cast<const char*>(bytes_.data()), size_};
  }

 private:
  std::array<std::uint8_t, 10> bytes_{};
  std::size_t size_;
};

std::span<const std::uint8_t> octets_of(std::string_view text) {
  return {reinterpret_cast<const std::uint8_t*>(text.data()), text.size()};
}

}  // namespace

Archive::Archive(std::string_view input) {
  google::protobuf::io::CodedInputStream stream(octets_of(input).data(),
                                                static_cast<int>(input.size()));
  const auto position = [&] { return static_cast<std::size_t>(stream.CurrentPosition()); };
  constexpr std::size_t kUsualFields = 20;
  fields_.reserve(std::min(input.size() / 2, kUsualFields));
  while (good_ && position() < input.size()) {
    const std::uint32_t tag = stream.ReadTag();
    const auto type = Wire::GetTagWireType(tag);
    if (type != Wire::WIRETYPE_VARINT && type != Wire::WIRETYPE_LENGTH_DELIMITED) {
      require(Wire::SkipField(&stream, tag));
      continue;
    }
    Field& field = fields_.emplace_back();
    field.number = static_cast<unsigned>(Wire::GetTagFieldNumber(tag));
    require(field.number != 0 && stream.ReadVarint64(&field.integer));
    if (good_ && type == Wire::WIRETYPE_LENGTH_DELIMITED) {
      field.bytes = input.substr(position(), field.integer);
      require(field.bytes->size() == field.integer && stream.Skip(static_cast<int>(field.integer)));
    }
  }
}

void Archive::write_integer(unsigned number, std::uint64_t value) {
  output_->append(Varint(number, Wire::WIRETYPE_VARINT).text()).append(Varint(value).text());
}

void Archive::write_bytes(unsigned number, std::string_view value) {
  output_->append(Varint(number, Wire::WIRETYPE_LENGTH_DELIMITED).text())
      .append(Varint(value.size()).text())
      .append(value);
}

void Archive::write_bytes(unsigned number, std::span<const std::uint8_t> value) {
  write_bytes(number, std::string_view(reinterpret_cast<const char*>(value.data()), value.size()));
}

void Archive::write_bytes(unsigned number, const SecretBytes& value) {
  write_bytes(number, value.reveal());
}

void Archive::write_bytes(unsigned number, const IpAddress& value) {
  write_bytes(number, value.bytes());
}

// One byte is left for the length, which is enough for most messages.
std::size_t Archive::open_message(unsigned number) {
  output_->append(Varint(number, Wire::WIRETYPE_LENGTH_DELIMITED).text()).push_back('\0');
  return output_->size();
}

void Archive::close_message(std::size_t start) {
  output_->replace(start - 1, 1, Varint(output_->size() - start).text());
}

std::uint64_t Archive::integer_of(const Field& field) {
  require(!field.bytes);
  return field.integer;
}

std::string_view Archive::bytes_of(const Field& field) {
  require(field.bytes.has_value());
  return field.bytes.value_or("");
}

void Archive::read_bytes(const Field& field, std::string& value) { value = bytes_of(field); }

void Archive::read_bytes(const Field& field, std::vector<std::uint8_t>& value) {
  const auto bytes = octets_of(bytes_of(field));
  value.assign(bytes.begin(), bytes.end());
}

void Archive::read_bytes(const Field& field, SecretBytes& value) {
  value = SecretBytes(octets_of(bytes_of(field)));
}

void Archive::read_bytes(const Field& field, IpAddress& value) {
  const auto bytes = octets_of(bytes_of(field));
  require(bytes.size() == 4 || bytes.size() == 16);
  if (good_) {
    value = IpAddress::from_bytes(bytes);
  }
}

void describe(Archive& field, Endpoint& endpoint) {
  field(1, endpoint.address);
  field(2, endpoint.port);
}

void describe(Archive& field, Fingerprint& fingerprint) {
  field(1, fingerprint.hash_function);
  field(2, fingerprint.digest);
  field.require(static_cast<std::size_t>(fingerprint.hash_function) - 1 < kHashFunctions.size());
}

void describe(Archive& field, MasterKey& key) {
  field(1, key.key_and_salt);
  field(2, key.lifetime);
  field(3, key.mki);
}

void describe(Archive& field, SdesAttribute& attribute) {
  field(1, attribute.suite);
  field(2, attribute.keys);
  field(3, attribute.unencrypted_srtcp);
  field(4, attribute.window_size_hint);
  field.require(static_cast<std::size_t>(attribute.suite) - 1 < kCryptoSuites.size());
}

}  // namespace limen::state
