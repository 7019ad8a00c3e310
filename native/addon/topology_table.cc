// Making plans of graphs, and running them. A function on a topology takes its id first, and a
// function on a node takes the node's index next.
#include "addon/topology_table.h"

#include "addon/exports.h"
#include "addon/handles.h"

namespace bobbin::addon {

uint32_t TopologyTable::make(std::shared_ptr<const Plan> plan, Client &client, core::Group &group) {
  Watch &done = watches_.make(&client);
  try {
    topologies_[done.id] =
        std::make_shared<Topology>(std::move(plan), client, group, done, done.id);
  } catch (...) {
    watches_.free(done);
    throw;
  }
  return done.id;
}

void TopologyTable::free(Info info) {
  const uint32_t id = info[0].As<Napi::Number>().Uint32Value();
  if (watches_.contains(id)) misuse(info.Env(), "time to free a topology");
  topologies_.erase(id);
}

Topology &TopologyTable::at(const Napi::Value &id) {
  const auto found = topologies_.find(id.As<Napi::Number>().Uint32Value());
  if (found == topologies_.end()) misuse(id.Env(), "topology");
  return *found->second;
}

void TopologyTable::stop_all() {
  for (const auto &[id, topology] : topologies_) topology->stop();
}

void TopologyTable::await_all() const {
  for (const auto &[id, topology] : topologies_) topology->await_steps();
}

namespace {

template <class T>
using Owned = Napi::External<std::shared_ptr<const T>>;

template <class T>
constexpr Pointee kPointee = std::is_same_v<T, Plan> ? Pointee::plan : Pointee::kernel_call;

// Makes a handle that keeps the object until the handle is collected.
template <class T>
Napi::Value hand_over(Napi::Env env, std::shared_ptr<const T> made) {
  auto held = std::make_unique<std::shared_ptr<const T>>(std::move(made));
  const auto external =
      Owned<T>::New(env, held.get(),
                    [](Napi::Env /*env*/, const std::shared_ptr<const T> *gone) { delete gone; });
  std::ignore = held.release();
  return tagged(external, kPointee<T>);
}

template <class T>
const std::shared_ptr<const T> &owned(const Napi::Value &value) {
  return *static_cast<const std::shared_ptr<const T> *>(pointer_in(value, kPointee<T>));
}

std::span<const int32_t> numbers_in(const Napi::Value &value) {
  return elements_of<const int32_t>(value, napi_int32_array);
}

uint32_t node_of(Info info, const Topology &topology) {
  return integer(info.Env(), number(info[1]), 0, int64_t{topology.size()} - 1, "node");
}

// (the kernel's arguments, an Int32Array of each input's parameter and node, label): returns a
// handle. It reads `kernel`, `delay`, `shape` and the range as a submission does.
Napi::Value make_kernel_call(Info info, Registers &registers, KernelTable &kernels,
                             ArgumentStore &store) {
  const Napi::Env env = info.Env();
  auto call = std::make_shared<KernelCall>();
  const plugin::Kernel &kernel = *(call->kernel = &kernels.at(env, registers.kernel).kernel);
  const auto &parameters = kernel.signature.parameters;
  const auto arguments = store.read(kernel, info);
  for (size_t i = 0; i < parameters.size(); i++) {
    plugin::Argument &kept = call->arguments.emplace_back(arguments.values()[i]);
    if (!parameters[i].type.is(plugin::Base::string) || !kept.data) continue;
    kept.data = call->texts.emplace_back(static_cast<const char *>(kept.data), kept.length).data();
  }
  const auto inputs = numbers_in(info[parameters.size()]);
  for (size_t i = 0; i + 1 < inputs.size(); i += 2) {
    call->inputs.push_back(
        {static_cast<uint32_t>(integer(env, inputs[i], 0, std::ssize(parameters) - 1, "parameter")),
         static_cast<uint32_t>(inputs[i + 1])});
  }
  call->label = info[parameters.size() + 1].As<Napi::String>();
  call->delay = core::duration(registers.delay);
  if (const int64_t shape = integer(env, registers.shape, 0, kOneTask, "shape");
      shape != kOneTask) {
    const auto [first, end, count] = read_range(env, registers);
    call->loop = {first, end, static_cast<core::Shape>(shape), static_cast<uint64_t>(count)};
  }
  if (inputs.empty() && !kernel.has_extent_function())
    kernels.find_extent(kernel, call->arguments.data(), call->extent);
  return hand_over<KernelCall>(env, std::move(call));
}

// (the handles of the kernel calls; an Int32Array of each node's call, priority and number of
// successors; an Int32Array of all the successors): returns a handle.
Napi::Value make_plan(Info info) {
  const Napi::Env env = info.Env();
  auto plan = std::make_shared<Plan>();
  const auto calls = info[0].As<Napi::Array>();
  const auto nodes = numbers_in(info[1]);
  const int64_t size = std::ssize(nodes) / 3;
  for (uint32_t i = 0; i < calls.Length(); i++) {
    const Napi::HandleScope scope(env);
    for (const KernelCall::Input &input :
         plan->calls.emplace_back(owned<KernelCall>(calls.Get(i)))->inputs)
      integer(env, input.node, 0, size - 1, "input");
  }
  plan->nodes.resize(size + 1);
  for (const int32_t next : numbers_in(info[2])) {
    plan->successors.push_back(integer(env, next, 0, size - 1, "successor"));
    plan->nodes[next].needs++;
  }
  for (uint32_t i = 0; i < size; i++) {
    Plan::Node &node = plan->nodes[i];
    const auto fields = nodes.subspan(size_t{3} * i);
    node.call = static_cast<int32_t>(
        integer(env, fields[0], Plan::kSupplied, std::ssize(plan->calls) - 1, "kernel call"));
    if (node.call == Plan::kSupplied) node.call -= static_cast<int32_t>(plan->supplied++);
    node.priority = static_cast<int16_t>(fields[1]);
    plan->nodes[i + 1].first_successor =
        node.first_successor +
        integer(env, fields[2], 0, std::ssize(plan->successors) - node.first_successor, "count");
    if (node.needs == 0) plan->roots.push_back(i);
  }
  // Nodes are queued one by one, and an idle thread may start the first before the next is there.
  const auto urgency = [&](uint32_t node) { return std::pair(-plan->nodes[node].priority, node); };
  std::ranges::sort(plan->roots, {}, urgency);
  const auto start = [&](size_t i) {
    return plan->successors.begin() + plan->nodes[i].first_successor;
  };
  for (uint32_t i = 0; i < size; i++) std::ranges::sort(start(i), start(i + 1), {}, urgency);
  return hand_over<Plan>(env, std::move(plan));
}

// (group, plan): returns the topology's id, which is also that of the watch that reports its end.
double make_topology(Info info, const GroupTable &groups, TopologyTable &topologies) {
  const auto [group, client, adopted] = groups.at(info[0]);
  return topologies.make(owned<Plan>(info[1]), *client, *group);
}

void start_topology(Info info, TopologyTable &topologies) { topologies.at(info[0]).start(); }

void stop_topology(Info info, TopologyTable &topologies) { topologies.at(info[0]).stop(); }

void pause_topology(Info info, TopologyTable &topologies) {
  topologies.at(info[0]).set_paused(boolean(info[1]));
}

Napi::Value topology_events(Info info, TopologyTable &topologies) {
  return list_of(info.Env(), topologies.at(info[0]).take_events());
}

Napi::Value topology_phases(Info info, TopologyTable &topologies) {
  const Topology &topology = topologies.at(info[0]);
  auto phases = Napi::Uint8Array::New(info.Env(), topology.size());
  topology.copy_phases(phases.Data());
  return phases;
}

bool hold_node(Info info, TopologyTable &topologies) {
  Topology &topology = topologies.at(info[0]);
  return topology.hold(node_of(info, topology));
}

// (topology, node, whether to skip it, the kernel call to supply or undefined)
void release_node(Info info, TopologyTable &topologies) {
  Topology &topology = topologies.at(info[0]);
  const uint32_t node = node_of(info, topology);
  const bool skip = boolean(info[2]);
  if (!info[3].IsUndefined() && !topology.supply(node, owned<KernelCall>(info[3])))
    misuse(info.Env(), "kernel call");
  topology.release(node, skip);
}

// (topology, node, its final phase)
void finish_node(Info info, TopologyTable &topologies) {
  Topology &topology = topologies.at(info[0]);
  const int64_t outcome =
      integer(info.Env(), number(info[2]), static_cast<int>(Topology::Phase::fulfilled),
              static_cast<int>(Topology::Phase::cancelled), "phase");
  topology.finish(node_of(info, topology), static_cast<Topology::Phase>(outcome));
}

// A node of -1 stands for every node.
void follow_node(Info info, TopologyTable &topologies) {
  Topology &topology = topologies.at(info[0]);
  if (number(info[1]) >= 0) return topology.follow(node_of(info, topology));
  for (uint32_t node = 0; node < topology.size(); node++) topology.follow(node);
}

double node_phase(Info info, TopologyTable &topologies) {
  const Topology &topology = topologies.at(info[0]);
  return static_cast<double>(topology.phase(node_of(info, topology)));
}

// Returns a copy of a kernel's result, or its failure's message, and leaves the status in `flags`.
Napi::Value node_result(Info info, Registers &registers, TopologyTable &topologies) {
  const Topology &topology = topologies.at(info[0]);
  const uint32_t node = node_of(info, topology);
  if (topology.phase(node) < Topology::Phase::fulfilled)
    misuse(info.Env(), "time to read a result");
  const plugin::Result result = topology.result(node);
  const plugin::Kernel *kernel = topology.kernel_of(node);
  registers.flags = result.status;
  const bool has_value = kernel && (result.status == BOBBIN_OK || result.value.blob);
  return has_value ? copy_of(info.Env(), *kernel, result) : info.Env().Undefined();
}

}  // namespace

void export_topology_table(Exports &exports) {
  exports.add<make_kernel_call>("makeKernelCall");
  exports.add<make_plan>("makePlan");
  exports.add<make_topology>("makeTopology");
  exports.add<start_topology>("startTopology");
  exports.add<stop_topology>("stopTopology");
  exports.add<pause_topology>("pauseTopology");
  exports.add<&TopologyTable::free>("freeTopology");
  exports.add<topology_events>("topologyEvents");
  exports.add<topology_phases>("topologyPhases");
  exports.add<hold_node>("holdNode");
  exports.add<release_node>("releaseNode");
  exports.add<finish_node>("finishNode");
  exports.add<follow_node>("followNode");
  exports.add<node_phase>("nodePhase");
  exports.add<node_result>("nodeResult");
}

}  // namespace bobbin::addon
