// Encoded JavaScript values, on their way between isolates. lib/codec/ knows what the bytes mean.
//
// Small values pass through two buffers that JavaScript can see. Long strings and large buffers
// are attachments, which are copied straight in and straight out.
#pragma once

#include <span>

#include "addon/protocol.h"
#include "plugin/kernel.h"

namespace bobbin::addon {

class Payloads {
 public:
  Payloads(Napi::Env env, Napi::Object &exports);

  // Packs the first `size` outbound bytes and the attachments, which are undefined or an array of
  // each one's kind and then its value. Null if memory has run out. If `*spare` and the new payload
  // are both small, it reuses that memory and sets `*spare` to null.
  plugin::Blob *pack(double size, const Napi::Value &attachments,
                     plugin::Blob **spare = nullptr) const;

  // Returns the offset of the bytes in the inbound buffer. Or it appends an array of the bytes and
  // the attachments to `objects`, and returns its index as -1 - index.
  double unpack(const plugin::Blob &payload, const Napi::Value &objects);

  // Lets unpack() reuse the inbound buffer. JavaScript must have read what was in it.
  void rewind() { inbound_used_ = 0; }

  // stamp() gives a payload a serial number that is unique in the process. Otherwise it is 0.
  static void stamp(plugin::Blob &payload);
  static double serial(const plugin::Blob &payload);
  // The number that a task's payload begins with, which names its function.
  static uint32_t function_of(const plugin::Blob &payload);

  void close() { buffer_.Reset(); }

  // Whether long strings are made outside the JavaScript heap. lib/codec/strings.ts decides.
  bool strings_outside_heap = false;

 private:
  Napi::Reference<Napi::ArrayBuffer> buffer_;
  std::span<char> outbound_;
  std::span<char> inbound_;
  size_t inbound_used_ = 0;
};

// Gives each text one number in the whole process, which is how a payload names its function.
Napi::Value intern(const Napi::CallbackInfo &info);
Napi::Value interned(const Napi::CallbackInfo &info);

}  // namespace bobbin::addon
