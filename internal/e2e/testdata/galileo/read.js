// Prints every trace of the log stream that STREAM names, with its spans.
import galileo from "galileo";

const client = new galileo.GalileoApiClient();
await client.init({ projectName: "demo", logStreamName: process.env.STREAM });
const traces = [];
for (let startingToken = 0; startingToken != null; ) {
  const page = await client.searchTraces({ startingToken, limit: 10 });
  for (const record of page.records) {
    traces.push(await client.getTrace(record.id));
  }
  startingToken = page.nextStartingToken;
}
console.log(JSON.stringify(traces));
