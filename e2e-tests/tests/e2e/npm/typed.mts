// Compiles only if the installed package's types are found, and are right.
import { connect, GpirError } from "gpir-client";

const client = await connect("http://127.0.0.1:8080", { rememberKeys: true });
const value = await client.lookup("Mars");
export const moon: string | undefined = value?.type === "rows" ? value.rows[0].moon : undefined;
const [first] = await client.lookupMany(["Mars"]);
export const listed: boolean = first.status === "fulfilled" && first.value?.type === "listed";
export const isBusy = (error: unknown) => error instanceof GpirError && error.code === "busy";

// @ts-expect-error A key may be absent.
value.type;
// @ts-expect-error A key is a string.
client.lookup(7);
