#include "foreign/kernel.h"

#include "foreign/scalars.h"

namespace bobbin::foreign {
namespace {

using plugin::Argument;
using plugin::Base;
using plugin::Extent;
using plugin::Result;
using plugin::Type;

// An empty array may have no address, but to many functions a null pointer means something else.
alignas(std::max_align_t) std::array<char, sizeof(std::max_align_t)> empty_array;

// How one parameter of the function gets its value from the kernel's arguments.
struct Source {
  enum class Kind : uint8_t { number, integer, address, length };

  Kind kind;
  Base type;      // of a fixed width
  bool sliced;    // whether the argument is an array of which each block gets its slice
  uint8_t scale;  // the size of an element, or 1 for a length in elements
  uint8_t parameter;
  uint8_t argument;
};

// A parameter that the kernel supplies itself, from its range or its items.
struct Supplied {
  size_t parameter;
  Base type;
};

bool takes_items(Usage usage) { return usage == Usage::for_each || usage == Usage::map; }

int64_t largest(Base integer) {
  return with_c_type(integer, [](auto zero) {
    constexpr int kDigits = std::min(std::numeric_limits<decltype(zero)>::digits, 63);
    return static_cast<int64_t>((uint64_t{1} << kDigits) - 1);
  });
}

class ForeignKernel final : public plugin::Kernel {
 public:
  ForeignKernel(const Function &function, Usage usage, plugin::Signature own,
                std::vector<Source> sources, std::vector<Supplied> supplied)
      : Kernel(function.name, std::move(own)),
        function_(function),
        usage_(usage),
        sources_(std::move(sources)),
        supplied_(std::move(supplied)) {}

  Extent find_extent(const Argument *arguments, plugin::ThreadStates & /*states*/) const override {
    for (const Source &source : sources_) {
      if (source.kind == Source::Kind::length &&
          arguments[source.argument].length * source.scale > largest(source.type))
        return {Extent::Kind::refused};
    }
    if (!takes_items(usage_)) return function_.slices ? common_length(arguments) : Extent{};
    const int64_t length = arguments[items_at()].length;
    if (usage_ == Usage::map && arguments[items_at() + 1].length < length)
      return {Extent::Kind::unequal};
    return {Extent::Kind::bounded, length};
  }

  Result invoke(const Argument *arguments, int64_t begin, int64_t end,
                const plugin::Place &place) const noexcept override try {
    CallFrame frame(function_.layout);
    for (const Source &source : sources_)
      frame.set(source.parameter, bits_from(source, arguments[source.argument], begin, end));
    if (usage_ == Usage::indices) return call_for_indices(frame, begin, end, place);
    if (takes_items(usage_)) {
      return with_c_type(items_type(), [&](auto item) {
        return call_for_items<decltype(item)>(frame, arguments + items_at(), begin, end);
      });
    }
    if (usage_ == Usage::block) {
      supply(frame, supplied_[0], begin);
      supply(frame, supplied_[1], end);
    }
    uint64_t bits = 0;
    return function_.call(frame, bits) ? function_.result(bits, *this)
                                       : function_.failure(bits, -1);
  } catch (const std::exception &thrown) {
    return failure(thrown.what());
  } catch (...) {
    return failure("it threw a C++ exception");
  }

 private:
  size_t items_at() const { return signature.parameters.size() - (usage_ == Usage::map ? 2 : 1); }

  Base items_type() const { return signature.parameters[items_at()].type.base; }

  // Most of libm is like this, and so quick that it pays to call it with no CallFrame.
  bool is_unary_of(Base type) const {
    return sources_.empty() && supplied_[0].type == type && function_.signature.result.is(type) &&
           function_.fails == Fails::never;
  }

  static uint64_t bits_from(const Source &source, const Argument &argument, int64_t begin,
                            int64_t end) {
    if (source.kind == Source::Kind::number) return bits_of(source.type, argument.number);
    if (source.kind == Source::Kind::integer) return argument.integer;
    if (argument.length == Argument::kNull) return 0;
    if (source.kind == Source::Kind::length)
      return (source.sliced ? end - begin : argument.length) * source.scale;
    const auto address = reinterpret_cast<uintptr_t>(argument.data ? argument.data : &empty_array);
    return address + (source.sliced ? begin * source.scale : 0);
  }

  template <class Number>
  static void supply(CallFrame &frame, Supplied to, Number number) {
    frame.set(to.parameter, bits_of(to.type, number));
  }

