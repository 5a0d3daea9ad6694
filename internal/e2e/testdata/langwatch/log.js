// Logs one nested trace with an evaluation and an event, and prints its id.
import { getLangWatchTracer } from "langwatch";
import { setupObservability } from "langwatch/observability/node";

const observability = setupObservability({ serviceName: "demo" });
const tracer = getLangWatchTracer("demo");
const question = "Capital of France?";

const id = await tracer.withActiveSpan("answer", async (root) => {
  root.setType("chain").setInput(question).setOutput("Paris.");
  root.setAttributes({ "langwatch.user.id": "u-1", "langwatch.thread.id": "s-1", "langwatch.labels": ["geo"] });
  await tracer.withActiveSpan("retrieve", async (span) => {
    span.setType("rag").setRAGContexts([{ document_id: "d1", chunk_id: "c1", content: "Paris is in France." }]);
  });
  await tracer.withActiveSpan("llm-call", async (span) => {
    span.setType("llm").setRequestModel("gpt-4o-mini").setMetrics({ promptTokens: 12, completionTokens: 3 });
    span.setInput("chat_messages", [{ role: "user", content: question }]);
    span.setOutput("chat_messages", [{ role: "assistant", content: "Paris." }]);
  });
  root.addEvent("langwatch.evaluation.custom", { json_encoded_event: JSON.stringify({ name: "correct", passed: true }) });
  root.addEvent("langwatch.event", { "event.type": "thumbs_up_down", "event.metrics.vote": 1 });
  return root.spanContext().traceId;
});
await observability.shutdown();
console.log(id);
