#include "plugin/signature.h"

#include <algorithm>
#include <array>

namespace bobbin::plugin {
namespace {

enum Use : uint8_t { kElement = 1, kParameter = 2, kResult = 4, kAny = 7 };

struct BaseInfo {
  std::string_view name;
  Base fixed;
  uint8_t in_plugin;  // its uses there
  uint8_t in_foreign;
};

constexpr bool kLongIsWide = sizeof(long) == sizeof(int64_t);

// In the order of Base.
constexpr std::array<BaseInfo, 20> kBases{{
    {"i8", Base::i8, kElement, kAny},
    {"u8", Base::u8, kElement, kAny},
    {"i16", Base::i16, kElement, kAny},
    {"u16", Base::u16, kElement, kAny},
    {"i32", Base::i32, kElement | kParameter, kAny},
    {"u32", Base::u32, kElement | kParameter, kAny},
    {"i64", Base::i64, kAny, kAny},
    {"u64", Base::u64, kElement | kParameter, kAny},
    {"f32", Base::f32, kElement | kParameter, kAny},
    {"f64", Base::f64, kAny, kAny},
    {"bool", Base::u8, kParameter, kParameter | kResult},
    {"string", Base::u8, kParameter | kResult, kParameter | kResult},
    {"void", Base::u8, kResult, kResult},
    {"channel", Base::u64, kParameter, kParameter},
    {"latch", Base::u64, kParameter, kParameter},
    {"isize", Base::i64, 0, kAny},
    {"usize", Base::u64, 0, kAny},
    {"long", kLongIsWide ? Base::i64 : Base::i32, 0, kAny},
    {"ulong", kLongIsWide ? Base::u64 : Base::u32, 0, kAny},
    {"pointer", Base::u64, 0, kAny},
}};

const BaseInfo &info_of(Base base) { return kBases[static_cast<size_t>(base)]; }

std::string expected_type(Dialect dialect, Use use) {
  if (dialect == Dialect::plugin) {
    return use == kResult ? "void, f64, i64, string or an array of numbers"
                          : "f64, f32, i32, u32, i64, u64, bool, string, channel, latch or an "
                            "array of numbers";
  }
  const std::string scalars =
      "i8, u8, i16, u16, i32, u32, i64, u64, isize, usize, long, ulong, f32, f64, bool, pointer";
  return scalars + (use == kResult ? ", string or void" : ", string or an array of numbers");
}

bool is_digit(char c) { return c >= '0' && c <= '9'; }

bool is_word(char c) {
  return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_' || is_digit(c);
}

// A byte that is not printable ASCII may be invisible, or half of a character.
std::string quoted(std::string_view text) {
  constexpr std::string_view kDigits = "0123456789abcdef";
  std::string out(1, '"');
  for (const unsigned char c : text) {
    if (c >= ' ' && c <= '~') {
      out += static_cast<char>(c);
    } else {
      out += {'\\', 'x', kDigits[c / 16], kDigits[c % 16]};
    }
  }
  return out + '"';
}

class Parser {
 public:
  Parser(std::string_view text, Dialect dialect, std::string &error)
      : rest_(text), dialect_(dialect), error_(error) {}

  bool signature(Signature &out) {
    if (!expect("(")) return false;
    if (!take(")")) {
      do {
        if (!parameter(out.parameters)) return false;
      } while (take(","));
      if (!expect(")")) return false;
    }
    if (!expect("->") || !type(out.result, kResult)) return false;
    skip_space();
    return (rest_.empty() || fail("the end")) && find_measured(out.parameters);
  }

 private:
  // The name in "= name.length". It may be that of a later parameter.
  struct Reference {
    size_t parameter;
    bool in_bytes;
    std::string_view from;  // the text from the name on
  };

  bool parameter(std::vector<Parameter> &parameters) {
    if (parameters.size() == kMaxParameters) {
      return fail("at most " + std::to_string(kMaxParameters) + " parameters");
    }
    const std::string_view name = next_word();
    if (is_foreign() && rest_.starts_with("..."))
      return fail("a parameter's name, since a variadic function cannot be called,");
    if (name.empty() || is_digit(name[0])) return fail("a parameter's name");
    const auto same = [&](const Parameter &other) { return other.name == name; };
    if (std::ranges::any_of(parameters, same)) return fail("a name that is not yet taken");
    rest_.remove_prefix(name.size());
    subject_ = name;
    if (!expect(":")) return false;
    const bool writes = next_word() == "mut" && take("mut");
    Type found;
    if (!type(found, kParameter)) return false;
    if (writes && !found.array) return fail("\"[]\", since only an array can be mut,");
    if (is_foreign() && take("=") && !length(found, parameters.size())) return false;
    parameters.push_back({std::string(name), found, writes});
    subject_ = {};
    return true;
  }

