// Reads an AsyncAPI document from standard input, and prints what the parser makes of it.
import { text } from "node:stream/consumers";
import { Parser } from "@asyncapi/parser";

const { document, diagnostics } = await new Parser().parse(await text(process.stdin));
const complaints = diagnostics.filter((x) => x.severity <= 1).map((x) => `${x.path.join("/")}: ${x.message}`);
console.log(JSON.stringify({ messages: document?.allMessages().length ?? 0, complaints }));
