#include "addon/payload.h"

#include <cstring>
#include <mutex>
#include <unordered_map>

#include "addon/exports.h"
#include "addon/strings.h"

namespace bobbin::addon {
namespace {

using plugin::Blob;

constexpr size_t kBufferBytes = size_t{64} << 10;
// From this size on, both V8 and malloc give an object pages of its own.
constexpr size_t kLarge = size_t{128} << 10;

// A payload is a header, the bytes, and then a label and the data of each attachment.
struct Header {
  double serial;
  uint32_t size;
  uint32_t attachments;
};

enum class Encoding : uint8_t { bytes, latin1, utf16 };

struct Label {
  size_t length;  // in bytes or in characters
  Encoding encoding;
};

size_t padded(size_t size) { return (size + 7) & ~size_t{7}; }

// Node-API writes a terminator after a string.
size_t room_for(const Label &label) {
  return padded((label.length + 1) * (label.encoding == Encoding::utf16 ? 2 : 1));
}

struct Attachment {
  Label label;
  Napi::Value value;
  const void *bytes = nullptr;
};

Attachment measure(const Napi::Value &encoding, const Napi::Value &value) {
  const Napi::Env env = value.Env();
  Attachment out{{0, static_cast<Encoding>(integer(env, number(encoding), 0, 2, "attachment"))},
                 value};
  if (out.label.encoding == Encoding::bytes) {
    if (!value.IsTypedArray()) misuse(env, "attachment");
    const auto view = value.As<Napi::Uint8Array>();
    out.label.length = view.ByteLength();
    out.bytes = view.Data();
  } else if (napi_get_value_string_utf16(env, value, nullptr, 0, &out.label.length) != napi_ok) {
    misuse(env, "attachment");
  }
  return out;
}

void copy_in(const Attachment &from, char *to) {
  const auto [length, encoding] = from.label;
  const Napi::Value &value = from.value;
  if (encoding == Encoding::latin1) {
    napi_get_value_string_latin1(value.Env(), value, to, length + 1, nullptr);
  } else if (encoding == Encoding::utf16) {
    auto *text = reinterpret_cast<char16_t *>(to);
    napi_get_value_string_utf16(value.Env(), value, text, length + 1, nullptr);
  } else if (length > 0) {
    std::memcpy(to, from.bytes, length);
  }
}

// Makes a long string outside the heap. Returns null for anything else, or if it cannot.
napi_value long_string(Napi::Env env, const Label &label, const char *from) {
  if (label.encoding == Encoding::bytes || room_for(label) < kLarge) return nullptr;
  if (label.encoding == Encoding::latin1)
    return outside_heap(env, std::string_view(from, label.length));
  return outside_heap(env, {reinterpret_cast<const char16_t *>(from), label.length});
}

// Undefined if there is no memory for it, which fails the value's decoding and nothing else.
napi_value copy_out(Napi::Env env, const Label &label, const char *from) {
  napi_value value = nullptr;
  napi_status status = napi_ok;
  if (label.encoding == Encoding::latin1) {
    status = napi_create_string_latin1(env, from, label.length, &value);
  } else if (label.encoding == Encoding::utf16) {
    const auto *text = reinterpret_cast<const char16_t *>(from);
    status = napi_create_string_utf16(env, text, label.length, &value);
  } else {
    // A block from the cache would be quicker, but an external buffer cannot be transferred.
    status = napi_create_buffer_copy(env, label.length, from, nullptr, &value);
  }
  if (status == napi_ok) return value;
  napi_get_and_clear_last_exception(env, &value);
  return env.Undefined();
}

const Header &header_of(const Blob &payload) {
  return *reinterpret_cast<const Header *>(payload.bytes().data());
}

struct Texts {
  std::mutex mutex;
  std::unordered_map<std::u16string, uint32_t> numbers;
  std::vector<const std::u16string *> by_number;
};

Texts &texts() {
  // It is never destroyed, since threads may still be running when the process exits.
  static Texts &all = *new Texts;
  return all;
}

// (whether long strings are to be made outside the heap)
void place_strings(Info info, Payloads &payloads) {
  payloads.strings_outside_heap = boolean(info[0]);
}

}  // namespace

Payloads::Payloads(Napi::Env env, Napi::Object &exports) {
  auto buffer = Napi::ArrayBuffer::New(env, 2 * kBufferBytes);
  buffer_ = Napi::Persistent(buffer);
  outbound_ = {static_cast<char *>(buffer.Data()), kBufferBytes};
  inbound_ = {outbound_.data() + kBufferBytes, kBufferBytes};
  exports.Set("outbound", Napi::Uint8Array::New(env, kBufferBytes, buffer, 0));
  exports.Set("inbound", Napi::Uint8Array::New(env, kBufferBytes, buffer, kBufferBytes));
}

Blob *Payloads::pack(double size, const Napi::Value &attachments, Blob **spare) const {
  const auto bytes =
      static_cast<uint32_t>(integer(attachments.Env(), size, 0, kBufferBytes, "size"));
  size_t total = sizeof(Header) + padded(bytes);
  std::vector<Attachment> all;
  if (!attachments.IsUndefined()) {
    const auto list = attachments.As<Napi::Array>();
    for (uint32_t i = 0; i < list.Length(); i += 2) {
      all.push_back(measure(list.Get(i), list.Get(i + 1)));
      total += sizeof(Label) + room_for(all.back().label);
    }
  }
  const bool fits = spare && std::max<size_t>(total, (*spare)->size) <= Blob::kLeastRoom;
  Blob *payload =
      fits ? new (std::exchange(*spare, nullptr)) Blob{nullptr, total} : Blob::make(total);
  if (!payload) return nullptr;
  char *at = payload->data();
  new (at) Header{0, bytes, static_cast<uint32_t>(all.size())};
  std::memcpy(at += sizeof(Header), outbound_.data(), bytes);
  at += padded(bytes);
  for (const Attachment &each : all) {
    new (at) Label(each.label);
    copy_in(each, at += sizeof(Label));
    at += room_for(each.label);
  }
  return payload;
}

double Payloads::unpack(const Blob &payload, const Napi::Value &objects) {
  const Header &header = header_of(payload);
  const char *at = payload.bytes().data() + sizeof(Header);
  if (header.attachments == 0 && header.size <= inbound_.size() - inbound_used_) {
    std::memcpy(inbound_.data() + inbound_used_, at, header.size);
    return static_cast<double>(std::exchange(inbound_used_, inbound_used_ + header.size));
  }
  const Napi::Env env = objects.Env();
  auto parts = Napi::Array::New(env);
  parts.Set(uint32_t{0}, copy_out(env, {header.size, Encoding::bytes}, at));
  at += padded(header.size);
  for (uint32_t i = 1; i <= header.attachments; i++) {
    const Label &label = *reinterpret_cast<const Label *>(at);
    at += sizeof(Label);
    napi_value outside = strings_outside_heap ? long_string(env, label, at) : nullptr;
    parts.Set(i, outside ? outside : copy_out(env, label, at));
    at += room_for(label);
  }
  const auto list = objects.As<Napi::Array>();
  const uint32_t index = list.Length();
  list.Set(index, parts);
  return -1.0 - index;
}

void Payloads::stamp(Blob &payload) {
  static constinit core::Atomic<uint64_t> last{0};
  const uint64_t serial = last.fetch_add(1, core::relaxed) + 1;
  reinterpret_cast<Header *>(payload.data())->serial = static_cast<double>(serial);
}

double Payloads::serial(const Blob &payload) { return header_of(payload).serial; }

uint32_t Payloads::function_of(const Blob &payload) {
  uint32_t number = 0;
  const std::string_view bytes = payload.bytes().substr(sizeof(Header), header_of(payload).size);
  for (size_t i = 0; i < std::min<size_t>(bytes.size(), 4); i++) {  // an unsigned LEB128
    number |= (static_cast<uint8_t>(bytes[i]) & 127U) << (7 * i);
    if (static_cast<uint8_t>(bytes[i]) < 128) break;
  }
  return number;
}

Napi::Value intern(const Napi::CallbackInfo &info) {
  std::u16string text = info[0].As<Napi::String>();
  Texts &all = texts();
  const std::lock_guard guard(all.mutex);
  all.by_number.reserve(std::bit_ceil(all.by_number.size() + 1));
  const auto [entry, added] = all.numbers.try_emplace(std::move(text), all.by_number.size());
  if (added) all.by_number.push_back(&entry->first);
  return Napi::Number::New(info.Env(), entry->second);
}

Napi::Value interned(const Napi::CallbackInfo &info) {
  Texts &all = texts();
  const std::lock_guard guard(all.mutex);
  const int64_t index =
      integer(info.Env(), number(info[0]), 0, std::ssize(all.by_number) - 1, "text");
  return Napi::String::New(info.Env(), *all.by_number[index]);
}

void export_payload(Exports &exports) {
  exports.add<intern>("intern");
  exports.add<interned>("interned");
  exports.add<place_strings>("placeStrings");
}

}  // namespace bobbin::addon
