// Exports known values once. Usage: node opentelemetry_sender.js grpc|proto|http URL
import process from "node:process";
import { diag, DiagConsoleLogger, DiagLogLevel } from "@opentelemetry/api";
import { resourceFromAttributes } from "@opentelemetry/resources";
import {
  AggregationType,
  MeterProvider,
  PeriodicExportingMetricReader,
} from "@opentelemetry/sdk-metrics";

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
  views: [
    { instrumentName: "job.*", aggregation: { type: AggregationType.EXPONENTIAL_HISTOGRAM } },
  ],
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

const jobDuration = meter.createHistogram("job.duration", { unit: "s" });
for (let ms = 0; ms <= 1000; ms++) jobDuration.record(ms / 1000);
// Values so close together keep the SDK's scale above the finest schema.
const jobSize = meter.createHistogram("job.size", { unit: "By" });
for (let bytes = 10_001; bytes <= 10_200; bytes++) jobSize.record(bytes);

await provider.shutdown();
