// Logs one nested trace in the mode that MODE names, and prints its id.
import galileo from "galileo";

const streaming = process.env.MODE === "streaming";
const logger = new galileo.GalileoLogger({
  projectName: "demo",
  logStreamName: "live",
  mode: process.env.MODE,
  localMetrics: streaming ? undefined : [{ name: "correct", scorerFn: () => 1, scorableTypes: ["llm"], aggregatableTypes: [] }],
});
await logger.startSession({ name: "chat", externalId: "s-1" });

const input = "Capital of France?";
const trace = logger.startTrace({ input, name: "answer", metadata: { tier: "gold" }, tags: ["geo"] });
logger.addAgentSpan({ input, name: "planner", agentType: "planner" });
logger.addRetrieverSpan({ input, output: [{ content: "Paris is in France.", metadata: { source: "d1" } }], name: "retrieve", durationNs: 1e6 });
logger.addToolSpan({ input: "France", output: "Paris", name: "lookup", toolCallId: "call_1", durationNs: 1e6 });
logger.addLlmSpan({ input, output: "Paris.", name: "llm-call", model: "gpt-4o-mini", numInputTokens: 12, numOutputTokens: 3, totalTokens: 15, durationNs: 8e8 });
logger.conclude({ output: "Paris.", durationNs: 9e8 });
logger.conclude({ output: "Paris.", durationNs: 1e9, statusCode: 200 });
await logger.terminate();

// In streaming mode terminate waits only a few seconds, but requests in flight keep the process alive.
console.log(trace.id);
