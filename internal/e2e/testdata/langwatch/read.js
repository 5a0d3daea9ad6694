// Prints the traces whose ids TRACES lists.
import { LangWatch } from "langwatch";

const client = new LangWatch();
console.log(JSON.stringify(await Promise.all(process.env.TRACES.split(",").map((id) => client.traces.get(id)))));
