// Exports known values once. Usage: node opentelemetry_sender.js grpc|proto|http URL
import process from "node:process";
import { diag, DiagConsoleLogger, DiagLogLevel } from "@opentelemetry/api";
import { resourceFromAttributes } from "@opentelemetry/resources";
import { MeterProvider, PeriodicExportingMetricReader } from "@opentelemetry/sdk-metrics";

const [transport, url] = process.argv.slice(2);
const { OTLPMetricExporter } = await import(`@opentelemetry/exporter-metrics-otlp-${transport}`);
diag.setLogger(new DiagConsoleLogger(), DiagLogLevel.WARN);

const provider = new MeterProvider({
  resource: resourceFromAttributes({
    "service.namespace": "shop",
    "service.name": "cart",
    "service.instance.id": "a",
    "host.name": "box",
  }),
  readers: [new PeriodicExportingMetricReader({ exporter: new OTLPMetricExporter({ url }) })],
});
const meter = provider.getMeter("test");

const requests = meter.createCounter("http.requests", { description: "Served." });
requests.add(3, { "http.status": 200 });
requests.add(4, { "http.status": 200 });
meter.createGauge("room.temperature", { unit: "Cel" }).record(0.1 + 0.2);
meter.createUpDownCounter("queue.size", { unit: "By" }).add(-5);
const advice = { explicitBucketBoundaries: [0.5, 2] };
const duration = meter.createHistogram("http.duration", { unit: "s", advice });
for (const seconds of [0.25, 1, 1.5, 8]) duration.record(seconds);

await provider.shutdown();
