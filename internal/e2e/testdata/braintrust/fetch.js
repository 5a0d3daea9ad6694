// Prints all the rows of the project "demo", paging by cursor and by the older ids, which must agree.
import assert from "node:assert";
import Braintrust from "@braintrust/api";

const client = new Braintrust({ maxRetries: 0 });
let project;
for await (const candidate of client.project.list({ limit: 1 })) {
  if (candidate.name === "demo") project = candidate;
}

async function all(fetchPage, after) {
  const rows = [];
  for (let page = await fetchPage({}); page.events.length > 0; page = await fetchPage(after(page))) {
    rows.push(...page.events);
  }
  return rows;
}

const byCursor = await all(
  (params) => client.project.logs.fetchPost(project.id, { limit: 5, ...params }),
  (page) => ({ cursor: page.cursor }),
);
const byIds = await all(
  (params) => client.project.logs.fetch(project.id, { limit: 5, ...params }),
  (page) => ({ max_xact_id: page.events.at(-1)._xact_id, max_root_span_id: page.events.at(-1).root_span_id }),
);
assert.deepStrictEqual(byIds, byCursor);
console.log(JSON.stringify(byCursor));