  // The result is that of the last index, which in a sequence is the only one.
  Result call_for_indices(CallFrame &frame, int64_t begin, int64_t end,
                          const plugin::Place &place) const {
    for (int64_t i = begin; i < end; i++) {
      supply(frame, supplied_[0], i);
      uint64_t bits = 0;
      if (!function_.call(frame, bits)) return function_.failure(bits, -1);
      if (i + 1 == end) return function_.result(bits, *this);
      function_.discard(bits);
      if (place.is_cancelled())
        return place.is_terminated() ? failure(plugin::kTerminated) : Result{};
    }
    return {};
  }

  // It runs as a balanced loop, whose blocks are short, so it need not look for a cancellation.
  template <class Item>
  Result call_for_items(CallFrame &frame, const Argument *arrays, int64_t begin,
                        int64_t end) const {
    const Supplied to = supplied_[0];
    const auto *items = static_cast<const Item *>(arrays[0].data);
    auto *out = static_cast<char *>(usage_ == Usage::map ? arrays[1].data : nullptr);
    const size_t size = function_.signature.result.element_size();
    if constexpr (std::is_floating_point_v<Item>) {
      if (out && is_unary_of(items_type())) {
        auto *const call = reinterpret_cast<Item (*)(Item)>(function_.address);
        std::transform(items + begin, items + end, reinterpret_cast<Item *>(out) + begin, call);
        return {};
      }
    }
    for (int64_t i = begin; i < end; i++) {
      supply(frame, to, items[i]);
      uint64_t bits = 0;
      if (!function_.call(frame, bits)) return function_.failure(bits, i);
      if (!out) {
        function_.discard(bits);
      } else if (size == sizeof bits) {
        std::memcpy(out + (i * size), &bits, sizeof bits);  // a constant size needs no call
      } else {
        std::memcpy(out + (i * size), &bits, size);
      }
    }
    return {};
  }

  const Function &function_;
  const Usage usage_;
  const std::vector<Source> sources_;
  const std::vector<Supplied> supplied_;
};

// The parameters that are not filled in, by their indices.
std::vector<size_t> given_parameters(const plugin::Signature &signature) {
  std::vector<size_t> given;
  for (size_t i = 0; i < signature.parameters.size(); i++) {
    if (!signature.parameters[i].length) given.push_back(i);
  }
  return given;
}

// `given` has the parameter that each of the kernel's arguments stands for.
std::vector<Source> find_sources(const Function &function, const std::vector<size_t> &given) {
  std::vector<Source> sources;
  const auto &parameters = function.signature.parameters;
  for (size_t i = 0; i < parameters.size(); i++) {
    const Type type = parameters[i].type;
    const std::optional<plugin::Length> length = parameters[i].length;
    const auto argument = std::ranges::find(given, length ? length->of : i);
    if (argument == given.end()) continue;  // the kernel supplies it
    const Type from = parameters[*argument].type;
    Source::Kind kind = type.is_bigint() ? Source::Kind::integer : Source::Kind::number;
    if (type.is_bytes() || type.is_shared()) kind = Source::Kind::address;
    if (length) kind = Source::Kind::length;
    sources.push_back({kind, type.fixed(), function.slices && from.array,
                       static_cast<uint8_t>(length && !length->in_bytes ? 1 : from.element_size()),
                       static_cast<uint8_t>(i), static_cast<uint8_t>(argument - given.begin())});
  }
  return sources;
}

}  // namespace

std::unique_ptr<plugin::Kernel> make_kernel(const Function &function, Usage usage, Base items) {
  const plugin::Signature &whole = function.signature;
  std::vector<size_t> given = given_parameters(whole);
  const size_t count = usage == Usage::call ? 0 : usage == Usage::block ? 2 : 1;
  if (given.size() < count || (count > 0 && function.slices)) return nullptr;
  std::vector<Supplied> supplied;
  for (size_t i = given.size() - count; i < given.size(); i++) {
    const Type type = whole.parameters[given[i]].type;
    const bool takes_pointers = takes_items(usage) && type.is(Base::pointer);
    if (!type.is_integer() && !type.is_float() && !takes_pointers) return nullptr;
    supplied.push_back({given[i], type.fixed()});
  }
  given.resize(given.size() - count);

  plugin::Signature own{{}, takes_items(usage) ? Type{} : whole.result};
  for (const size_t i : given) own.parameters.push_back(whole.parameters[i]);
  if (takes_items(usage)) own.parameters.push_back({"items", {items, true}});
  if (usage == Usage::map) {
    if (whole.result.is(Base::none) || whole.result.is(Base::string)) return nullptr;
    own.parameters.push_back({"out", {whole.result.fixed(), true}, true});
  }
  return std::make_unique<ForeignKernel>(function, usage, std::move(own),
                                         find_sources(function, given), std::move(supplied));
}

}  // namespace bobbin::foreign
