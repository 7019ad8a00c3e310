{
  "targets": [
    {
      "target_name": "bobbin",
      "sources": ["<!@(node scripts/gyp-sources.js)"],
      "include_dirs": [
        "native",
        "native/include",
        "<!(node -p \"require('node-addon-api').include_dir\")"
      ],
      "defines": [
        "NAPI_VERSION=8",
        "NAPI_CPP_EXCEPTIONS",
        "NODE_ADDON_API_CPP_EXCEPTIONS_ALL",
        "NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS",
        "NODE_API_NO_EXTERNAL_BUFFERS_ALLOWED"
      ],
      "cflags_cc!": ["-fno-exceptions", "-std=gnu++17"],
      "cflags_cc": ["-std=c++20", "-fexceptions", "-fvisibility=hidden", "-ffp-contract=off", "-fno-trapping-math"],
      "xcode_settings": {
        "CLANG_CXX_LANGUAGE_STANDARD": "c++20",
        "GCC_ENABLE_CPP_EXCEPTIONS": "YES",
        # Without RTTI, `catch (std::exception &)` misses what another library has thrown.
        "GCC_ENABLE_CPP_RTTI": "YES",
        "GCC_SYMBOLS_PRIVATE_EXTERN": "YES",
        "MACOSX_DEPLOYMENT_TARGET": "11.0",
        "OTHER_CFLAGS": ["-ffp-contract=off", "-fno-trapping-math"]
      },
      "msvs_settings": {
        "VCCLCompilerTool": {
          "ExceptionHandling": 1,
          "AdditionalOptions!": ["-std:c++17"],
          "AdditionalOptions": ["-std:c++20", "/bigobj", "/utf-8", "/wd5030"]
        }
      },
      "conditions": [
        ["OS=='win'", {
          "sources": ["native/os/windows.cc"],
          "defines!": ["_HAS_EXCEPTIONS=0"],
          "defines": ["_HAS_EXCEPTIONS=1", "NOMINMAX"],
          "libraries": ["synchronization.lib"]
        }],
        ["OS=='mac'", {
          "sources": ["native/os/lot.cc", "native/os/macos.cc", "native/os/posix.cc"]
        }],
        ["OS=='linux'", {
          "sources": ["native/os/cgroup.cc", "native/os/linux.cc", "native/os/posix.cc"],
          "libraries": ["-ldl"]
        }]
      ]
    }
  ]
}
