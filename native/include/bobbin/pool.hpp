// Lambdas, results and exceptions over pool.h. C++17. Each submission to a bobbin::pool costs one
// allocation, to hold the lambda, and a multi_future costs more, to hold its values. pool.h needs
// no allocation.
//
// Include this header. The parts in cpp/ document their classes, and may be rearranged.
#ifndef BOBBIN_POOL_HPP
#define BOBBIN_POOL_HPP

#include <bobbin/cpp/pool.hpp>
#include <bobbin/cpp/synced_stream.hpp>
#include <bobbin/cpp/thread_pool.hpp>
#include <bobbin/cpp/version.hpp>

#endif