  bool type(Type &out, Use use) {
    const std::string_view name = next_word();
    if (const char *what = is_foreign() ? unsupported(name) : nullptr) return fail(what);
    const std::string_view start = rest_;
    rest_.remove_prefix(name.size());
    out.array = take("[");
    if (out.array && !expect("]")) return false;
    // NOLINTNEXTLINE(readability-qualified-auto): in MSVC's library it is no pointer
    const auto info = std::ranges::find(kBases, name, &BaseInfo::name);
    const bool is_known =
        info != kBases.end() &&
        (is_foreign() ? info->in_foreign : info->in_plugin) & (out.array ? kElement : use);
    // Nothing would say how long an array is that a library returns.
    if (!is_known || (is_foreign() && out.array && use == kResult)) {
      rest_ = start;
      return fail(expected_type(dialect_, use));
    }
    out.base = static_cast<Base>(info - kBases.begin());
    out.nullable = is_foreign() && (out.is_bytes() || out.is(Base::pointer)) && take("?");
    return true;
  }

  // What to give in place of a type that begins so, if it is one that C has and Bobbin has not.
  const char *unsupported(std::string_view word) const {
    if (rest_.starts_with("...")) return "a type, since a variadic function cannot be called,";
    if (word == "struct" || word == "union" || rest_.starts_with('{'))
      return "a u8[] or a pointer, since a struct cannot be passed by value,";
    if (word == "fn" || word == "function" || word == "callback" || rest_.starts_with('('))
      return "a pointer to native code, since a callback into JavaScript cannot be passed,";
    return nullptr;
  }

  bool length(Type type, size_t parameter) {
    const std::string_view name = next_word();
    if (!type.is_integer()) return fail("no length, since only an integer can hold one,");
    const std::string_view from = rest_;
    rest_.remove_prefix(name.size());
    const std::string_view unit = take(".") ? next_word() : "";
    if (unit != "length" && unit != "byteLength") {
      rest_ = from;
      return fail("a length, such as data.length or data.byteLength,");
    }
    rest_.remove_prefix(unit.size());
    references_.push_back({parameter, unit == "byteLength", from});
    return true;
  }

  bool find_measured(std::vector<Parameter> &parameters) {
    for (const auto &[parameter, in_bytes, from] : references_) {
      rest_ = from;
      subject_ = parameters[parameter].name;
      const auto of = std::ranges::find(parameters, next_word(), &Parameter::name);
      if (of == parameters.end() || !of->type.is_bytes())
        return fail("the name of an array or a string");
      parameters[parameter].length = {static_cast<size_t>(of - parameters.begin()), in_bytes};
    }
    return true;
  }

  bool is_foreign() const { return dialect_ == Dialect::foreign; }

  void skip_space() {
    rest_.remove_prefix(std::min(rest_.find_first_not_of(" \t\r\n"), rest_.size()));
  }

  std::string_view next_word() {
    skip_space();
    return rest_.substr(0, std::ranges::find_if_not(rest_, is_word) - rest_.begin());
  }

  bool take(std::string_view token) {
    skip_space();
    if (!rest_.starts_with(token)) return false;
    rest_.remove_prefix(token.size());
    return true;
  }

  bool expect(std::string_view token) { return take(token) || fail(quoted(token)); }

  bool fail(const std::string &expected) {
    error_ =
        "expected " + expected + " at " + (rest_.empty() ? "the end" : quoted(rest_.substr(0, 24)));
    if (is_foreign() && !subject_.empty())
      error_ += ", in the parameter " + std::string(subject_.substr(0, 40));
    return false;
  }

  std::string_view rest_;
  std::string_view subject_;  // the name of the parameter that is being read
  std::vector<Reference> references_;
  const Dialect dialect_;
  std::string &error_;
};

}  // namespace

Base Type::fixed() const { return info_of(base).fixed; }

bool Type::is_signed() const {
  const Base type = fixed();
  return type == Base::i8 || type == Base::i16 || type == Base::i32 || type == Base::i64 ||
         is_float();
}

size_t Type::element_size() const {
  constexpr std::array<uint8_t, 10> kSizes{1, 1, 2, 2, 4, 4, 8, 8, 4, 8};  // in the order of Base
  return kSizes[static_cast<size_t>(fixed())];
}

std::string Type::text() const {
  return std::string(info_of(base).name) + (array ? "[]" : "") + (nullable ? "?" : "");
}

std::optional<Signature> parse_signature(std::string_view text, Dialect dialect,
                                         std::string &error) {
  Signature signature;
  if (!Parser(text, dialect, error).signature(signature)) return std::nullopt;
  return signature;
}

}  // namespace bobbin::plugin
