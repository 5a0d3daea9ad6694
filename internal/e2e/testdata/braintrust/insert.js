// Logs a nested trace with feedback through the REST client, and prints the root row's id.
import Braintrust from "@braintrust/api";

const client = new Braintrust({ maxRetries: 0 });
const project = await client.project.create({ name: "demo" });
const logs = client.project.logs;
const start = Date.now() / 1000;

const { row_ids: [id] } = await logs.insert(project.id, {
  events: [{ input: "Capital of France?", tags: ["geo"], metadata: { user_id: "u-1" }, metrics: { start }, span_attributes: { name: "answer", type: "task" } }],
});
await logs.insert(project.id, {
  events: [
    {
      _parent_id: id,
      input: [{ role: "user", content: "Capital of France?" }],
      output: { role: "assistant", content: "Paris." },
      metadata: { model: "gpt-4o-mini" },
      metrics: { start: start + 0.1, end: start + 0.9, prompt_tokens: 12, completion_tokens: 3, tokens: 15 },
      span_attributes: { name: "llm-call", type: "llm" },
    },
    { id, _is_merge: true, output: "Paris.", metadata: { reviewed: true }, metrics: { end: start + 1 } },
  ],
});
await logs.feedback(project.id, { feedback: [{ id, scores: { correct: 1 }, comment: "good" }] });
console.log(id);
