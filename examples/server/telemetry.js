// Trace ids through OpenTelemetry, and metrics for Prometheus.
import { AsyncLocalStorage } from 'node:async_hooks';
import { context, isSpanContextValid, ROOT_CONTEXT, trace } from '@opentelemetry/api';
import { Counter, Gauge, Registry } from 'prom-client';

// With an OpenTelemetry SDK, leave out this context manager and inTraceOf: it has both.
const storage = new AsyncLocalStorage();
context.setGlobalContextManager({
  active: () => storage.getStore() ?? ROOT_CONTEXT,
  with: (active, run, self, ...args) => storage.run(active, () => run.apply(self, args)),
});

/** Calls `run` in the trace that the request's `traceparent` header names, if it names one. */
export function inTraceOf(request, run) {
  const [, traceId = '', spanId = '', flags] = request.headers.traceparent?.split('-') ?? [];
  const span = { traceId, spanId, traceFlags: Number.parseInt(flags, 16), isRemote: true };
  if (!isSpanContextValid(span)) return run();
  return context.with(trace.setSpanContext(ROOT_CONTEXT, span), run);
}

/** For the pool's `context` option. A string can cross to an isolate, and a context cannot. */
export const activeTraceId = () => trace.getSpanContext(context.active())?.traceId;

/** @param {import('bobbin').ThreadPool} pool */
export function metricsOf(pool) {
  const registry = new Registry();
  const add = (Metric, name, help, label, read) =>
    new Metric({
      name,
      help,
      labelNames: [label],
      registers: [registry],
      collect() {
        this.reset();
        for (const [key, value] of read(pool.stats())) this.inc({ [label]: key }, value);
      },
    });
  const counts = (keys) => (stats) => keys.map((key) => [key, stats[key]]);
  const outcomes = ['completed', 'failed', 'cancelled', 'timedOut', 'refused'];

  add(Gauge, 'pool_tasks', 'Tasks in the pool', 'state', counts(['queued', 'running']));
  // OpenMetrics names a counter without its _total, so the rest must be unique too.
  add(Counter, 'pool_task_outcomes_total', 'Tasks by how they ended', 'outcome', counts(outcomes));
  add(Counter, 'pool_busy_seconds_total', 'Time spent on tasks', 'thread', ({ busy }) =>
    busy.map((ms, thread) => [thread, ms / 1000]),
  );
  add(Gauge, 'pool_wait_seconds', 'Time in the queue', 'percentile', ({ wait }) =>
    [50, 90, 99].map((rank) => [rank, wait[`p${rank}`] / 1000]),
  );
  return registry;
}
