// Prints a database's description, and then the value of each key: node values.mjs URL KEY...
import { connect } from "gpir-client";

const client = await connect(process.argv[2]);
const results = await client.lookupMany(process.argv.slice(3));
for (const line of [client.database, ...results.map(({ value }) => value)]) {
  console.log(JSON.stringify(line));
}
